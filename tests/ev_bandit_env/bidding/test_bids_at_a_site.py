import math

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from cases import first_few
from sites_for_tests import episode, log_of, random_real_site, random_site, series_of, small_site

from baselines.site.playing.generated_play import episode_profits
from baselines.site.policies.controller import Controller
from ev_bandit_env import BiddingVectorEnv, InputError, Site
from ev_bandit_env.bidding.caps import usual_caps

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")]

DEMAND_CHARGE = {"energy": [{"price": 0.1}], "demand": [{"price": 1}]}


def lanes_of(site, sites=1, days="all", **options):
    return BiddingVectorEnv(gym.make_vec("EVChargingSite-v0", sites, site=site, days=days), **options)


def wait_for_an_ev(lanes):
    observations, _ = lanes.reset(seed=0)
    while not observations.any():
        observations, *_ = lanes.step(np.zeros(lanes.num_envs))


def wavy(rows):
    """A bidder that depends on every feature."""
    return np.sin(rows @ np.arange(1.0, rows.shape[1] + 1) / 9)


def eager(rows):
    return np.full(len(rows), 0.9)


def played(site, bidder, **options):
    """The infos of the policy's one episode."""
    policy = lanes_of(site, **options).policy(bidder)

    def act(env):
        controller = Controller(policy, env)
        return lambda: controller.predict()[0]

    return episode(site, act)[-1]


def test_the_price_rises_until_the_limit_holds():
    """Bids of 0.60 and 0.62 of a worth of 0.5. At 0.61, the ramps give 4.375 and 5.625 of the 10 kW."""
    site = small_site((1, 2, 9, "a"), (1, 2, 9, "b"), limit_kw=10, unmet_penalty=0, knows="nothing")
    lanes = lanes_of(site, lanes=2)
    wait_for_an_ev(lanes)
    _, _, terminated, _, info = lanes.step(np.array([0.2, 0.24]))
    assert info["price"] == pytest.approx([0.305, 0.305], rel=1e-4) and terminated.all()
    assert info["plain_reward"] == pytest.approx((0.5 - 0.305) * np.array([4.375, 5.625]) / (2 * 0.5), rel=1e-3)


def test_an_ev_that_fills_up_pays_the_toll_on_the_rest_of_its_offer():
    """Equal bids of 0.3 get 5 kW each at that price, which is 0.2 over the tariff's. One EV wants only 2 kWh."""
    site = small_site((1, 2, 2, "a"), (1, 2, 9, "b"), limit_kw=10, unmet_penalty=0, knows="nothing")
    lanes = lanes_of(site, lanes=2)
    wait_for_an_ev(lanes)
    plain_reward = lanes.step(np.full(2, 0.2))[-1]["plain_reward"]
    assert plain_reward == pytest.approx([(0.5 - 0.3) * 2 - 0.2 * 3, (0.5 - 0.3) * 5], rel=1e-3)


def test_an_ev_that_bids_under_the_tariff_gets_nothing_and_one_over_it_pays_the_tariff():
    lanes = lanes_of(small_site((1, 2, 9, "a"), (1, 2, 9, "b"), unmet_penalty=0, knows="nothing"), lanes=2)
    wait_for_an_ev(lanes)
    info = lanes.step(np.array([-0.8, 0.0]))[-1]
    assert info["price"] == pytest.approx([0.1, 0.1]) and info["plain_reward"] == pytest.approx([0, 0.4 * 9])


@pytest.mark.parametrize(
    ("cap", "peak_kw"), [(6, 6), (np.array([7]), 7), (lambda now: [now.layout.most_kw / 4], 5), (math.inf, 20)]
)
def test_the_market_fills_the_cap_and_no_more(cap, peak_kw):
    site = small_site((1, 9, 60, "a"), (2, 9, 60, "b"), tariff=DEMAND_CHARGE)
    assert played(site, eager, cap=cap)["site_kw"].max() == pytest.approx(peak_kw, rel=1e-4)


def test_the_default_cap_is_the_power_that_just_serves_a_steady_log():
    """Each day brings 40 kWh in 10 hours. A kW more than 4 earns nothing, and a kW less loses 4 a day."""
    rows = [(24 * day + 8, 24 * day + 18, 20, name) for day in range(20) for name in "ab"]
    site = small_site(*rows, tariff=DEMAND_CHARGE, knows="nothing")
    env = gym.make("EVChargingSite-v0", site=site, days=3)
    env.reset(options={"start": "2025-06-16"})
    controller = Controller(lanes_of(site).policy(eager), env)
    peak_kw = max(env.step(controller.predict()[0])[-1]["site_kw"] for _ in range(48))
    assert peak_kw == pytest.approx(4, abs=0.35)
    assert played(site, eager)["site_kw"].max() == 20  # with no past, there is no cap


