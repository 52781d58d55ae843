import copy

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from cases import first_few
from gymnasium.utils.env_checker import check_env
from sites_for_tests import log_of, random_real_site, random_site, series_of, small_site

from baselines import Setpoints, backtest
from ev_bandit_env import InputError, Site
from ev_bandit_env.site.known.estimates import Estimated

pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")

RISING = series_of(np.arange(1, 73))


def started(site, **options):
    env = gym.make("EVChargingSite-v0", site=site, days="all", sensing="real", **options).unwrapped
    env.reset(seed=0)
    return env


def test_the_readings_are_those_of_the_slot_that_ended():
    site = small_site((0, 9, 50, "a"), base_load=RISING, solar=RISING / 4, limit_kw=20)
    env = started(site)
    assert (env.knowledge.net_kw, len(env.knowledge.past(0).net_kw)) == (0, 0)
    for _ in range(4):
        observation, *_, info = env.step([0])
    now = env.knowledge
    assert (now.base_kw, now.solar_kw, now.net_kw, now.room_kw, info["site_kw"]) == (4, 1, 3, 17, 3)
    assert now.past(0).net_kw.tolist() == [0.75, 1.5, 2.25, 3] and now.past(0).week_minute[-1] == 180
    assert observation[12:14] == pytest.approx([4 / 24, 1 / 21])


def test_a_session_of_the_run_shows_what_it_got_and_one_from_before_it_what_it_wanted():
    """At 4 kW, b gets 8 of its 30 kWh, and c fills up in its last slot."""
    site = small_site((1, 3, 19, "a"), (25, 27, 30, "b"), (25, 28, 11, "c"))
    env = started(site, start="2025-06-03")
    for _ in range(4):
        earlier = env.knowledge
        env.step([0.4] * 3)
    sessions = env.knowledge.past_sessions()
    assert (sessions.kwh.tolist(), sessions.full.tolist()) == ([19, 8, 11], [True, False, True])
    assert pd.DataFrame(sessions._asdict())["leaves"].tolist() == [-25, -1, 0] and len(tuple(sessions)) == 10
    env.reset(seed=0)
    assert env.knowledge.past_sessions().kwh.tolist() == [19] and earlier.past_sessions().kwh.tolist() == [19, 8]


@pytest.mark.parametrize(("share", "taper_hours", "room_kwh"), [(1, 2, 31), (0.1, 0, np.inf)])
def test_a_taper_is_known_only_if_it_was_seen(share, taper_hours, room_kwh):
    """The last 20 kWh of its 100 taper, from 10 kW."""
    log = log_of((0, 8, 30, "a")).assign(max_kw=10, battery_kwh=100, arrival_soc=0.69)
    env = started(small_site(sessions=log, from_log=True, taper_from=0.8))
    for _ in range(8):
        env.step([share])
    sessions = env.knowledge.past_sessions()
    assert (*sessions.taper_hours, *sessions.room_kwh, *sessions.max_kw) == pytest.approx((taper_hours, room_kwh, 10))


@pytest.mark.parametrize(
    ("form", "action", "ev_kw"),
    [
        ("share", [1, 1, 0.2], 4),  # a cap of 20 x 0.2 / 0.8
        ("share", [1, 1, 0], 0),
        ("share", [1, 1, 1], 19),
        ("share", [1, 1], 19),
        ("total", [1, -0.6], 4),
        ("priority", [1, 0, 0, -0.6], 4),
    ],
)
def test_the_last_entry_of_an_action_caps_the_import(form, action, ev_kw):
    env = started(small_site((0, 9, 50, "a"), (0, 9, 50, "b"), base_load=RISING, limit_kw=20), action_form=form)
    assert env.step(action)[-1]["ev_kw"] == pytest.approx(ev_kw)
    for bad in (np.nan, 1.1):
        with pytest.raises(InputError, match="comes the cap"):
            env.step(np.append(np.ones(env.action_space.shape[0] - 1), bad))


class Capping:
    def __init__(self, cap_kw):
        self.cap_kw = cap_kw

    def decide(self, now):
        return Setpoints(now.max_kw, self.cap_kw)


@pytest.mark.parametrize("sensing", ["ideal", "real"])
@pytest.mark.parametrize(("changes", "least_kw"), [({}, 0), ({"min_kw": 2, "pauses": False}, 4)])
def test_a_cap_holds_on_the_slots_true_load_but_pauses_no_charger_that_cannot(sensing, changes, least_kw):
    site = small_site((0, 9, 90, "a"), (0, 9, 90, "b"), base_load=RISING, sensing=sensing, **changes)
    power = backtest(site, {"mine": Capping(8)}, hindsight=False).power["mine"]
    assert power[:9].tolist() == pytest.approx(np.maximum(8 - RISING[:9], least_kw).tolist())
    with pytest.raises(InputError, match="cap_kw"):
        backtest(site, {"mine": Capping(np.nan)}, hindsight=False)


@pytest.mark.parametrize("make", [random_site, random_real_site])
@pytest.mark.parametrize("seed", first_few(range(4), 1))
def test_sensing_changes_what_is_seen_and_not_what_happens_in_any_lane(make, seed):
    options = {"site": make(seed), "days": 1}
    real = gym.make_vec("EVChargingSite-v0", 3, sensing="real", **options)
    ideal = gym.make_vec("EVChargingSite-v0", 3, **options)
    alone = gym.make("EVChargingSite-v0", sensing="real", **options).unwrapped
    real.reset(seed=5), ideal.reset(seed=5), alone.reset(seed=7)
    ideal.action_space.seed(0)
    done = False
    for slot in range(250):
        action = ideal.action_space.sample()
        held, wanted = real.batch_knowledge, alone.knowledge
        np.testing.assert_equal(real.step(np.column_stack([action, [1] * 3]))[1], ideal.step(action)[1])
        if slot == 30:
            real = copy.deepcopy(real)
        if done:
            alone.reset()
        done = not done and alone.step(action[2])[2]
        np.testing.assert_equal(held.lane(2).past_sessions()._asdict(), wanted.past_sessions()._asdict())
        assert held.net_kw[2] == wanted.net_kw


def test_it_is_an_option_of_a_site_that_gymnasiums_checks_pass_under():
    office = Site.load("office")
    assert office.sensing == "ideal" and office.replace(sensing="real").digest != office.digest
    assert "sensing = real" in repr(
        backtest(office.replace(sensing="real"), [], "2025-04-01", "2025-04-01", hindsight=False)
    )
    check_env(started(office, end="2025-03-04"), skip_render_check=True)
    with pytest.raises(InputError, match="Did you mean 'real'"):
        office.replace(sensing="reel")


def test_our_policies_expect_the_usual_rise_of_load_and_the_mean_of_the_energies_that_are_possible():
    """The EV of the run got 12 kWh, and had time for 40. Of the earlier ones, 20 and 30 lie between."""
    rows = [(1, 9, kwh, name) for kwh, name in zip((5, 20, 30, 70), "abcd", strict=True)]
    env = started(small_site(*rows, (24, 28, 39, "a"), base_load=series_of(np.arange(72) % 24 * 2)), start="2025-06-03")
    for _ in range(4):
        env.step([0.3] * 4)
    estimate = Estimated(env.knowledge)
    assert (env.knowledge.net_kw, estimate.net_kw, estimate.past(0).net_kw.tolist()) == (6, 8, [0, 2, 4, 6, 8])
    assert estimate.past_sessions().kwh.tolist() == [5, 20, 30, 70, 25]
