import gymnasium as gym
import numpy as np
import pytest
from sites_for_tests import random_site, series_of, small_site

from baselines import backtest, make_site_policy

NAN = float("nan")


def first_slots(name, site, slots=1):
    return backtest(site, [name], hindsight=False).schedule(name).to_numpy()[:slots].round(6).tolist()


def test_edf_and_llf_differ_as_their_names_say():
    site = small_site((0, 3, 10, "a"), (0, 5, 40, "b"), limit_kw=14, knows="truth")
    assert (first_slots("edf", site), first_slots("llf", site)) == ([[10, 4]], [[4, 10]])


def test_a_silent_driver_is_taken_to_stay_8_hours_and_one_that_outstays_its_word_is_urgent():
    def served(stated):
        return first_slots("edf", small_site((0, 12, 90, "a", NAN, NAN), (0, 12, 90, "b", stated, 5), limit_kw=10), 3)

    assert (served(7)[0], served(9)[0]) == ([0, 10], [10, 0])
    assert served(1) == [[0, 10]] * 3  # past its stated hour and energy, it is still served


def test_equal_share_fills_to_one_level_within_circuits_and_takes_turns_below_the_least_power():
    rows, circuit = [(0, 9, 60, name) for name in "abcd"], {"limit_kw": 4, "chargers": ["a", "b"]}
    assert first_slots("equal-share", small_site(*rows, limit_kw=20, circuits=[circuit])) == [[2, 2, 8, 8]]
    assert first_slots("equal-share", small_site(*rows, limit_kw=11, min_kw=4), 2) == [
        [5.5, 5.5, 0, 0],
        [0, 0, 5.5, 5.5],
    ]


def test_mpc_reaches_the_optimum_when_all_is_known_from_the_start():
    random = np.random.default_rng(0)
    rows = [(0, random.integers(4, 20), random.uniform(5, 35), name) for name in "abcdef"]
    tariff = {"energy": [{"price": 0.1}], "demand": [{"price": 20}, {"price": 9, "hours": "03:00-09:00"}]}
    prices = series_of(random.normal(50, 150, 24), "MWh")
    site = small_site(*rows, knows="truth", limit_kw=25, tariff=tariff, prices=prices, published="13:00")
    profit = backtest(site, ["mpc", "llf"]).table["profit"]
    assert profit["mpc"] == pytest.approx(profit["hindsight"], rel=1e-3) and profit["llf"] < 0.8 * profit["mpc"]


def test_mpc_believes_the_driver():
    tariff = {"energy": [{"price": 0.3}, {"price": 0.1, "hours": "04:00-24:00"}]}
    assert backtest(small_site((0, 3, 10, "a", 8, 10), tariff=tariff), ["mpc"]).table.loc["mpc", "demand_met"] == 0


@pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")
def test_a_policy_on_a_vector_env_acts_in_each_lane_as_it_would_alone():
    options = {"site": random_site(0), "days": 2}
    both, one = gym.make_vec("EVChargingSite-v0", 2, **options), gym.make("EVChargingSite-v0", **options)
    policies = [make_site_policy("congestion", env) for env in (both, one)]
    both.reset(seed=3), one.reset(seed=4)
    for _ in range(40):
        together, alone = (policy.predict()[0] for policy in policies)
        np.testing.assert_equal(together[1], alone)
        both.step(together), one.step(alone)
