import threading
import warnings

import pytest
from lots_for_tests import random_scenario

from baselines import compare
from baselines.cli import main
from baselines.evaluation import comparison, workload
from baselines.evaluation.workload import Job, run_jobs
from ev_bandit_env import Scenario


def test_the_numbers_do_not_depend_on_the_cores(monkeypatch):
    monkeypatch.setattr(workload, "LONG_CALLS", 0)
    results = []
    for cores in (1, 3):
        monkeypatch.setattr(workload, "usable_cores", lambda cores=cores: cores)
        results.append(compare(random_scenario(5), episodes=40).to_dict())
    assert results[0] == results[1]


def test_a_failure_stops_the_jobs_beside_it(monkeypatch):
    monkeypatch.setattr(workload, "usable_cores", lambda: 2)
    started = threading.Event()
    ended = threading.Event()

    def endless(advance):
        started.set()
        try:
            while True:
                advance(0)
        finally:
            ended.set()

    with pytest.raises(ZeroDivisionError):
        run_jobs([Job("a", 1, lambda _: started.wait() / 0, False), Job("b", 1, endless, True)], lambda *_: None)
    assert ended.wait(30)


def test_a_run_of_days_is_announced_before_any_work(monkeypatch, capsys):
    def stop(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(comparison, "as_policy", stop)
    with pytest.raises(SystemExit):
        main(["compare", "-N", "200000", "-M", "100000"])
    printed = capsys.readouterr().err
    assert all(text in printed for text in ("days", "--episodes", "--discount", "the slowest is valley-filling"))
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="will take roughly"):
        compare(Scenario.load().replace(n_chargers=200_000, max_active=100_000), ["llf"])
