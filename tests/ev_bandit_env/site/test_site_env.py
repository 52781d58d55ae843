import copy
import os
import pickle
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from sites_for_tests import MONDAY, episode, random_site, series_of, small_site

from ev_bandit_env import InputError, Site

ID = "EVChargingSite-v0"
pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")


def everything(env):
    return lambda: np.ones(env.action_space.shape)


def test_a_day_worked_out_step_by_step():
    """Two 10 kW EVs behind a 12 kW limit. One day is a thirtieth of June, so the demand charge is 1 a kW."""
    site = small_site(
        (0, 3, 22, "a"),
        (1, 3, 20, "b"),
        limit_kw=12,
        unmet_penalty=0.25,
        base_load=series_of([1, 4, 13] + [0] * 21),
        solar=series_of([7] + [0] * 23),
        tariff={"energy": [{"price": 0.1}], "demand": [{"price": 30}], "export_price": 0.02},
    )
    _, _, rewards, infos = episode(site, everything)
    np.testing.assert_allclose(np.stack(infos["power"][:3]), [[10, 0], [4, 4], [0, 0]])
    # 0: 6 kW of the 10 would have been exported, and the import of 4 kW is a new peak.
    # 1: the peak rises from 4 to 12, but the building alone would have raised it to 4.
    # 2: the building alone passes the limit and sets the peak, 13, which refunds the EVs' 8.
    #    They leave 8 + 16 kWh short.
    assert rewards[:3] == pytest.approx([5 - 6 * 0.02 - 4 * 0.1 - 4, 4 - 0.8 - (8 - 4), 8 - 24 * 0.25])
    assert len(rewards) == 24 and not rewards[3:].any()
    assert infos["unmet_kwh"].sum() == pytest.approx(24)


@pytest.mark.parametrize(
    ("changes", "action", "power"),
    [
        ({"limit_kw": 9}, [1, 0.5, 0.3], [5, 2.5, 1.5]),
        ({"limit_kw": 15, "circuits": [{"limit_kw": 10, "chargers": ["a", "b"]}]}, [1, 1, 1], [3.75, 3.75, 7.5]),
        ({"min_kw": 4}, [0.39, 0.4, 0], [0, 4, 0]),
        ({"min_kw": 4, "limit_kw": 11}, [1, 0.5, 0.7], [6, 0, 5]),
        ({"min_kw": 10, "limit_kw": 29}, [1, 1, 1], [10, 10, 0]),
    ],
)
def test_requests_are_scaled_down_to_the_limits_and_kept_above_the_least_power(changes, action, power):
    env = gym.make(ID, site=small_site(*((0, 5, 30, name) for name in "abc"), **changes))
    env.reset()
    assert env.step(np.float32(action))[4]["power"] == pytest.approx(power, abs=1e-6)


def test_the_peak_is_a_mean_over_clock_windows_which_a_slot_may_straddle():
    tariff = {"energy": [{"price": 0}], "demand": [{"price": 30}], "demand_minutes": 15}
    _, _, _, infos = episode(small_site((1 / 6, 1, 2, "a"), kw=12, slot_minutes=10, tariff=tariff), everything)
    assert infos["demand_charge"].sum() == pytest.approx(4)  # 12 kW from 00:10 to 00:20 is 4 kW in each of two windows


def test_slots_after_the_spans_end_count_toward_its_last_month():
    tariff = {"energy": [{"price": 0}], "demand": [{"price": 30, "months": [6]}, {"price": 900, "months": [7]}]}
    site = small_site((28 * 24 + 23, 29 * 24 + 2, 10, "a"), tariff=tariff)
    _, _, _, infos = episode(site, lambda env: lambda: [float(env.unwrapped.knowledge.time.month == 7)])
    assert len(infos) == 26 and infos["demand_charge"].sum() == pytest.approx(10)


