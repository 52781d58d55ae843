"""The kernel with real cars and wiring."""

import copy
import json

import gymnasium as gym
import numpy as np
import pytest
from sites_for_tests import MADE_UP, episode, log_of, random_real_site, random_site, series_of, small_site

from ev_bandit_env.site.cars.taper import deliverable_kwh

ID = "EVChargingSite-v0"
pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")
ACN_SIM = json.loads((MADE_UP.parents[2] / "taper.json").read_text())
THREE_PHASES = {"kw": 11.04, "volts": 230, "lines": "L1 L2 L3"}


def three_cars(columns=None, **changes):
    log = log_of(*((0, 9, 60, name) for name in "abc")).assign(**columns or {})
    env = gym.make(ID, site=small_site(sessions=log, from_log=bool(columns), **changes))
    env.reset()
    return env


def on_lines(*lines):
    return [{"chargers": [name], "lines": own} for name, own in zip("abc", lines, strict=True)]


@pytest.mark.parametrize("case", ACN_SIM["cases"])
def test_taper_is_that_of_acn_sims_two_stage_battery(case):
    hours = case["slot_minutes"] / 60 * np.arange(1, len(case["kw"]) + 1)
    room_kwh = case["battery_kwh"] * (1 - case["arrival_soc"])
    log = log_of((0, hours[-1], room_kwh, "a")).assign(battery_kwh=case["battery_kwh"], arrival_soc=case["arrival_soc"])
    site = small_site(
        sessions=log,
        kw=ACN_SIM["max_kw"],
        slot_minutes=case["slot_minutes"],
        from_log=True,
        taper_from=ACN_SIM["taper_from"],
    )
    infos = episode(site, lambda env: lambda: [case["offer_kw"] / ACN_SIM["max_kw"]])[3]
    assert infos["ev_kw"][: len(hours)].tolist() == pytest.approx(case["kw"], abs=2e-6)
    tau = (1 - ACN_SIM["taper_from"]) * case["battery_kwh"] / ACN_SIM["max_kw"]
    in_all = deliverable_kwh(case["offer_kw"], hours, tau, room_kwh)
    assert in_all == pytest.approx(np.cumsum(case["kw"]) * hours[0], abs=1e-5)


@pytest.mark.parametrize(
    ("columns", "changes", "action", "power"),
    [
        # A request is cut to what the car takes before the limit counts it.
        ({"max_kw": [2, 3, 50]}, {"limit_kw": 15}, [1, 1, 1], [2, 3, 10]),
        # One current on all phases: 8 A, 8 A, and under 6 A
        ({"phases": [1, 2, 1]}, {**THREE_PHASES, "min_kw": 4.14}, [0.5, 0.5, 0.37], [1.84, 3.68, 0]),
        (
            {"phases": [1, 3, 3]},
            {**THREE_PHASES, "min_kw": 4.14, "step_kw": 0.69},
            [0.49, 0.49, 1],
            [1.61, 4.83, 11.04],
        ),
        # Steps are rounded down, after a limit too. A car may take less than a step, or than the least power.
        ({}, {"min_kw": 2, "step_kw": 2, "limit_kw": 21}, [1, 1, 1], [6, 6, 6]),
        ({"max_kw": [5, 5, 1]}, {"min_kw": 2, "step_kw": 2}, [0.49, 0.5, 0.1], [4, 5, 1]),
        # No pauses: as far as the limits allow, before chargers that may pause, and the larger request first
        ({}, {"min_kw": 2, "pauses": False}, [0, 0.1, 0.5], [2, 2, 5]),
        ({}, {"min_kw": 2, "pauses": False, "limit_kw": 5}, [0.2, 0, 0.5], [2, 0, 3]),
        ({}, {"min_kw": 2, "kinds": [{"chargers": "a", "pauses": False}], "limit_kw": 3}, [0, 1, 1], [2, 0, 0]),
        # L1 carries 32 A, so its two EVs are halved. The one on L2 is left alone.
        (
            {},
            {"kw": 3.68, "volts": 230, "kinds": on_lines("L1", "L1", "L2"), "limit_amps": 16},
            [1] * 3,
            [1.84, 1.84, 3.68],
        ),
        # Three equal loads between the lines put sqrt(3) times their current on each.
        (
            {},
            {"volts": 200, "kinds": on_lines("L1-L2", "L2-L3", "L3-L1"), "limit_amps": 50 * 3**0.5},
            [1, 1, 1],
            [10, 10, 10],
        ),
        ({}, {"volts": 200, "kinds": on_lines("L1-L2", "L3-L1", "L1-L2"), "limit_amps": 25 * 7**0.5}, [1] * 3, [5] * 3),
        # The building takes 10 A of each line, and solar gives 5 back.
        (
            {"phases": [1, 1, 1]},
            {**THREE_PHASES, "limit_amps": 20, "base_load": series_of([6.9] * 24), "solar": series_of([3.45] * 24)},
            [1, 1, 1],
            [1.15] * 3,
        ),
        ({}, {**THREE_PHASES, "limit_amps": 20, "base_load": series_of([15] * 24)}, [1, 1, 1], [0, 0, 0]),
    ],
)
def test_one_slot_worked_out_by_the_rules(columns, changes, action, power):
    assert three_cars(columns, **changes).step(np.float32(action))[4]["power"] == pytest.approx(power, abs=1e-5)


