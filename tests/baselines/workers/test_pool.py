import math
import os
from pathlib import Path

import pytest
from processes import free_port

from baselines.workers import pool
from baselines.workers.pool import run_all
from ev_bandit_env import InputError, Scenario

ABSENT = "import sys; sys.modules['baselines'] = sys.modules['ev_bandit_env'] = None"
OLDER = "import ev_bandit_env.support.version as v; v.__version__ = '0.0.7'"


@pytest.fixture
def two_cores(monkeypatch):
    monkeypatch.setattr(pool, "usable_cores", lambda: 2)
    monkeypatch.setattr(pool.joblib, "cpu_count", lambda: 2)


@pytest.fixture
def dask():
    pytest.importorskip("distributed")


@pytest.mark.parametrize("jobs", [1, 2])
def test_any_function_runs_over_its_items_and_keeps_its_own_errors(two_cores, jobs):
    assert sorted(run_all(math.factorial, [5, 3, 4], jobs)) == [6, 24, 120]
    assert list(run_all(math.factorial, [], jobs, "never asked")) == []
    with pytest.raises(ZeroDivisionError):
        list(run_all(lambda x: 1 / x, [1, 0], jobs))


def test_each_process_is_told_to_keep_to_one_thread(two_cores, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "2")
    assert list(run_all(os.getenv, ["OMP_NUM_THREADS"] * 2, jobs=2)) == ["1", "1"]


def test_a_process_that_dies_is_reported(two_cores):
    with pytest.raises(InputError, match="fewer jobs"):
        list(run_all(os._exit, [1, 1], jobs=2))


@pytest.mark.thorough
def test_a_scheduler_without_our_package_passes_on_items_results_and_errors(dask, cluster, tmp_path):
    address = cluster.scheduler(ABSENT)
    cluster.worker()
    assert list(run_all(Scenario.load, ["constant-cost"], scheduler=address)) == [Scenario.load("constant-cost")]
    with pytest.raises(InputError, match=r"^Unknown scenario"):
        list(run_all(Scenario.load, ["nowhere"], scheduler=address))
    assert list(run_all(repr, [(abs, -1)], scheduler=address)) == ["(<built-in function abs>, -1)"]
    with pytest.raises(FileNotFoundError):
        list(run_all(Path.read_text, [tmp_path / "missing"], scheduler=address))


@pytest.mark.thorough
@pytest.mark.parametrize(("worker", "cause"), [(ABSENT, "baselines"), (OLDER, "has version 0.0.7")])
def test_a_worker_without_this_release_is_reported(dask, cluster, worker, cause):
    address = cluster.scheduler(ABSENT)
    process = cluster.worker(worker)
    with pytest.raises(InputError, match=f"{cause}.*all its workers have ev-bandit-env"):
        list(run_all(abs, [1], scheduler=address))
    assert process.poll() is None


@pytest.mark.thorough
def test_a_cluster_with_no_worker_is_reported(dask, cluster, monkeypatch):
    monkeypatch.setattr(pool, "WORKER_SECONDS", 0.5)
    with pytest.raises(InputError, match="no worker"):
        list(run_all(abs, [1], scheduler=cluster.scheduler()))


def test_an_unreachable_scheduler_is_reported(dask, monkeypatch):
    monkeypatch.setattr(pool, "CONNECT_SECONDS", 0.5)
    with pytest.raises(InputError, match="No Dask scheduler answers"):
        list(run_all(abs, [1], scheduler=f"tcp://127.0.0.1:{free_port()}"))
