import dataclasses
from pathlib import Path

import numpy as np
import pytest

from ev_bandit_env import Replay, Scenario
from ev_bandit_env.scenario import model

EVERY_KEY = Path(__file__).parents[2] / "stored" / "scenario-format-1.json"
EVS = {"lead_time": [[2, 0], [0, 1], [1, 0]], "demand": [[2, 0], [0, 1], [1, 0]]}


@pytest.mark.parametrize(
    ("source", "digest"),
    [
        ("caiso-2016", "083d5f8b3b81985ba7b791de54d86dee9b9209020100f2e840b1b2a7a4534b3a"),
        ("caiso-2024", "2db15f36ce12b31d4c0ca06ca885d725fcc548ca0a7be78277cb6ad340a4f019"),
        ("constant-cost", "e7580c085bdc98d1dc726c34e7cd1c3cccf609d10652ddb4bd5925601f720955"),
        ("jpl-2019", "3b8a5a394f53f83b828123b3607185e578ad9598521c00dc373297c5ce46bf7a"),
        (EVERY_KEY, "65204fec6f714e099bcae6777e6aa9d62745297a011d73d21e7291835ce54df8"),
    ],
)
def test_a_scenario_keeps_its_released_digest(source, digest):
    assert Scenario.load(source).digest == digest


@pytest.mark.parametrize(
    ("cost", "digest"),
    [
        ([0.1, 0.4, 7.0], "b6ca47f7c39ac8ff568e3f3dec6897e2487a44cf7a153a3f8dfe5c929a901484"),
        (None, "70dc95e1cca0f88556ba2e0639c82eb355639bcabfc75a4e795ed64e4c196540"),
    ],
)
def test_a_replay_keeps_its_released_digest_whatever_its_notes(cost, digest):
    assert Replay([0, 0, 0], cost, **EVS).digest == digest
    assert Replay([0, 0, 0], cost, **EVS, notes=("rounded",), logged_kwh=3.0).digest == digest


def in_a_later_release(value, **given):
    """`value`, once its class has gained three fields."""
    new_fields = [
        ("efficiency", float, 1.0),
        ("battery", np.ndarray | None, None),
        ("holidays", list, dataclasses.field(default_factory=list)),
    ]
    kind = dataclasses.make_dataclass("Later", new_fields, bases=(type(value),), frozen=True, eq=False)
    old = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return kind(**old, **given)


def scenario_digest(part, **given):
    scenario = Scenario.load(EVERY_KEY)
    if part == "scenario":
        return in_a_later_release(scenario, **given).digest
    if part == "arrivals":
        first, *others = scenario.arrivals
        later = (in_a_later_release(first, **given), *others)
    else:
        later = in_a_later_release(getattr(scenario, part), **given)
    object.__setattr__(scenario, part, later)
    return scenario.digest


NOT_DEFAULTS = [{"efficiency": 0.9}, {"efficiency": None}, {"battery": np.ones(2)}, {"holidays": [1]}]


@pytest.mark.parametrize("part", ["scenario", "prices", "arrivals", "site"])
def test_a_new_field_changes_a_scenarios_digest_only_when_it_is_used(part):
    today = Scenario.load(EVERY_KEY).digest
    assert scenario_digest(part) == today
    used = {scenario_digest(part, **given) for given in NOT_DEFAULTS}
    assert len(used - {today}) == len(NOT_DEFAULTS)


def test_a_new_field_changes_a_replays_digest_only_when_it_is_used():
    replay = Replay([0, 0, 0], **EVS)
    assert in_a_later_release(replay).digest == replay.digest
    used = {in_a_later_release(replay, **given).digest for given in NOT_DEFAULTS}
    assert len(used - {replay.digest}) == len(NOT_DEFAULTS)


def test_a_new_file_format_changes_no_digest(monkeypatch):
    today = Scenario.build().digest
    monkeypatch.setattr(model, "FORMAT", 2)
    assert Scenario.build().digest == today