def test_a_policy_sees_each_cars_power_and_phases_but_only_where_the_site_has_cars():
    columns = {
        "max_kw": [3, 22, 11.04],
        "phases": [1, 2, 3],
        "battery_kwh": [100, 100, 80],
        "arrival_soc": [0, 0, 0.25],
    }
    env = three_cars(columns, **THREE_PHASES, taper_from=0.25, knows="nothing")
    observation = env.step([0, 0, 1])[0]
    now = env.unwrapped.knowledge
    tapered_kw = 11.04 * np.exp(-11.04 / 60)
    assert now.max_kw == pytest.approx([3, 7.36, tapered_kw])
    assert now.charger_kw == pytest.approx([3.68, 7.36, 11.04])
    assert now.phases.tolist() == [1, 2, 3]
    assert observation[-6:] == pytest.approx([*now.max_kw / 11.04, 1 / 3, 2 / 3, 1])
    without_cars = three_cars(**THREE_PHASES)
    assert without_cars.observation_space.shape == (len(observation) - 6,)
    assert without_cars.unwrapped.knowledge.max_kw.tolist() == [11.04] * 3
    for _ in range(8):
        observation = env.step([0, 0, 0])[0]
    assert not observation[-6:].any() and not env.unwrapped.knowledge.max_kw.any()


def test_stays_that_follow_one_another_within_a_slot_share_their_plug_and_others_do_not():
    in_turn = [(0, 0.3, 3, "a"), (0.3, 0.6, 2, "a"), (0.7, 3, 20, "a")]
    side_by_side = [(0, 0.5, 5, "b"), (0.4, 3, 20, "b")]
    infos = episode(small_site(*in_turn, *side_by_side), lambda env: lambda: np.ones(5))[3]
    np.testing.assert_allclose(np.stack(infos["power"][:2]), [[3, 2, 5, 5, 10], [0, 0, 10, 0, 10]])


@pytest.mark.parametrize("seed", range(4))
def test_the_kernel_for_real_cars_agrees_with_the_one_for_ideal_cars(seed):
    def run(site):
        random = np.random.default_rng(0)
        return episode(site, lambda env: lambda: random.random(env.action_space.shape))

    ideal = run(random_site(seed))
    real = run(random_site(seed).replace(mix=[{"share": 1}]))
    np.testing.assert_allclose(real[0][:, : ideal[0].shape[1]], ideal[0], atol=1e-6)
    np.testing.assert_allclose(np.stack(real[3]["power"]), np.stack(ideal[3]["power"]), atol=1e-9)


def test_lanes_with_real_cars_equal_single_envs_and_survive_a_copy():
    options = {"site": random_real_site(2), "days": 1}
    native = gym.make_vec(ID, 3, **options)
    plain = gym.make_vec(ID, 3, "sync", **options)
    np.testing.assert_equal(native.reset(seed=5)[0], plain.reset(seed=5)[0])
    native.action_space.seed(0)
    for slot in range(450):
        action = native.action_space.sample()
        np.testing.assert_equal(native.step(action)[:4], plain.step(action)[:4])
        if slot == 70:
            native = copy.deepcopy(native)