def test_the_default_cap_follows_the_building_of_the_last_two_weeks():
    """The same EVs need 4 kW beside a building that has fallen from 30 kW to 10."""
    rows = [(24 * day + 8, 24 * day + 18, 20, name) for day in range(45) for name in "ab"]
    site = small_site(*rows, tariff=DEMAND_CHARGE, base_load=series_of([30] * 24 * 20 + [10] * 24 * 26))
    env = gym.make("EVChargingSite-v0", site=site, days=3).unwrapped
    env.reset(options={"start": "2025-07-10"})
    assert usual_caps(env.knowledge) == pytest.approx([14], abs=0.35)


@pytest.mark.parametrize("make", [random_site, random_real_site])
@pytest.mark.parametrize("seed", first_few(range(6), 2))
def test_what_the_market_offers_is_drawn_whole_until_the_ev_is_full(make, seed):
    """The env scales down offers that pass a limit, and rounds down those between two steps."""
    site = make(seed)
    env = gym.make("EVChargingSite-v0", site=site, days="all").unwrapped
    policy = lanes_of(site, cap=math.inf).policy(wavy)
    env.reset(seed=0)
    checked = 0
    done = False
    while not done:
        before = env.knowledge
        offered_kw = policy.decide(before)
        _, _, done, _, info = env.step(np.minimum(offered_kw / before.charger_kw, 1))
        after = env.knowledge
        goes_on = before.takes_more & after.takes_more & (after.hours_parked > before.hours_parked)
        steady = goes_on & (after.max_kw == before.max_kw)
        assert info["power"][steady] == pytest.approx(np.minimum(offered_kw, before.max_kw)[steady], abs=1e-4)
        checked += (offered_kw[steady] > 0).sum()
    assert checked > 20


@pytest.mark.parametrize("make", [random_site, random_real_site])
def test_the_shaped_and_plain_returns_differ_by_the_same_whatever_is_bid(make):
    def returns(bidder):
        lanes = lanes_of(make(0), lanes=12)
        observations, _ = lanes.reset(seed=0)
        totals = np.zeros(2)
        slot = -1
        while slot < lanes.envs.batch_knowledge.slot[0]:
            slot = lanes.envs.batch_knowledge.slot[0]
            observations, rewards, _, _, info = lanes.step(bidder(observations))
            assert observations in lanes.observation_space
            totals += rewards.sum(), info["plain_reward"].sum()
        return totals

    (shaped, plain), (other_shaped, other_plain) = returns(wavy), returns(eager)
    assert abs(plain - other_plain) > 5
    assert shaped - plain == pytest.approx(other_shaped - other_plain, rel=1e-4)


@pytest.mark.parametrize(("knows", "is_told"), [("nothing", False), ("stated", False), ("truth", True)])
def test_no_hidden_departure_or_energy_reaches_an_observation(knows, is_told):
    def seen(leaves, kwh, later):
        log = log_of((1, leaves, kwh, "a", 8, 30), (later, 20, 5, "b", 20, 5))
        lanes = lanes_of(small_site(sessions=log, knows=knows, limit_kw=4, tariff=DEMAND_CHARGE), lanes=2)
        wait_for_an_ev(lanes)
        return np.array([lanes.step(np.full(2, 0.5))[0] for _ in range(4)])

    first = seen(7, 25, later=10)
    assert first.any() and (first != seen(12, 50, later=15)).any() == is_told


def test_weeks_side_by_side_earn_what_they_earn_one_by_one():
    class OneByOne:
        def __init__(self, policy):
            self.decide = policy.decide
            self.reset = policy.reset

    site = Site.load("campus")
    options = {"site": site, "sessions": "generated", "start": "2025-05-05", "end": "2025-05-09", "days": 2}
    policy = lanes_of(small_site((1, 2, 9, "a"))).policy(wavy)
    together = episode_profits(policy, options, range(3))
    assert together == pytest.approx(episode_profits(OneByOne(policy), options, range(3)), rel=1e-5)
    assert pd.Series(together).nunique() == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cap": -1}, "cap must"),
        ({"cap": lambda now: [1, 2]}, "one for each of the 1"),
        ({"cap": "high"}, "cap must"),
        ({"lanes": 0}, "lanes must"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        lanes_of(small_site((1, 2, 9, "a"), tariff=DEMAND_CHARGE), **options).reset(seed=0)


def test_a_cap_that_could_never_hold_is_refused():
    with pytest.raises(InputError, match="this site has none"):
        lanes_of(small_site((1, 2, 9, "a")), cap=5).reset(seed=0)
