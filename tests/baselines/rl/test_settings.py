from dataclasses import fields

import pytest

from baselines import TrainSettings
from baselines.cli.commands.train import SettingFlags
from ev_bandit_env import InputError


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"net": "shard"}, "Did you mean 'shared'"),
        ({"projection": "raise"}, "llf, random"),
        ({"steps": -1}, "steps must be a whole number"),
        ({"seed": True}, "seed must be a whole number"),
        ({"threads": 0}, "threads must be"),
        ({"learning_rate": float("nan")}, "learning_rate must be a finite number"),
        ({"gamma": 1.5}, "between 0 and 1"),
        ({"lanes": 100}, "multiple of lanes_per_seed"),
        ({"batch_size": 1000}, "must divide"),
        ({"batch_size": 16_384}, "unless rollout_slots is given"),
        ({"epochs": None}, "epochs must be"),
        ({"lanes": 2**16, "rollout_slots": 2**16}, "over the limit"),
    ],
)
def test_a_bad_setting_is_named(given, message):
    with pytest.raises(InputError, match=message):
        TrainSettings(**given)


def test_every_setting_is_documented_and_has_a_flag():
    names = [field.name for field in fields(TrainSettings)]
    assert names == [field.name for field in fields(SettingFlags)]
    assert all(f"{name}: " in TrainSettings.__doc__ for name in names)
