import json
import pickle
import subprocess
import sys
import zipfile
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from cases import thorough
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecCheckNan, VecFrameStack, VecMonitor, VecNormalize

from baselines import BiddingVecEnv, TrainSettings, backtest, benchmark, compare, load_agent, make_policy, train
from baselines.rl.learning.learner import scenario_learner
from baselines.training.checkpoint import Checkpoint
from ev_bandit_env import BiddingVectorEnv, InputError, Scenario

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("shared_cache")]

SCENARIO = Scenario.load("caiso-2016").replace(discount=0.95)
WEEK = {"start": "2025-06-02", "end": "2025-06-06"}


def lots(count=4, **options):
    return gym.make_vec("EVCharging-v0", count, scenario=SCENARIO, **options)


def observations():
    envs = lots(32)
    envs.reset(seed=5)
    return [envs.step(np.zeros((32, 10), np.int8))[0] for _ in range(3)][-1]


def test_it_gives_what_the_gymnasium_env_gives_in_stable_baselines_form():
    theirs = BiddingVectorEnv(lots(max_episode_steps=5))
    ours = VecMonitor(VecCheckNan(BiddingVecEnv(lots(max_episode_steps=5)), raise_exception=True))
    ours.seed(3)
    assert (ours.reset() == theirs.reset(seed=3)[0]).all()
    cut_short = 0
    for actions in np.random.default_rng(0).uniform(-1, 1, (12, 40, 1)):
        seen, rewards, ended, infos = ours.step(actions)
        wanted, wanted_rewards, terminated, truncated, info = theirs.step(actions)
        assert (seen == wanted).all() and rewards == pytest.approx(wanted_rewards, abs=1e-5)
        assert [own["TimeLimit.truncated"] for own in infos] == truncated.tolist()
        assert [own["price"] for own in infos] == info["price"].tolist()
        assert ["episode" in own for own in infos] == ended.tolist() == (terminated | truncated).tolist()
        assert all((infos[i]["terminal_observation"] == info["final_obs"][i]).all() for i in np.flatnonzero(ended))
        cut_short += truncated.sum()
    assert cut_short


def test_a_policy_applies_the_models_normalisation_and_refuses_what_it_cannot_repeat(tmp_path):
    lanes = BiddingVecEnv(lots())
    normalised = VecNormalize(lanes)
    model = PPO("MlpPolicy", normalised, n_steps=8, seed=0).learn(320)
    by_hand = lanes.policy(lambda rows: model.predict(normalised.normalize_obs(rows), deterministic=True)[0])
    raw = lanes.policy(lambda rows: model.predict(rows, deterministic=True)[0])
    own, wanted, wrong = (policy.predict(observations())[0] for policy in (lanes.policy(model), by_hand, raw))
    assert (own == wanted).all() and (own != wrong).any()
    model.save(tmp_path / "model")
    with pytest.raises(InputError, match="VecNormalize"):
        lanes.policy(PPO.load(tmp_path / "model"))
    with pytest.raises(InputError, match=r"lanes\.policy\(model\)"):
        compare(SCENARIO, {"bare": model}, episodes=2, bounds=["lp"])
    with pytest.raises(InputError, match="BiddingVecEnv"):
        BiddingVectorEnv(lots()).policy(model)
    with pytest.raises(InputError, match="stacked frames"):
        lanes.policy(PPO("MlpPolicy", VecFrameStack(lanes, 2), n_steps=8))


@pytest.mark.thorough
def test_a_saved_model_is_the_same_policy_in_another_process_and_runs_at_another_site(tmp_path):
    lanes = BiddingVecEnv(gym.make_vec("EVChargingSite-v0", 8, site="workplace"), cap=30)
    model = PPO("MlpPolicy", lanes, n_steps=64, seed=0).learn(1)
    model.save(tmp_path / "model")
    program = f"""
import gymnasium as gym, stable_baselines3 as sb3, baselines, ev_bandit_env
lanes = baselines.BiddingVecEnv(gym.make_vec("EVChargingSite-v0", 1, site="garage"), cap=30)
policies = dict(mine=lanes.policy(sb3.PPO.load("model")))
print(baselines.backtest("garage", policies, **{WEEK}, hindsight=False).table.loc["mine", "profit"])
"""
    printed = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, check=True).stdout
    row = backtest("garage", {"mine": lanes.policy(model)}, **WEEK, hindsight=False).table.loc["mine"]
    assert float(printed) == pytest.approx(row["profit"]) and 25 < row["peak_kw"] < 32


