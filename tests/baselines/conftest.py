from contextlib import ExitStack
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from processes import Cluster

from baselines import TrainSettings
from ev_bandit_env import Scenario


@pytest.fixture(scope="session")
def tiny():
    return Scenario.load(Path(__file__).parents[1] / "reference" / "tiny.json")


@pytest.fixture(scope="session")
def brief():
    """Three stages of two rollouts each."""
    return TrainSettings(steps=768, checkpoint_steps=256, lanes=16, rollout_slots=8, batch_size=64, width=8)


@pytest.fixture(scope="session")
def observations():
    """A function that gives a batch of a scenario's observations, from all times of day."""

    def collect(scenario, lanes=8, slots=30):
        envs = gymnasium.make_vec("EVCharging-v0", num_envs=lanes, scenario=scenario)
        envs.action_space.seed(0)
        seen = [envs.reset(seed=0)[0]]
        seen += [envs.step(envs.action_space.sample())[0] for _ in range(slots - 1)]
        return np.concatenate(seen)

    return collect


@pytest.fixture
def cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(stack, tmp_path_factory.mktemp("dask"))
