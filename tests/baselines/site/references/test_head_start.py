"""The hindsight optimum on a spare core."""

import threading

import pandas as pd
import pytest
from sites_for_tests import log_of, random_real_site, small_site

from baselines import backtest
from baselines.site.accounting.schedules import Entries
from baselines.site.references import head_start, hindsight
from ev_bandit_env.site.span import Span

pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")
MONTHS = 5


@pytest.fixture
def site():
    return small_site(
        sessions=log_of(*((24 * day + 8, 24 * day + 14, 30, "a") for day in range(151)), day="2025-01-01")
    )


@pytest.fixture
def solvers(monkeypatch):
    """The thread that solved each piece, on a machine of two cores."""
    threads = []
    best_plan = hindsight.best_plan

    def noted(*given):
        threads.append(threading.current_thread())
        return best_plan(*given)

    monkeypatch.setattr(head_start, "usable_cores", lambda: 2)
    monkeypatch.setattr(hindsight, "best_plan", noted)
    return threads


def test_each_piece_is_solved_once_on_the_side_and_with_the_same_result(site, solvers, monkeypatch):
    on_two_cores = backtest(site, ["llf"]).months
    assert len(solvers) == MONTHS and threading.current_thread() not in solvers
    monkeypatch.setattr(head_start, "usable_cores", lambda: 1)
    pd.testing.assert_frame_equal(backtest(site, ["llf"]).months, on_two_cores, check_exact=True)
    assert solvers[MONTHS:] == [threading.current_thread()] * MONTHS


def test_slow_pieces_stay_where_ctrl_c_reaches_them(site, solvers, monkeypatch):
    backtest(random_real_site(0, days=2), [])
    monkeypatch.setattr(hindsight, "LARGE", 10)
    backtest(site, [])
    assert set(solvers) == {threading.current_thread()}


def test_ctrl_c_waits_only_for_the_piece_at_hand(site, solvers, monkeypatch):
    has_ended = threading.Event()
    monkeypatch.setattr(head_start, "Event", lambda: has_ended)
    span = Span(site)
    entries = Entries.of(span.stays.arrives, span.stays.leaves)
    with pytest.raises(KeyboardInterrupt), head_start.head_start(span, entries, lambda share: has_ended.wait()):
        raise KeyboardInterrupt
    assert len(solvers) <= 2  # the first, or the one after it