def test_the_agent_bids_as_its_torch_model_does():
    learner = scenario_learner(SCENARIO, TrainSettings(net="bids", lanes=3, steps=144))
    learner.run_stage()
    served = learner.agent().predict(observations())[0]
    assert served.any() and (served == learner.env.policy(learner.model).predict(observations())[0]).all()


@pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")
@pytest.mark.parametrize(("problem", "dates"), [(SCENARIO, {}), thorough("workplace", WEEK | {"days": 1})])
def test_a_run_resumes_to_the_same_agent_which_opens_from_its_file(problem, dates, tmp_path, monkeypatch):
    settings = TrainSettings(net="bids", lanes=4, rollout_slots=48, steps=384, checkpoint_steps=192)
    whole = train(problem, settings, **dates, output=tmp_path / "whole")
    save = Checkpoint.save

    def save_and_stop(checkpoint, folder):
        save(checkpoint, folder)
        if len(checkpoint.curve) == 2:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "save", save_and_stop)
    with pytest.raises(KeyboardInterrupt):
        train(problem, settings, **dates, output=tmp_path / "broken")
    train(problem, settings, **dates, output=tmp_path / "broken", resume=True)
    file = tmp_path / "whole" / "agent.npz"
    assert file.read_bytes() == (tmp_path / "broken" / "agent.npz").read_bytes()
    assert whole.curve["steps"].tolist() == [0, 192, 384] and whole.curve.iloc[:, 2].nunique() == 3
    assert json.loads(zipfile.ZipFile(file).read("agent.json"))["format"] == 4
    pickle.loads(pickle.dumps(load_agent(file))).save(tmp_path / "again.npz")
    assert (tmp_path / "again.npz").read_bytes() == file.read_bytes()


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"projection": "random"}, "no projection"), ({"lanes_per_seed": 2}, "in groups"), ({"batch_size": 7}, "divide")],
)
def test_settings_that_bids_cannot_use_are_refused(changes, message):
    with pytest.raises(InputError, match=message):
        scenario_learner(SCENARIO, replace(TrainSettings(net="bids"), **changes))


@pytest.mark.thorough
def test_a_short_run_of_stock_ppo_beats_the_whittle_index():
    agent = train(SCENARIO, TrainSettings(net="bids", steps=100_000)).agent
    lead = compare(SCENARIO, {"bids": agent, "whittle": "whittle"}, bounds=["lp"]).difference("bids", "whittle")
    assert lead.mean > lead.ci95


@pytest.mark.thorough
@pytest.mark.parametrize("name", ["bids-ppo", "bids-a2c"])
def test_the_suites_bidders_keep_to_the_budget_and_pass_a_constant_bid(name):
    """That scores 32."""
    protocol = {"suite": "ev-bandit-2", "split": "validation", "steps": 50_000, "seeds": 1, "jobs": 1}
    (run,) = benchmark([name], ["workplace-truth"], **protocol).runs.to_dict("records")
    assert 45_000 < run["steps"] <= 50_000 and run["score"] > 50


def test_a_policy_that_was_made_for_another_limit_is_scored_with_a_warning():
    bidding = BiddingVecEnv(lots()).policy(lambda rows: np.ones(len(rows)))
    for policy in (bidding, make_policy("llf", SCENARIO)):
        with pytest.warns(UserWarning, match="made for at most 5 chargers on, and is scored with 8"):
            compare(SCENARIO.replace(max_active=8), {"mine": policy}, episodes=2, bounds=["lp"])


@pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")
def test_stored_agents_of_format_4_earn_what_they_did(pytestconfig):
    stored = pytestconfig.rootpath / "tests" / "stored"
    at_a_site = backtest(
        "campus", {"mine": load_agent(stored / "site-bids-format-4.npz")}, "2025-05-05", "2025-05-07", hindsight=False
    )
    on_a_lot = compare(SCENARIO, {"mine": load_agent(stored / "lot-bids-format-4.npz")}, episodes=2, bounds=["lp"])
    assert at_a_site.table.loc["mine", "profit"] == pytest.approx(327.90, abs=0.05)
    assert on_a_lot.returns["mine"].mean() == pytest.approx(33.68, abs=0.05)
