import os

import numpy as np
import pytest
from lots_for_tests import random_scenario

from baselines import cache, compare
from baselines.bounds import information, regret
from baselines.cache import kept
from baselines.evaluation import rollout
from baselines.index import congestion, tolls, whittle
from ev_bandit_env import Replay, Scenario


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("EV_BANDIT_CACHE", str(tmp_path / "kept"))
    monkeypatch.setattr(cache, "MIN_SECONDS", 0)
    return tmp_path / "kept"


def value(key, fresh):
    return kept((key,), lambda: [np.full(1000, fresh)])[0][0]


def test_an_entry_is_reused_only_for_its_key_and_our_code(folder, monkeypatch):
    assert [value("a", 1), value("a", 2), value("b", 3)] == [1, 1, 3]
    monkeypatch.setattr(cache, "_code", lambda: "another release")
    assert value("a", 4) == 4


@pytest.mark.parametrize("harm", [lambda data: data[:-30], lambda data: data[:999] + b"x" + data[1000:], lambda _: b""])
def test_a_damaged_entry_is_computed_again(folder, harm):
    value("a", 1)
    (entry,) = folder.iterdir()
    entry.write_bytes(harm(entry.read_bytes()))
    assert [value("a", 2), value("a", 3)] == [2, 2]


def test_the_entries_used_longest_ago_make_room_and_other_files_stay(folder, monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 36_000)  # four entries
    for key in range(4):
        value(key, 1)
    for entry in folder.iterdir():
        os.utime(entry, (0, entry.stat().st_mtime - 100))
    (folder / "mine.npz").write_bytes(bytes(50_000))
    assert [value(key, 2) for key in (0, 2, 3, 4)] == [1, 1, 1, 2]
    assert len(list(folder.iterdir())) == 5
    assert [value(key, 3) for key in (0, 1)] == [1, 3]
    assert (folder / "mine.npz").exists()


def test_it_can_be_off_or_unwritable(folder, monkeypatch):
    folder.write_text("a file")
    assert [value("a", 1), value("a", 2)] == [1, 2]
    monkeypatch.setenv("EV_BANDIT_CACHE", "off")
    assert cache.cache_folder() is None


@pytest.mark.thorough
def test_a_second_comparison_computes_no_table_bound_or_score_and_gives_the_same_numbers(folder, monkeypatch):
    def run(lot, seed=0):
        for held in (tolls.lp_relaxation, tolls.congestion_relaxation, congestion.congestion_index, regret.ledger):
            held.cache_clear()
        whittle._cached_table.cache_clear()
        return compare(lot, ["whittle", "congestion"], 5, seed).to_dict()

    lot = random_scenario(7)
    others = [(lot, 5), (lot.replace(discount=0.8), 0), (lot.replace(penalty=0.9), 0), (lot.replace(max_active=2), 0)]
    first = run(lot)
    warm = [run(*other) for other in others]
    with monkeypatch.context() as patch:
        work = (tolls, "_Dual"), (congestion, "_settled"), (whittle, "computed_table"), (information, "_window_regrets")
        for module, name in work:
            patch.delattr(module, name)
        patch.delattr(rollout, "_Player")
        assert run(lot) == first
    monkeypatch.setenv("EV_BANDIT_CACHE", "off")
    assert [run(*other) for other in others] == warm


def test_scores_are_kept_apart_by_projection_and_replay_and_a_users_are_never_kept(folder, monkeypatch):
    lot = Scenario.load().replace(discount=0.8)
    mine = Switch()
    runs = [{"projection": kind, "bounds": "lp"} for kind in ("llf", "random")]
    runs += [{"replay": Replay([0] * 9, [cost] * 9)} for cost in (0.1, 0.4)]

    def scores():
        return [compare(lot, {"ppo": "ppo", "mine": mine}, 3, **run).to_dict()["policies"] for run in runs]

    with pytest.warns(UserWarning, match="bundled agent"):
        scores()
        mine.on = 1
        warm = scores()
        monkeypatch.setenv("EV_BANDIT_CACHE", "off")
        assert scores() == warm


class Switch:
    on = 0

    def predict(self, observation):
        return [self.on] * 10
