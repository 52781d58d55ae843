import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("stable_baselines3")

import torch

from baselines import TrainSettings, compare, load_agent, make_policy
from baselines.rl import train_agent
from baselines.rl.learning.learner import ScenarioLearner
from ev_bandit_env import Replay, Scenario

HERE = Path(__file__).parent


@pytest.fixture(scope="module")
def uncorrected(tiny):
    agent = train_agent(tiny, TrainSettings(net="residual", steps=0))
    return replace(agent, _weights={name: np.zeros_like(values) for name, values in agent._weights.items()})


@pytest.mark.parametrize("replayed", [False, True])
def test_with_no_correction_it_earns_what_the_congestion_policy_does(replayed, tiny, uncorrected):
    """In a replay, the cost differs from that of its price state."""
    replay = (
        Replay(period=np.arange(200) % 2, cost=np.random.default_rng(0).uniform(-0.5, 2, 200)) if replayed else None
    )
    bounds = None if replayed else ["congestion"]
    table = compare(tiny, {"agent": uncorrected, "congestion": "congestion"}, 5, bounds=bounds, replay=replay).returns
    np.testing.assert_allclose(table["agent"], table["congestion"])


@pytest.mark.thorough
def test_the_agent_and_the_training_env_both_serve_the_torch_policys_best_priorities(brief):
    learner = ScenarioLearner(Scenario.load(), replace(brief, net="residual", learning_rate=0.2))
    learner.run_stage()
    env = learner.env
    agent = learner.agent()
    rule = make_policy("congestion", learner.scenario)
    seen = env.reset()
    corrected = False
    for _ in range(24):
        with torch.no_grad():
            means = learner.model.policy.get_distribution(torch.from_numpy(seen)).mode().numpy()
        action = agent.predict(seen)[0]
        lead_times = seen[:, :10]  # equal EVs are interchangeable
        corrected |= not np.allclose((lead_times * (action - rule.predict(seen)[0])).sum(axis=1), 0, atol=1e-5)
        seen = env.step(np.clip(means, env.action_space.low, env.action_space.high))[0]
        np.testing.assert_array_equal(env._env._lots.batch.active, action)
    assert corrected


@pytest.mark.thorough
def test_it_runs_on_a_larger_lot_and_never_asks_for_more_than_the_limit(tiny, observations):
    large = tiny.replace(n_chargers=30, max_active=10)
    assert load_agent(HERE / "format-2-residual.npz", large).predict(observations(large))[0].sum(axis=1).max() == 10


def test_a_stored_agent_still_decides_as_it_did():
    """The file holds only the correction, so this fails if the index or its unit changes."""
    observations = json.loads((HERE / "format-1-decisions.json").read_text())["observations"]
    decisions = load_agent(HERE / "format-2-residual.npz").predict(observations)[0]
    assert decisions.tolist() == json.loads((HERE / "format-2-decisions.json").read_text())