@pytest.mark.parametrize(("knows", "told"), [("truth", (4, 20)), ("stated", (1, -1)), ("nothing", (np.nan, np.nan))])
def test_the_observation_and_the_knowledge_hold_what_the_docs_say(knows, told):
    prices = series_of(np.arange(72) * 10, "MWh")
    tariff = {"energy": [{"price": 0.1}], "demand": [{"price": 30}]}
    site = small_site(
        (11, 16, 30, "a", 13, 9), knows=knows, prices=prices, published="13:00", limit_kw=20, tariff=tariff
    )
    env = gym.make(ID, site=site)
    env.reset()
    for _ in range(12):
        observation = env.step([1])[0]
    now = env.unwrapped.knowledge
    assert (now.time, now.price, now.room_kw) == (pd.Timestamp(f"{MONDAY} 12:00Z"), pytest.approx(0.22), 20)
    np.testing.assert_equal(now.by_connector.item(0), (1, 10, *told, 10, True, True))
    real, is_told = observation / np.maximum(1 - np.abs(observation), 1e-9), float(knows != "nothing")
    assert observation[[0, 3, 5]].tolist() == [1, is_told, is_told]
    assert real[[1, 2, 4, 6]] * [8, 20, 8, 20] == pytest.approx([2, 10, *np.nan_to_num(told)], abs=1e-5)
    assert (observation[17], real[18] * 20, real[19] * 24) == pytest.approx((1, 10, 1))
    assert real[20:44] == pytest.approx([*(0.1 + np.arange(12, 24) / 100), *[0.1] * 12], abs=1e-6)
    assert observation[44:].tolist() == [0] * 12 + [1] * 12
    assert np.isnan(now.ahead(30).wholesale_price).tolist() == [False] * 12 + [True] * 18
    assert not env.step([1])[0][44:].any()  # 13:00
    assert now.time.hour == 12 and now.peaks_kw.tolist() == [10]  # a snapshot does not move


def test_past_sessions_are_those_that_have_ended_also_before_the_span():
    env = gym.make(ID, site=small_site((8, 10, 5, "a"), (20, 25, 6, "b"), (24, 26, 7, "a")), start="2025-06-03")
    env.reset()
    seen = []
    for _ in range(3):
        seen.append(env.unwrapped.knowledge.past_sessions().kwh.tolist())
        env.step([0, 0])
    assert seen == [[5], [5, 6], [5, 6, 7]]


@pytest.mark.parametrize("site", ["workplace", "office"])
@pytest.mark.filterwarnings("error")
def test_gymnasiums_checker_is_silent(site):
    check_env(gym.make(ID, site=site, days=1).unwrapped)


def test_each_reset_draws_another_span_within_the_dates_by_the_seed():
    env = gym.make(ID, start="2025-05", end="2025-05", days=3)

    def starts(seed):
        return [(env.reset(seed=None if at else seed), env.unwrapped.knowledge.time)[1] for at in range(300)]

    first = starts(1)
    assert first == starts(1) != starts(2)
    assert {(time.month, time.day, time.hour) for time in first} == {(5, day, 0) for day in range(1, 30)}
    env.reset(options={"start": "2025-05-29"})
    assert env.unwrapped.knowledge.days_left == 3
    with pytest.raises(InputError, match="from 2025-05-01 to 2025-05-29"):
        env.reset(options={"start": "2025-05-30"})


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_native_vector_env_equals_gymnasiums_own(mode):
    options = {"site": random_site(0), "days": 1}
    native = gym.make_vec(ID, 3, autoreset_mode=mode, **options)
    plain = gym.make_vec(ID, 3, "sync", {"autoreset_mode": gym.vector.AutoresetMode(mode)}, **options)
    np.testing.assert_equal(native.reset(seed=5)[0], plain.reset(seed=5)[0])
    native.action_space.seed(0)
    ends = 0
    for _ in range(120):
        action = native.action_space.sample()
        ours, theirs = native.step(action), plain.step(action)
        np.testing.assert_equal(ours[:4], theirs[:4])
        np.testing.assert_equal(ours[4]["power"], theirs[4]["power"])
        ends += ours[2].sum()
    assert ends >= 9


@pytest.mark.parametrize("lanes", [None, 2])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_alike_and_apart(lanes, clone):
    env = (
        gym.make(ID, site=random_site(1), days=2)
        if lanes is None
        else gym.make_vec(ID, lanes, site=random_site(1), days=2)
    )
    env.reset(seed=0)
    action = np.ones(env.action_space.shape, np.float32)
    env.step(action), env.unwrapped.knowledge
    other = clone(env)
    ahead = [env.step(action)[:2] for _ in range(90)]
    np.testing.assert_equal([other.step(action)[:2] for _ in range(90)], ahead)
    np.testing.assert_equal(other.reset()[0], env.reset()[0])


