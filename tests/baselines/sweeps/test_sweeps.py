import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from lots_for_tests import REFERENCE, reference
from processes import wait_for
from threadpoolctl import threadpool_info

from baselines import TrainSettings, compare, load_sweep, sweep
from baselines.sweeps import cells
from ev_bandit_env import InputError, Scenario, __version__
from ev_bandit_env.support.threads import usable_cores

pytestmark = pytest.mark.slow

TINY = reference("tiny")[0]
SMALL = {"scenarios": TINY, "policies": ["llf", "edf"], "max_active": "all", "episodes": 30, "jobs": 1}
LONG = {**SMALL, "scenarios": TINY.replace(discount=0.999), "n_chargers": [5, 6]}


def stored(folder):
    return len(list(folder.glob("cell-*.json")))


@pytest.fixture(scope="module")
def long_table():
    return sweep(**LONG).table


def test_each_row_is_what_compare_gives():
    table = sweep(TINY, ["edf"], n_chargers=[2, 4], max_active=[1, 3], mean_cost=[0.5, 0.9], episodes=5, jobs=1).table
    assert table[["n_chargers", "max_active"]].drop_duplicates().to_numpy().tolist() == [[2, 1], [4, 1], [4, 3]]
    alone = compare(TINY.replace(n_chargers=4, max_active=3, mean_cost=0.9), ["edf"], 5)
    assert table.iloc[-1]["discounted_return"] == alone.table.loc["edf", "discounted_return"]
    assert table.iloc[-1]["lp_bound"] == alone.bounds["lp"]


def test_the_smallest_limit_in_a_lot_where_it_is_known():
    busy = Scenario.build(arrival_probability=1, max_lead_time=1, max_demand=1, discount=0.5)  # M of 10 are served
    result = sweep([busy, busy.replace(name="dear", mean_cost=2)], ["llf", "whittle"], max_active="all", jobs=1)
    sized = result.smallest_limit(0.65)
    assert sized["max_active"].tolist() == [7, 7, 7, pd.NA]
    assert sized["demand_met"].tolist() == pytest.approx([0.7, 0.7, 0.7, 0])
    assert result.plot("demand_met").axes[0].lines[0].get_ydata().tolist() == pytest.approx(
        [m / 10 for m in range(1, 11)]
    )


@pytest.mark.thorough
def test_processes_give_identical_numbers(long_table):
    pd.testing.assert_frame_equal(sweep(**{**LONG, "jobs": 2}).table, long_table, check_exact=True)


def test_a_cell_keeps_to_one_core(monkeypatch):
    seen = []

    def spy(*arguments, **options):
        seen.extend([usable_cores(), *(pool["num_threads"] for pool in threadpool_info())])
        return compare(*arguments, **options)

    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.setattr(cells, "compare", spy)
    sweep(**SMALL)
    assert set(seen) == {1}


@pytest.mark.thorough
@pytest.mark.parametrize("change", [{"episodes": 31}, {"seed": 1}, {"scenarios": TINY.replace(penalty=0.3)}])
def test_a_cell_is_reused_only_with_the_same_settings(change, tmp_path):
    first = sweep(**SMALL, store=tmp_path)
    again = sweep(**SMALL, store=tmp_path)
    pd.testing.assert_frame_equal(first.table, again.table, check_exact=True)
    assert (first.reused, again.reused, sweep(**{**SMALL, **change}, store=tmp_path).reused) == (0, 6, 0)
    assert len(load_sweep(tmp_path).table) == 12


def test_a_cells_warning_reaches_the_caller_from_a_worker_and_from_the_store(tmp_path):
    moves = [[0.69, 0.3, 0.01], [0.3, 0.69, 0.01], [0.5, 0.5, 0]]
    spiky = TINY.replace(prices={"cost": [[0.3, 0.7, 5.0]], "transition": [moves], "initial": [0.5, 0.5, 0]})
    for reused in (0, 2):
        with pytest.warns(UserWarning, match="llf on .* and 1 more of the cells: Rare prices") as caught:
            result = sweep(spiky, "llf", max_active=[1, 2], store=tmp_path, jobs=2)
        assert result.reused == reused
        assert {warning.filename for warning in caught} == {__file__}
    assert "warnings" not in {*result.table, *load_sweep(tmp_path).table}


def test_a_damaged_cell_is_run_again_and_a_newer_one_is_kept(tmp_path):
    sweep(**SMALL, store=tmp_path)
    cell = next(tmp_path.iterdir())
    cell.write_text(cell.read_text()[:50])
    with pytest.warns(UserWarning, match="damaged"):
        assert sweep(**SMALL, store=tmp_path).reused == 5
    cell.write_text('{"format": 2}')
    with pytest.raises(InputError, match="Upgrade"):
        sweep(**SMALL, store=tmp_path)
    assert cell.read_text() == '{"format": 2}'


