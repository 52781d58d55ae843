import gymnasium as gym
import numpy as np
import pytest

from ev_bandit_env import InputError, Replay, Scenario

checks = pytest.importorskip("pettingzoo.test")
parallel_env = pytest.importorskip("ev_bandit_env.multiagent").parallel_env


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", ["binary", "priority"])
def test_pettingzoos_own_checks_pass(form):
    checks.parallel_api_test(parallel_env(action_form=form), num_cycles=200)
    checks.parallel_seed_test(lambda: parallel_env(action_form=form, projection="random"))


def test_it_converts_to_pettingzoos_turn_based_api():
    from pettingzoo.utils import parallel_to_aec

    checks.api_test(parallel_to_aec(parallel_env(n_chargers=3, max_active=1, max_episode_steps=20)), num_cycles=30)


def test_each_charger_gets_its_own_reward():
    env = parallel_env(Scenario.build(n_chargers=4, max_active=2, cost=0.25, arrival_probability=0))
    seen, _ = env.reset(options={"state": {"lead_time": [2, 1, 1, 0], "demand": [9, 9, 3, 0]}})
    assert seen["charger_2"] == pytest.approx([1 / 12, 3 / 9, 0.25, 0.25, 0, 0, 1])
    # The first two have the least laxity, and earn 0.75. The second leaves 8 short, and the third 3.
    _, rewards, _, _, infos = env.step(dict.fromkeys(env.agents, 1))
    assert list(rewards.values()) == pytest.approx([0.75, 0.75 - 0.2 * 64, -0.2 * 9, 0])
    assert infos["charger_1"] == pytest.approx({"active": 1, "margin": 0.75, "penalty": 12.8, "unmet_demand": 8})


@pytest.mark.parametrize(
    "arguments",
    [
        {"max_episode_steps": 50},
        {"action_form": "priority", "replay": Replay(np.arange(50) % 24, np.linspace(-3, 9, 50))},
    ],
)
def test_the_agents_together_are_the_single_env(arguments):
    agents = parallel_env(**arguments)
    lot = gym.make("EVCharging-v0", **arguments)
    agents.reset(seed=4)
    lot.reset(seed=4)
    lot.action_space.seed(4)
    for step in range(50):
        action = lot.action_space.sample()
        observation, reward, _, truncated, info = lot.step(action)
        seen, rewards, _, truncations, infos = agents.step(dict(zip(agents.agents, action, strict=True)))
        np.testing.assert_equal(
            (agents.state(), seen["charger_3"]), (observation, observation[[3, 13, *range(20, 25)]])
        )
        assert sum(rewards.values()) == pytest.approx(reward)
        assert {key: sum(each[key] for each in infos.values()) for key in info} == pytest.approx(
            {key: np.sum(value) for key, value in info.items()}
        )
        assert set(truncations.values()) == {truncated} == {step == 49}
    assert agents.agents == []
    with pytest.raises(gym.error.ResetNeeded):
        agents.step({})


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        ({"charger_0": 1}, "lacks 'charger_1'"),
        ({"charger_0": 1, "charger1": 0}, "Did you mean 'charger_1'"),
        ({"charger_0": 1, "charger_1": [0, 1]}, "one number"),
        ({"charger_0": 1, "charger_1": 2}, "holds 2"),
        ([1, 0], "charger_0, charger_1"),
    ],
)
def test_bad_actions_are_refused(actions, message):
    env = parallel_env(n_chargers=2, max_active=1)
    env.reset()
    with pytest.raises(InputError, match=message):
        env.step(actions)