def test_a_spec_is_stored_as_json_and_made_again():
    site = Site.load("office").replace(limit_kw=80, knows="nothing")
    assert gym.make(EnvSpec.from_json(gym.make(ID, site=site).spec.to_json())).unwrapped.site.digest == site.digest
    with pytest.raises(InputError, match="not made from a site file"):
        Site.load(random_site(0).to_dict())


def test_rendering_shows_what_a_controller_sees():
    site = small_site((0, 5, 30, "a", 4, 25), (0, 5, 3, "b", np.nan, np.nan), limit_kw=20)
    text, image = (gym.make(ID, site=site, render_mode=mode) for mode in ("ansi", "rgb_array"))
    for env in (text, image):
        env.reset()
        env.step([0.5, 1])
    assert [line.split() for line in text.render().splitlines()[1:]] == [
        ["a", "5.0", "kW", "5.0", "kWh", "in", "1.0", "h,", "20.0", "kWh", "left,", "3.0", "h", "left"],
        ["b", "full", "3.0", "kWh", "in", "1.0", "h"],
    ]
    before = image.render()
    image.step([0, 0])
    charging = [(frame[:300] == (0, 0x9E, 0x73)).all(axis=2).any() for frame in (before, image.render())]
    assert before.shape == (400, 720, 3) and charging == [True, False]


@pytest.mark.parametrize(
    ("action", "message"),
    [
        ([1.1], "holds 1.1"),
        ([-0.5], "holds -0.5"),
        ([np.nan], "holds nan"),
        ([1, 1], r"shape \(1,\)"),
        (([1], None), "pair"),
    ],
)
def test_a_bad_action_is_refused_and_changes_nothing(action, message):
    env = gym.make(ID, site=small_site((0, 5, 30, "a")))
    with pytest.raises(gym.error.ResetNeeded):
        env.step([1])
    env.reset()
    with pytest.raises(InputError, match=message):
        env.step(action)
    assert env.unwrapped.knowledge.time.hour == 0


@pytest.mark.parametrize(
    ("options", "message"),
    [({"days": 400}, "from 1 to 122"), ({"start": "1990"}, "over the limit"), ({"start": "2026"}, "after its end")],
)
def test_bad_dates_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        gym.make(ID, **options)


@pytest.mark.thorough
def test_the_kernels_give_the_same_without_compiling():
    code = (
        "import numpy as np, sites_for_tests as s; random = np.random.default_rng(0)\n"
        "o, _, r, _ = s.episode(s.random_site(5, 2), lambda env: lambda: random.random(env.action_space.shape, 'f'))\n"
        "print(round(float(o.sum(dtype=float)), 2), round(r.sum(), 8))\n"
        "from baselines import backtest\n"
        "print(backtest(s.random_site(0, 3), hindsight=False).table['profit'].round(5).tolist())"
    )
    path = {"PYTHONPATH": os.pathsep.join(sys.path)}
    answers = [
        subprocess.run(
            [sys.executable, "-c", code],
            env=os.environ | path | {"NUMBA_DISABLE_JIT": off},
            capture_output=True,
            check=True,
        ).stdout
        for off in "01"
    ]
    assert answers[0] == answers[1] != b""


def test_a_seeded_trajectory_of_v0_never_changes():
    """If this fails, the change needs a new env version."""
    env, total, seen = gym.make(ID, site="office"), 0.0, 0.0
    env.reset(seed=7)
    start = env.unwrapped.knowledge.time
    for slot in range(300):
        observation, reward, *_ = env.step((np.arange(18) * 3 + slot) % 5 / 4)
        total, seen = total + reward, seen + observation @ np.cos(np.arange(len(observation)))
    assert (str(start.date()), total, seen) == (
        "2025-03-24",
        pytest.approx(-12.1217681, abs=1e-6),
        pytest.approx(193.1455, abs=1e-3),
    )
