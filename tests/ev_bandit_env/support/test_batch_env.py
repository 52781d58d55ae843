import gymnasium as gym
import numpy as np
import pytest
from gymnasium.spaces import Box, Discrete
from gymnasium.vector import AutoresetMode
from vector_results import same

from ev_bandit_env.support.batch_env import NEVER, BatchEnv


class Countdown(gym.Env):
    """Starts from a random number, falls by the action, and terminates at zero."""

    observation_space = Box(-9, 9, (1,), np.int64)
    action_space = Discrete(3)

    def reset(self, *, seed=None, options=None):
        super().reset(seed=seed)
        self.left = self.np_random.integers(1, 9)
        return np.array([self.left]), {"twice": 2 * self.left}

    def step(self, action):
        self.left -= action
        return np.array([self.left]), action + 1.0, self.left <= 0, False, {"twice": 2 * self.left}


class Countdowns(BatchEnv):
    def __init__(self, lanes, *arguments):
        super().__init__(lanes, Countdown.observation_space, Countdown.action_space, *arguments)
        self.left = np.zeros(lanes, np.int64)
        self.generators = np.empty(lanes, object)

    def _seed_lanes(self, seeds, lanes):
        self.generators[lanes] = [np.random.default_rng(seed) for seed in seeds]

    def _reset_lanes(self, mask, options):
        self.left[mask] = [generator.integers(1, 9) for generator in self.generators[mask]]
        return NEVER

    def _step_lanes(self, actions, ended):
        self.left -= actions
        return actions + 1.0, self.left <= 0

    def _observe(self):
        return self.left[:, None].copy(), {"twice": 2 * self.left}


@pytest.mark.parametrize("mode", list(AutoresetMode))
def test_lanes_that_terminate_or_are_truncated_behave_as_in_gymnasiums_own_vectoriser(mode):
    ours = Countdowns(4, mode, 5)
    theirs = gym.vector.SyncVectorEnv([lambda: gym.wrappers.TimeLimit(Countdown(), 5)] * 4, autoreset_mode=mode)
    same(ours.reset(seed=2), theirs.reset(seed=2))
    random = np.random.default_rng(0)
    endings = 0
    for step in range(200):
        actions = random.integers(3, size=4)
        same(result := ours.step(actions), theirs.step(actions))
        endings += np.sum(result[2:4], axis=1)
        mask = (result[2] | result[3]) & (mode is AutoresetMode.DISABLED) | (random.random(4) < 0.05)
        if mask.any():
            seed = [None, step, None, 7]
            same(*(envs.reset(seed=seed, options={"reset_mask": mask}) for envs in (ours, theirs)))
    assert endings.min() > 20
