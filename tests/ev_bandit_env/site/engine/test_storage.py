"""A battery, discharging cars, losses and carbon in the env, against traces that are worked out by hand."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from cases import first_few
from gymnasium.utils.env_checker import check_env
from sites_for_tests import random_storage_site, series_of, small_site

from baselines import Setpoints, backtest
from ev_bandit_env import InputError, Site

pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")
ID = "EVChargingSite-v0"
BATTERY = {"kwh": 18, "kw": 10, "efficiency": 0.81, "wear_price": 0.03}  # 0.9 each way
DISCHARGING = {"kw": 4, "efficiency": 0.8, "wear_price": 0.05, "lend_kwh": 3}


def building(*kw):
    return series_of([*kw, *[kw[-1]] * (48 - len(kw))])


def steps(site, *actions, **options):
    """The `info` of each, from midnight, as lists by key."""
    env = gym.make(ID, site=site, days=1, **options).unwrapped
    env.reset(seed=0)
    infos = [env.step(np.array(action, float))[-1] for action in actions]
    return {key: pytest.approx(np.hstack([info[key] for info in infos]).tolist()) for key in infos[0]}


def test_a_battery_stops_when_it_is_full_or_empty_and_never_exports():
    site = small_site((20, 21, 1, "a"), battery=BATTERY, base_load=building(5, 5, 5, 4, 30, 30))
    info = steps(site, [0, 1], [0, 0.5], [0, 1], [0, -1], [0, -1], [0, -1])
    assert info["battery_kw"] == [10, 5, 5, -4, -10, -2.2]
    assert info["stored_kwh"] == [9, 13.5, 18, 18 - 4 / 0.9, 18 - 14 / 0.9, 0]
    assert info["site_kw"] == [15, 10, 10, 0, 20, 27.8]
    assert info["energy_cost"] == [1, 0.5, 0.5, -0.4, -1, -0.22]
    assert info["wear_cost"] == [0, 0, 0, 0.12, 0.3, 0.066]


def test_storage_may_export_so_much_and_solar_is_never_curtailed():
    site = small_site((20, 21, 1, "a"), battery=BATTERY, storage_export_kw=5, solar=building(0, 0, 0, 3, 8))
    assert steps(site, [0, 1], [0, 1], [0, -1], [0, -1], [0, -1])["site_kw"] == [10, 10, -5, -5, -8]


def test_the_battery_holds_the_grids_limit_before_any_ev_is_scaled_down():
    site = small_site((2, 9, 60, "a"), battery=BATTERY, limit_kw=6, base_load=building(0, 0, 2))
    info = steps(site, [0, 1], [0, 1], [1, 1], [1, 1], [1, 1])
    assert info["battery_kw"] == [6, 6, -6, -3.72, 0]  # 12 kWh in is 9.72 out
    assert info["power"] == [0, 0, 10, 7.72, 4]


@pytest.mark.parametrize("sensing", ["ideal", "real"])
@pytest.mark.parametrize(
    ("asked", "battery_kw", "ev_kw"),
    [
        ({"battery_kw": 8, "battery_cap_kw": 18}, 3, 10),
        ({"battery_kw": 8, "battery_cap_kw": 11}, -4, 10),
        ({"battery_kw": 8, "cap_kw": 17}, 2, 10),
        ({"battery_kw": 8, "cap_kw": 12}, 0, 7),
        ({"battery_kw": -2, "cap_kw": 12}, -2, 9),
        ({"battery_cap_kw": 13, "cap_kw": 9}, -2, 6),
        ({"battery_cap_kw": 2, "cap_kw": 2}, -8.1, 5.1),
    ],
)
def test_the_two_caps_act_in_turn(sensing, asked, battery_kw, ev_kw):
    class Fixed:
        def decide(self, now):
            if now.time.hour == 0:
                return Setpoints(np.zeros(1), battery_kw=10)
            return Setpoints(now.max_kw, **asked)

    site = small_site((1, 9, 60, "a"), battery=BATTERY, base_load=building(0, 5), sensing=sensing)
    result = backtest(site, {"mine": Fixed()}, hindsight=False)
    assert (result.battery("mine")["kw"].iloc[1], result.power["mine"].iloc[1]) == pytest.approx((battery_kw, ev_kw))


def test_a_car_lends_down_to_its_floor_and_pays_on_the_net():
    site = small_site((0, 5, 6, "a"), discharging=DISCHARGING, efficiency=0.5, base_load=building(9), unmet_penalty=0.2)
    info = steps(site, [-1], [-1], [1], [-1], [0.1])
    assert info["power"] == [-2.4, 0, 9, -4, 1]
    assert info["ev_kw"] == [-1.2, 0, 18, -2, 2]
    assert info["revenue"] == [-1.5, 0, 4.5, -2.5, 0.5]
    assert info["wear_cost"] == [0.12, 0, 0, 0.2, 0]
    assert info["penalty"] == [0, 0, 0, 0, 0.2 * 4]


def test_a_circuit_holds_for_each_direction_apart_and_counts_the_losses():
    rows = [(0, 5, 30, name) for name in "abcd"]
    circuits = [{"chargers": ["*"], "limit_kw": 5}]
    site = small_site(*rows, discharging={"lend_kwh": 20}, efficiency=0.8, circuits=circuits, base_load=building(50))
    assert steps(site, [1, 1, -1, -1])["power"] == [2, 2, -3.125, -3.125]


def test_a_battery_relieves_the_lines_as_a_smaller_building_would():
    site = small_site((2, 9, 60, "a"), battery=BATTERY, kw=6.9, volts=230, lines="L1 L2 L3", limit_amps=5)
    assert steps(site, [0, 1], [0, 1], [1, 0])["battery_kw"] == [3.45, 3.45, -3.45]


def test_a_total_below_minus_one_discharges():
    site = small_site((0, 5, 6, "a"), discharging=DISCHARGING | {"lend_kwh": 20}, base_load=building(9))
    assert steps(site, [-2], [-1.5], [-1], [1], action_form="total")["power"] == [-4, -2, 0, 10]


def test_carbon_is_on_what_is_added_to_the_import():
    carbon = series_of([400] * 48, "g/kWh")
    site = small_site((0, 5, 30, "a"), solar=building(0, 6, 20), carbon=carbon, carbon_price=0.5)
    info = steps(site, [1], [1], [1])
    assert info["carbon_kg"] == [4, 1.6, 0] and info["carbon_cost"] == [2, 0.8, 0]


@pytest.mark.parametrize(("sensing", "seen"), [("ideal", 0.3), ("real", 0.2)])
def test_no_later_intensity_is_known(sensing, seen):
    def after_two_steps(later):
        site = small_site((0, 5, 30, "a"), carbon=series_of([0.1, 0.2, 0.3, *[later] * 45], "kg/kWh"), sensing=sensing)
        env = gym.make(ID, site=site, days=1).unwrapped
        env.reset(seed=0)
        observation, *_ = [env.step(np.ones(1)) for _ in range(2)][-1]
        return [env.knowledge.carbon, *np.nan_to_num(env.knowledge.past_carbon(1)), *observation]

    assert after_two_steps(0.4) == after_two_steps(0.9) and after_two_steps(0.4)[0] == seen


def test_which_cars_discharge_depends_on_each_session_alone():
    rows = [(24 * day + 8, 24 * day + 12, 5, name) for day in range(100) for name in "abcd"]

    def drawn(rows):
        site = small_site(*rows, discharging={"share": 0.3, "chargers": ["a", "b", "c"]})
        return gym.make(ID, site=site).unwrapped._lanes.model.sessions["discharge_kw"] > 0

    assert not drawn(rows)[3::4].any() and drawn(rows).sum() == pytest.approx(90, abs=20)
    assert (drawn([(came, left + 1, 7, name) for came, left, _, name in rows[40:]]) == drawn(rows)[40:]).all()


def test_the_spaces_gain_only_what_the_site_has():
    plain = small_site((0, 5, 6, "a"), (0, 5, 6, "b"))
    site = plain.replace(battery=BATTERY, discharging={"chargers": ["b"]})
    env = gym.make(ID, site=site)
    assert env.action_space.low.tolist() == [0, -1, -1]
    assert env.observation_space.shape[0] == gym.make(ID, site=plain).observation_space.shape[0] + 2 + 1
    assert gym.make(ID, site=site, sensing="real").action_space.low.tolist() == [0, -1, 0, 0, -1]
    assert plain.replace(efficiency=1, storage_export_kw=5).digest == plain.digest != site.digest
    env.reset()
    for action, words in (
        ([-0.5, 0, 0], "from 0, or from -1 where"),
        ([0, 0, 2], "battery's power"),
        ([0, 0], "shape"),
    ):
        with pytest.raises(InputError, match=words):
            env.unwrapped.step(np.array(action))


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"battery": {"kwh": 100}}, "lacks 'kw'"),
        ({"battery": BATTERY | {"efficiency": 90}}, "battery.efficiency"),
        ({"battery": BATTERY | {"kwh": -1}}, "battery.kwh"),
        ({"efficiency": 0.07}, "chargers.efficiency"),
        ({"discharging": {"share": 30}}, "discharging.share"),
        ({"discharging": {"chargers": ["z*"]}}, "discharging.chargers"),
        ({"carbon_price": 0.1}, "Add .carbon."),
        ({"carbon": series_of([300] * 48, None)}, "names no unit"),
        ({"storage_export_kw": -1}, "storage_export_kw"),
    ],
)
def test_a_bad_setting_is_refused_by_name(changes, words):
    with pytest.raises(InputError, match=words):
        small_site((0, 5, 6, "a"), **changes)


@pytest.mark.parametrize(
    ("action_form", "observation_form"), [("share", "flat"), ("total", "compact"), ("priority", "dict")]
)
@pytest.mark.parametrize("sessions", ["log", "generated"])
def test_each_form_passes_the_checker_and_a_lane_replays_the_single_env(action_form, observation_form, sessions):
    forms = {"action_form": action_form, "observation_form": observation_form}
    options = {"site": Site.load("depot"), "days": 1, "sessions": sessions, "sensing": "real", **forms}
    env = gym.make(ID, **options).unwrapped
    with warnings.catch_warnings(action="ignore"):  # that the action's range is not symmetric
        check_env(env, skip_render_check=True)
    envs = gym.make_vec(ID, 3, **options)
    env.reset(seed=2)
    envs.reset(seed=0)
    envs.action_space.seed(0)
    for slot in range(96):
        if slot == 80:
            env = pickle.loads(pickle.dumps(copy.deepcopy(env)))
        actions = envs.action_space.sample()
        observation, reward, *_ = env.step(actions[2])
        observations, rewards, *_ = envs.step(actions)
        assert reward == rewards[2] and observation in env.observation_space
        np.testing.assert_equal(observation, list(gym.vector.utils.iterate(envs.observation_space, observations))[2])
    assert envs.batch_knowledge.stored_kwh[2] == env.knowledge.stored_kwh


@pytest.mark.parametrize("seed", first_few(range(30), 6))
def test_a_policys_caps_mean_the_same_in_the_env_and_outside_it(seed):
    """Under ideal sensing the caps are kept before the step, and under real sensing within it."""
    site = random_storage_site(seed).replace(from_log=False, taper_from=None)
    site = site.replace(kinds=[kind | {"pauses": True} for kind in site.kinds])
    site = site.replace(
        sessions=site.sessions.assign(energy_kwh=900.0)[site.records.follows == 0]
    )  # so all draw their offers

    class Fixed:
        def decide(self, now):
            random = np.random.default_rng(now.slot)
            kw = random.uniform(-1, 1, len(now.max_kw)) * now.charger_kw
            kw = np.where(now.can_discharge, kw, abs(kw))
            battery_kw = random.uniform(-40, 40) * (now.layout.battery is not None)
            return Setpoints(kw, random.uniform(5, 40), battery_kw, random.uniform(5, 40))

    ideal, real = (backtest(site.replace(sensing=own), {"mine": Fixed()}, hindsight=False) for own in ("ideal", "real"))
    assert ideal.table.loc["mine", "profit"] == pytest.approx(real.table.loc["mine", "profit"], abs=1e-3)


@pytest.mark.thorough
def test_many_lanes_take_single_floats_as_they_take_doubles():
    singles, doubles = (gym.make_vec("EVChargingSite-v0", 256, site="depot") for _ in range(2))
    for env in (singles, doubles):
        env.reset(seed=0)
    singles.action_space.seed(0)
    for _ in range(96):
        action = singles.action_space.sample()
        observation, reward, *_, info = singles.step(action)
        expected_observation, expected_reward, *_ = doubles.step(action.astype(float))
        assert (observation == expected_observation).all() and (reward == expected_reward).all()
    assert action.dtype == np.float32 and (info["power"] < 0).any()