def test_a_format_1_store_opens_whole(tmp_path):
    (cell,) = shutil.copytree(REFERENCE.parent / "stored" / "sweep-format-1", tmp_path / "cells").iterdir()
    assert load_sweep(cell.parent).table.to_dict("records") == [json.loads(cell.read_text())["row"]]


def test_releases_in_one_store_are_told_apart(tmp_path):
    store = shutil.copytree(REFERENCE.parent / "stored" / "sweep-format-1", tmp_path / "cells")
    (old,) = store.iterdir()
    record = json.loads(old.read_text())
    sweep(TINY, "llf", episodes=2, store=store)
    (new,) = set(store.iterdir()) - {old}
    assert json.loads(new.read_text())["settings"].items() >= {"release": __version__, "projection": "llf"}.items()
    record["row"] = {name: value for name, value in json.loads(new.read_text())["row"].items() if name in record["row"]}
    old.write_text(json.dumps(record))
    both = load_sweep(store)
    assert sorted(both.table[["version", "projection"]].to_numpy().tolist()) == [["0.1.0", "llf"], [__version__, "llf"]]
    assert len(both.smallest_limit(0.01)) == len(both.plot().axes) == 2


@pytest.mark.thorough
def test_a_killed_sweep_resumes(cluster, long_table, tmp_path):
    LONG["scenarios"].save(tmp_path / "lot.json")
    flags = ["-s", tmp_path / "lot.json", "-p", "llf,edf", "-N", "5,6", "-M", "all", "--episodes", 30]
    process = cluster.start("-m", "baselines.cli", "sweep", *flags, "--jobs", 1, "--store", tmp_path)
    wait_for(lambda: stored(tmp_path) >= 3)
    process.kill()
    process.wait()
    resumed = sweep(**LONG, store=tmp_path)
    assert 3 <= resumed.reused < len(long_table)
    pd.testing.assert_frame_equal(resumed.table, long_table, check_exact=True)


@pytest.mark.thorough
def test_a_cluster_gives_identical_numbers_though_a_worker_is_killed(cluster, long_table, tmp_path):
    distributed = pytest.importorskip("distributed")

    scheduler = cluster.scheduler()
    victim = cluster.worker()
    cluster.worker()
    with distributed.Client(scheduler, set_as_default=False) as client, ThreadPoolExecutor(1) as pool:
        client.wait_for_workers(2, timeout=120)
        running = pool.submit(sweep, **LONG, store=tmp_path, scheduler=scheduler)
        wait_for(lambda: stored(tmp_path) >= 3 or running.done())
        victim.kill()
        assert stored(tmp_path) < len(long_table)
        pd.testing.assert_frame_equal(running.result(timeout=300).table, long_table, check_exact=True)


def test_each_training_seed_is_a_cell_of_its_own():
    pytest.importorskip("stable_baselines3")
    settings = {"training": TrainSettings(steps=8192), "training_seeds": [0, 1], "episodes": 4, "jobs": 1}
    first, again = (sweep(TINY, ["llf", "ppo-mlp"], **settings).table for _ in range(2))
    assert first["training_seed"].tolist() == [pd.NA, 0, 1]
    pd.testing.assert_frame_equal(first, again, check_exact=True)


def test_an_agent_is_scored_under_the_projection_that_it_was_trained_under(monkeypatch):
    pytest.importorskip("stable_baselines3")
    lot = Scenario.build(max_active=2, discount=0.9)
    eager = SimpleNamespace(predict=lambda seen: (np.ones(10), None))
    monkeypatch.setattr(cells, "train_agent", lambda *_: eager)
    (row,) = sweep(lot, "ppo-mlp", training=TrainSettings(projection="random"), jobs=1).table.to_dict("records")
    llf, random = (compare(lot, {"a": eager}, 32, bounds=["lp"], projection=name).table for name in ("llf", "random"))
    assert (row["projection"], row["demand_met"]) == ("random", random.loc["a", "demand_met"])
    assert row["demand_met"] != llf.loc["a", "demand_met"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"policies": ["ppo-share"]}, "Did you mean 'ppo-shared'"),
        ({"max_active": [9]}, "exceeds every"),
        ({"n_chargers": []}, "empty"),
        ({"n_chargers": range(1, 10**9)}, "over the limit"),
        ({"scenarios": [TINY, TINY.replace(penalty=1)]}, "one name"),
        ({"jobs": 0}, "jobs"),
    ],
)
def test_a_bad_sweep_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        sweep(**{**SMALL, **change})
