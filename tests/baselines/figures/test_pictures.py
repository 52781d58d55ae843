import gymnasium as gym
import numpy as np
import pytest

from baselines import plot_index, plot_schedule


def test_the_schedule_shows_what_the_env_did():
    env = gym.make("EVCharging-v0")
    env.reset(seed=3)
    active = np.array([env.step(np.ones(10))[4]["active"] for _ in range(48)][24:])
    drawn = plot_schedule(policies=["llf", "edf"], seed=3).axes[1].collections[0].get_array()
    np.testing.assert_equal(np.asarray(drawn).reshape(10, 24) == 3, active.T == 1)


def test_the_index_plot_has_lead_time_across_and_demand_up():
    drawn = plot_index("constant-cost").axes[0].collections[0].get_array().reshape(9, 12)
    assert (drawn[0, 11], drawn[8, 0]) == pytest.approx((0.5, 0.5 + 0.2 * 17))
