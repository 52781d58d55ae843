import json
import random
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("stable_baselines3")

import torch
from cases import thorough

from baselines import TrainSettings, compare
from baselines.rl import train_agent
from baselines.rl.learning.experience import TrainingEnv
from baselines.rl.learning.learner import ScenarioLearner
from baselines.rl.seeds import training_seeds, validation_seeds
from ev_bandit_env import InputError, Scenario, decode_observation

pytestmark = pytest.mark.slow


@pytest.mark.thorough
def test_the_shared_net_nears_the_known_optimum_and_beats_whittle(tiny):
    best = json.loads((Path(__file__).parents[3] / "reference" / "tiny.expected.json").read_text())["optimum"]
    agents = {str(steps): train_agent(tiny, TrainSettings(steps=steps)) for steps in (0, 150_000)}
    table = compare(tiny, {**agents, "whittle": "whittle-lllp"}, episodes=4000, bounds=["congestion"]).table
    untrained, trained, whittle = table["discounted_return"]
    assert untrained < whittle < trained
    assert trained == pytest.approx(best, rel=0.08)


@pytest.mark.parametrize("net", ["shared", "mlp"])
def test_both_nets_learn_to_wait_for_the_cheap_slot(net):
    """An EV arrives in the dear slot and needs one slot of two, so neither asking always nor never is right."""
    arrivals = {"probability": [0, 1], "pmf": [[[0, 0], [0, 0], [0, 1]]]}
    lot = Scenario.build(n_chargers=2, max_active=2, cost=[0.9, 0.1], max_demand=1, discount=0.9)
    lot = lot.replace(arrivals=arrivals)
    agent = train_agent(lot, TrainSettings(net=net, steps=20_000, lanes=64, batch_size=256))
    table = compare(lot, {"agent": agent, "llf": "llf"}, episodes=2, bounds=["congestion"]).table
    by_hand = 2 * (1 - 0.1) * 0.9 / (1 - 0.9**2)
    assert table.loc["agent", "discounted_return"] == pytest.approx(by_hand, rel=1e-3)
    assert table.loc["llf", "discounted_return"] < by_hand / 2


@pytest.mark.parametrize("net", ["shared", "mlp"])
def test_the_agent_decides_as_the_torch_policy_does(net, brief, observations):
    learner = ScenarioLearner(Scenario.load(), replace(brief, net=net))
    learner.run_stage()
    seen = observations(learner.scenario)
    wanting = decode_observation(learner.scenario, seen).demand > 0
    with torch.no_grad():
        logits = learner.model.policy.get_distribution(torch.from_numpy(seen)).distribution.logits.numpy()
    clear = np.abs(logits) > 1e-5
    action = learner.agent().predict(seen)[0]
    assert clear.mean() > 0.99 and 0 < action[wanting].mean() < 1
    np.testing.assert_array_equal(action[clear], ((logits > 0) & wanting)[clear])


def test_ppo_gets_the_derived_settings_and_the_agent_records_them():
    learner = ScenarioLearner(Scenario.load(), TrainSettings(steps=1, lanes=8, batch_size=256))
    learner.run_stage()
    model = learner.model
    kept = learner.agent().settings
    used = model.n_steps, model.gamma, model.gae_lambda, model.ent_coef
    assert used == (kept.rollout_slots, kept.gamma, kept.gae_lambda, kept.entropy) == (64, 0.999, 0.9722, 0.01)


def test_the_seed_alone_decides_the_agent(tiny, brief, tmp_path):
    for name, seed in (("first", 0), ("again", 0), ("other", 1)):
        torch.manual_seed(len(name) + ord(name[0]))
        train_agent(tiny, replace(brief, seed=seed)).save(tmp_path / name)
    first, again, other = (np.load(tmp_path / name)["lot2_weight"] for name in ("first", "again", "other"))
    assert np.array_equal(first, again) and not np.array_equal(first, other)


def test_training_leaves_the_callers_generators_and_threads_alone(tiny, brief):
    def state():
        legacy = np.random.get_state()  # noqa: NPY002
        return random.getstate(), legacy[1].tolist(), legacy[2], torch.get_rng_state().tolist(), torch.get_num_threads()

    before = state()
    train_agent(tiny, replace(brief, threads=torch.get_num_threads() + 1, steps=1))
    assert state() == before


def test_training_does_not_seed_the_callers_gpus(tiny, brief, monkeypatch):
    seeded = []
    monkeypatch.setattr(torch.cuda, "manual_seed_all", seeded.append)
    train_agent(tiny, replace(brief, steps=1))
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(5)  # shows that this is the way to them
    assert seeded == [5]


def test_no_two_uses_share_a_seed():
    widest = TrainSettings(lanes=2**16, lanes_per_seed=1)
    spans = [range(2**100), validation_seeds(10**6)]
    for seed in (0, 1, 2**64 - 1):
        spans += [training_seeds(replace(widest, seed=seed), steps) for steps in (0, 1, 2 * 10**12)]
    assert all(a.stop <= b.start or b.stop <= a.start for a, b in combinations(spans, 2))


def test_lanes_of_a_group_meet_the_same_days_whatever_they_do(brief):
    env = TrainingEnv(Scenario.load(), brief)
    env.reset()
    for actions in np.random.default_rng(0).integers(2, size=(30, 16, 10)):
        seen = env.step(actions)[0]
    days = np.delete(seen, np.s_[10:20], axis=1).reshape(2, 8, -1)
    assert (days == days[:, :1]).all() and not np.array_equal(days[0], days[1])


@pytest.mark.parametrize(
    "options", [{"max_active": 0}, {"n_chargers": 1, "max_active": 1}, {"arrival_probability": 0}, {"cost": 1e6}]
)
@pytest.mark.parametrize("net", ["shared", thorough("residual")])
def test_odd_lots_train_to_finite_weights(net, options, brief, tmp_path):
    train_agent(Scenario.build(**options), replace(brief, net=net)).save(tmp_path / "agent.npz")
    weights = np.load(tmp_path / "agent.npz")
    assert all(np.isfinite(weights[name]).all() for name in weights if name != "agent.json")


def test_a_rollout_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="smaller lot"):
        train_agent(Scenario.build(n_chargers=100_000), TrainSettings())
