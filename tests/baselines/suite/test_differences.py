import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from baselines import load_benchmark
from baselines.cli import main
from baselines.suite.statistics import paired_difference
from ev_bandit_env import InputError


def test_with_one_run_each_it_is_the_paired_t_interval():
    first, second = np.random.default_rng(0).normal(size=(2, 1, 30))
    low, high = stats.ttest_rel(first[0], second[0]).confidence_interval()
    assert paired_difference(first, second) == pytest.approx(((low + high) / 2, (high - low) / 2))
    assert paired_difference(first, first) == (0, 0)


@pytest.mark.parametrize("between_seeds", [0, 0.3, 3])
def test_the_interval_covers_over_episodes_and_seeds(between_seeds):
    random = np.random.default_rng(1)

    def covers():
        weeks = random.normal(0, 50, 40)
        first, second = (
            weeks + random.normal(0, 2, 40) + random.normal(0, between_seeds, (5, 1)) + random.normal(0, 0.5, (5, 40))
            for _ in range(2)
        )
        mean, ci95 = paired_difference(first + 1, second)
        return abs(mean - 1) <= ci95

    assert 0.93 <= np.mean([covers() for _ in range(600)]) <= 0.98


@pytest.mark.parametrize("split", ["test", "validation"])
def test_the_reference_gives_differences_that_agree_with_its_scores(split):
    reference = load_benchmark(suite="ev-bandit-2", split=split)
    found = reference.difference("bids-ppo", "congestion")
    wanted = reference.table.loc["bids-ppo", "score"] - reference.table.loc["congestion", "score"]
    assert reference.split == split and reference.episodes("bids-ppo", "garage-stated").shape == (5, 160)
    assert found.loc[wanted.index, "mean"].tolist() == pytest.approx(wanted.tolist(), abs=1e-3)
    assert found.loc["sites", "mean"] == pytest.approx(wanted.filter(regex="truth|stated|nothing").mean(), abs=1e-3)
    assert (found["ci95"] > 0).all()


@pytest.mark.parametrize(
    ("first", "message"), [("capped-llf", "without their episodes"), ("caped-llf", "Did you mean 'capped-llf'")]
)
def test_a_difference_that_cannot_be_had_is_refused(first, message):
    with pytest.raises(InputError, match=message):
        load_benchmark(Path(__file__).parents[2] / "stored" / "benchmark-format-2.json").difference(first, "congestion")


@pytest.mark.slow
def test_the_command_pairs_a_run_with_the_reference_of_its_split(capsys):
    line = "benchmark --suite ev-bandit-2 --split validation -p edf -t workplace-truth --against llf --jobs 1"
    with pytest.raises(SystemExit, match="0"):
        main(line.split())
    score = load_benchmark(suite="ev-bandit-2", split="validation").table.loc[("edf", "workplace-truth"), "score"]
    policy, task, difference, _ = capsys.readouterr().out.splitlines()[-1].split()
    assert (policy, task, float(difference)) == ("edf", "workplace-truth", pytest.approx(score, abs=0.2))


@pytest.mark.parametrize("damage", [lambda returns: returns[1:], lambda returns: [None, *returns[1:]], len])
def test_damaged_episodes_are_refused(damage, tmp_path):
    data = load_benchmark(suite="ev-bandit-2").to_dict()
    data["runs"][0]["episodes"] = damage(data["runs"][0]["episodes"])
    (tmp_path / "damaged.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match="episodes of random on caiso-2016 are damaged"):
        load_benchmark(tmp_path / "damaged.json")


@pytest.mark.parametrize("anchor", [None, "n/a", float("nan")])
def test_an_anchor_that_is_no_number_is_refused(anchor, tmp_path):
    data = load_benchmark().to_dict()
    data["anchors"]["large"]["llf"] = anchor
    (tmp_path / "damaged.json").write_text(json.dumps(data))
    with pytest.raises(InputError, match=r"anchor llf of large|NaN"):
        load_benchmark(tmp_path / "damaged.json")
