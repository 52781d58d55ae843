from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from cases import first_few, thorough
from sites_for_tests import random_real_site, random_site
from stable_baselines3 import PPO

from baselines import TrainSettings, backtest, load_agent, train
from baselines.site.playing.generated_play import episode_profits
from baselines.site.playing.rollout import predictor_and_env
from baselines.site.registry import MAKERS
from ev_bandit_env import Site

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")]

BIDDER = Path(__file__).parents[3] / "stored" / "site-bids-format-4.npz"
SHIPPED = MAKERS | {"bids": lambda: load_agent(BIDDER)}


def played(site, make, start, slots):
    """What a policy saw and did in each slot, and the env at the end."""
    env = gym.make("EVChargingSite-v0", site=site, start=start, days="all")
    policy, env = predictor_and_env(make(), env)
    observation, _ = env.reset()
    steps = []
    for _ in range(slots):
        action, _ = policy.predict(observation)
        steps.append(np.append(observation, action))
        observation, *_ = env.step(action)
    return np.array(steps), env.unwrapped


class Compact:
    """It stands for the agents that read the compact observation, and sets a total by all of it."""

    action_form = "total"
    observation_form = "compact"

    def predict(self, observation):
        return np.sin([observation.sum()]), None


@pytest.mark.parametrize("name", [*SHIPPED, "compact"])
@pytest.mark.parametrize("seed", first_few([0, 2, 3, 5], 2))
def test_this_slots_load_and_what_a_short_changed_driver_wanted_change_nothing(name, seed):
    make = SHIPPED.get(name, Compact)
    site = (random_real_site if seed % 4 == 2 else random_site)(seed, days=8).replace(sensing="real")
    site = site.replace(taper_from=None, limit_kw=22)
    start = site.sessions["arrival"].iloc[0].normalize() + pd.DateOffset(days=4)
    slots = 60 * 60 // site.slot_minutes
    steps, env = played(site, make, start, slots + 3)

    now = start + pd.Timedelta(hours=60)
    ended = env.knowledge.past_sessions()
    log = site.sessions
    slot = pd.Timedelta(minutes=site.slot_minutes)
    came = env.knowledge.time + pd.TimedeltaIndex(ended.arrives * slot)
    short = set(zip(came[~ended.full], ended.connector[~ended.full], strict=True))
    places = zip(log["arrival"].dt.tz_convert("UTC").dt.floor(slot), site.records.stays.connector, strict=True)
    is_short = np.array([place in short for place in places])
    series = {key: getattr(site, key).mask(lambda own: own.index >= now, 3) for key in ("base_load", "solar")}
    changed = site.replace(sessions=log.assign(energy_kwh=log["energy_kwh"] + 25 * is_short), **series)

    other_steps, _ = played(changed, make, start, slots + 3)
    np.testing.assert_equal(steps[: slots + 1], other_steps[: slots + 1])
    assert is_short.sum() > 3 and (steps[slots + 1] != other_steps[slots + 1]).any()
    if name == "congestion":  # the same changes do reach it under ideal sensing
        ideal = (played(own.replace(sensing="ideal"), make, start, slots)[0] for own in (site, changed))
        assert not np.array_equal(*ideal)


@pytest.mark.parametrize(
    ("name", "month"),
    [
        ("office", "2025-05"),
        thorough("campus", "2025-05"),
        thorough("workplace", "2025-07"),
        thorough("garage", "2025-07"),
    ],
)
def test_congestion_loses_under_three_points_and_beats_equal_shares_at_any_limit(name, month):
    site = Site.load(name)
    ideal = backtest(site, ["congestion"], month, month).table

    def profit(policy, **changes):
        real = site.replace(sensing="real", **changes)
        return backtest(real, [policy], month, month, hindsight=False).table.loc[policy, "profit"]

    own = profit("congestion")
    limits = ideal.loc["congestion", "peak_kw"] * np.arange(0.8, 1.31, 0.05)
    best_equal = max(profit("equal-share", limit_kw=limit) for limit in limits)
    assert own > ideal.loc["congestion", "profit"] - 0.03 * ideal.loc["hindsight", "profit"] and own > best_equal


def test_a_bidder_earns_the_same_side_by_side_as_one_by_one():
    class OneByOne:
        decide = load_agent(BIDDER).decide

    options = {
        "site": Site.load("campus").replace(sensing="real"),
        "sessions": "generated",
        "start": "2025-05-05",
        "days": 2,
    }
    together = episode_profits(load_agent(BIDDER), options, range(2))
    assert together == pytest.approx(episode_profits(OneByOne(), options, range(2)), rel=1e-5)


def test_a_model_of_either_sensing_runs_under_real():
    site = random_site(0, days=2).replace(sensing="real")
    for sensing in ("ideal", "real"):
        env = gym.make("EVChargingSite-v0", site=site, sensing=sensing, action_form="total", observation_form="compact")
        model = PPO("MlpPolicy", env, seed=0)
        assert backtest(site, {"mine": model}, hindsight=False).table.loc["mine", "delivered_kwh"] > 0


@pytest.mark.thorough
@pytest.mark.parametrize(
    "settings",
    [
        TrainSettings(steps=20_000),
        TrainSettings(net="bids", lanes=4, steps=512),
        TrainSettings(net="mlp", lanes=8, batch_size=8, steps=4096),
    ],
)
def test_each_agent_trains_under_it(settings):
    site = Site.load("office").replace(sensing="real")
    agent = train(site, settings, start="2025-04-07", end="2025-04-11", days=1).agent
    assert (
        backtest(site, {"mine": agent}, "2025-05-05", "2025-05-06", hindsight=False).table.loc["mine", "demand_met"]
        > 0.3
    )
