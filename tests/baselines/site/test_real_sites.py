"""Backtests with real cars and wiring."""

from functools import partial

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from cases import first_few
from real_sites import real_site
from scipy.optimize import minimize
from sites_for_tests import (
    DELTA,
    MADE_UP_LINES,
    WYE,
    Random,
    RandomPriorities,
    amps_by_circuit_theory,
    episode,
    fault,
    random_real_site,
    random_site,
    small_site,
)

from baselines import backtest, make_site_policy
from baselines.site.accounting.schedules import Entries
from baselines.site.references.uncontrolled import uncontrolled
from ev_bandit_env import Site
from ev_bandit_env.data import DataWarning
from ev_bandit_env.site.span import Span

pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning", "error::UserWarning:baselines")
NAMES = ["equal-share", "edf", "llf", "mpc", "congestion"]
UNCONTROLLED = ["profit", "energy_cost", "demand_charge", "peak_kw"]


def test_the_made_up_reference():
    table = backtest(MADE_UP_LINES, [], "2025-03-24", "2025-04-06").table
    assert table.loc["uncontrolled", UNCONTROLLED].tolist() == pytest.approx(
        [224.79, 275.41, 349.51, 110.45], abs=0.0051
    )
    assert table.loc["hindsight", "profit"] == pytest.approx(607.99, abs=0.0051)


@pytest.mark.parametrize(
    ("name", "month", "uncontrolled", "best"),
    [
        ("acn-2018-real", "2018-09", [759.97, 2215.64, 3204.05, 206.58], 2889.14),
        ("jpl-2019-real", "2019-09", [-183.29, 2565.17, 3576.48, 230.59], 1469.27),
    ],
)
def test_the_real_references(real_data, name, month, uncontrolled, best):
    table = backtest(real_site(real_data, name), [], month, month).table
    assert table.loc["uncontrolled", UNCONTROLLED].tolist() == pytest.approx(uncontrolled, abs=0.0051)
    assert best - 0.0051 <= table.loc["hindsight", "profit"] <= 1.0005 * best


def test_congestion_beats_the_published_controller_on_acns_month_with_real_cars(real_data):
    result = backtest(real_site(real_data, "acn-2018-real"), ["congestion"], "2018-09", "2018-09", hindsight=False)
    published_share = 0.898  # of ACN's best controller
    assert result.table.loc["congestion", "profit"] / 2889.14 > published_share + 0.03


@pytest.mark.parametrize("seed", range(3))
def test_between_two_lines_hindsight_is_just_above_a_generic_solvers_optimum(seed):
    lines = {"a": "L1-L2", "b": "L2-L3", "c": "L3-L1", "d": "L1"}
    kwh = np.random.default_rng(seed).uniform(3, 20, 4)
    site = small_site(
        *((0, 2, own, name) for own, name in zip(kwh, lines, strict=True)),
        volts=400,
        kinds=[*({"chargers": name, "lines": own} for name, own in lines.items()), {"chargers": "d", "volts": 230}],
        limit_amps=30,
        unmet_penalty=0,
        tariff={"energy": [{"price": 0.1}, {"price": 0.3, "hours": "01:00-02:00"}]},
    )
    per_kw = np.array([amps_by_circuit_theory(own, 400 if "-" in own else 230, 1, 1) for own in lines.values()])
    limits = [
        {"type": "ineq", "fun": lambda kw: 30**2 - np.abs(kw.reshape(2, 4) @ per_kw).ravel() ** 2},
        {"type": "ineq", "fun": lambda kw: kwh - kw.reshape(2, 4).sum(axis=0)},
    ]
    margin = np.repeat([0.4, 0.2], 4)
    best = -minimize(lambda kw: -margin @ kw, np.ones(8), bounds=[(0, 10)] * 8, constraints=limits, tol=1e-10).fun
    result = backtest(site, [])
    assert best - 1e-5 <= result.table.loc["hindsight", "profit"] <= 1.001 * best
    assert np.abs(result.schedule("hindsight").to_numpy() @ per_kw).max() == pytest.approx(30, abs=1e-6)


def acting(factory):
    def act(env):
        policy = factory(env)
        return lambda: policy.predict(None)[0]

    return act


def replayed(result, name, lines):
    """From the log and a schedule alone: each circuit's amps [slot, line], and each session's kW over its stay."""
    kw = result.schedule(name)
    slot = pd.Timedelta(minutes=result.site.slot_minutes)
    building = (result.conditions["base_kw"] - result.conditions["solar_kw"]).to_numpy()
    amps = {circuit: np.zeros((len(kw), 3), complex) for circuit in ("a", "a and b", "grid")}
    amps["grid"] += np.outer(building, amps_by_circuit_theory("L1 L2 L3", 230, 3, 1))
    stays = []
    for session in result.sessions(name).itertuples():
        first = (session.arrival - kw.index[0]) // slot
        stay = slice(first, max((session.departure - kw.index[0]) // slot, first + 1))
        drawn = kw[session.connector].to_numpy()[stay]
        own = lines[session.charger]
        per_kw = amps_by_circuit_theory(own, 230 * 3**0.5 if "-" in own else 230, session.phases, 1)
        for circuit in {"a": ["a", "a and b", "grid"], "b": ["a and b", "grid"], "f": ["grid"]}[session.charger[0]]:
            amps[circuit][stay] += np.outer(drawn, per_kw)
        stays.append((session, drawn))
    return {circuit: np.abs(own) for circuit, own in amps.items()}, stays


@pytest.mark.parametrize("seed", first_few(range(12), 3))
def test_no_car_passes_its_power_no_line_its_amps_and_no_policy_hindsight(seed):
    site = random_real_site(seed, days=4)
    lines = DELTA if seed % 2 else WYE
    names = [name for name in NAMES if name != "mpc" or site.slot_minutes >= 30]
    result = backtest(site, {"random": Random, "priorities": RandomPriorities, **{name: name for name in names}})
    building_amps = (result.conditions["base_kw"] - result.conditions["solar_kw"]).to_numpy()[:, None] / 0.69
    assert (result.table["profit"].drop("uncontrolled") <= result.table.loc["hindsight", "profit"] + 1e-6).all()
    for name in result.table.index:
        amps, stays = replayed(result, name, lines)
        for circuit, own in amps.items():
            assert result.amps(name)[circuit].to_numpy() == pytest.approx(own, abs=1e-6)
        if name != "uncontrolled":
            assert amps["a and b"].max() <= 36 + 1e-6
            assert (amps["grid"] <= np.maximum(building_amps, 46) + 1e-6).all()
        assert (amps["a"].max() <= 20 + 1e-6) == (name != "uncontrolled" or seed % 5 == 0)
        for session, drawn in stays:
            charger_kw = 22 if session.charger == "fast" else 7.4
            phase_share = min(session.phases / len(lines[session.charger].split()), 1)
            assert drawn.max() <= min(session.max_kw, charger_kw * phase_share) + 1e-9
            if site.taper_from and name != "hindsight":  # no session ends above 98%, so its room is at most this
                had_kwh = (np.cumsum(drawn) - drawn) * site.slot_minutes / 60
                most_room = (session.battery_kwh - had_kwh) / session.battery_kwh
                assert (drawn <= session.max_kw * most_room / (1 - site.taper_from) + 1e-9).all()
    _, _, rewards, _ = episode(site, acting(Random))
    assert rewards.sum() == pytest.approx(result.table.loc["random", "profit"])


@pytest.mark.parametrize("seed", first_few([2, 3, 8, 9, 14], 3))
@pytest.mark.parametrize("name", NAMES)
def test_our_policies_ask_for_what_the_cars_chargers_and_limits_allow(seed, name):
    site = random_real_site(seed, days=1 if name == "mpc" else 3).replace(taper_from=None)
    env = gym.make("EVChargingSite-v0", site=site, days="all")
    policy = make_site_policy(name, env)
    env.reset()
    done = False
    delivered_kw = 0
    while not done:
        now = env.unwrapped.knowledge
        action = policy.predict()[0]
        _, _, done, _, info = env.step(action)
        after = env.unwrapped.knowledge
        goes_on = after.takes_more & (after.hours_parked > 0) & (now.hours_parked > 0)
        assert info["power"][goes_on] == pytest.approx((action * now.charger_kw)[goes_on], abs=1e-5)
        delivered_kw += info["ev_kw"]
    assert delivered_kw > 0


@pytest.mark.parametrize("knows", ["truth", "stated", "nothing"])
@pytest.mark.parametrize("name", ["llf", "congestion"])
def test_a_battery_shows_only_once_it_tapers_and_a_car_only_once_it_comes(knows, name):
    site = random_real_site(0, days=4).replace(knows=knows)
    noon = site.sessions["arrival"].iloc[0].normalize() + pd.DateOffset(days=2, hours=12)
    log = site.sessions.assign(battery_kwh=400.0, arrival_soc=0.1)
    other = log.copy()
    other.loc[log["departure"] > noon + pd.Timedelta(hours=1), ["battery_kwh", "arrival_soc"]] = [300, 0.3]
    other.loc[log["arrival"] > noon + pd.Timedelta(hours=1), ["max_kw", "phases"]] = [1.5, 1]
    runs = []
    for sessions in (log, other):
        policy = acting(partial(make_site_policy, name))
        observations, actions, _, _ = episode(site.replace(sessions=sessions), policy, start=noon)
        runs.append(np.hstack([observations, actions]))
    np.testing.assert_equal(runs[0][:13], runs[1][:13])
    assert (runs[0] != runs[1]).any()


@pytest.mark.parametrize("seed", range(3))
def test_uncontrolled_charging_of_ideal_cars_is_its_closed_form(seed):
    span = Span(random_site(seed))
    entries = Entries.of(span.stays.arrives, span.stays.leaves)
    max_kw = span.stays.max_kw[entries.ev]
    slots_before = entries.slot - span.stays.arrives[entries.ev]
    wanted_kw = span.stays.kwh[entries.ev] / span.timeline.hours - max_kw * slots_before
    assert uncontrolled(span, entries) == pytest.approx(np.clip(wanted_kw, 0, max_kw), abs=1e-8)


def test_a_users_kw_count_on_the_phases_that_the_car_uses():
    class TwoKw:
        def decide(self, now):
            return np.full(now.layout.connectors, 2.0)

    class Everything:
        def decide(self, now):
            return now.layout.wiring.kw

    site = small_site((0, 4, 4 * 3.68, "a"), kw=11.04, lines="L1 L2 L3", mix=[{"share": 1, "phases": 1}])
    result = backtest(site, {"two": TwoKw(), "all": Everything()})
    assert result.power.iloc[0].tolist() == pytest.approx([2, 3.68, 3.68, 3.68])


def test_a_slow_car_is_planned_at_its_own_power():
    with pytest.warns(DataWarning, match="slower than their chargers"):
        fault("slow-car")
    table = backtest(fault("slow-car", from_log=True), ["congestion", "mpc"]).table
    assert table.loc[["congestion", "mpc", "hindsight"], "energy_cost"].tolist() == pytest.approx([4.44] * 3)
    assert table["demand_met"].tolist() == pytest.approx([1] * 4)


def test_the_uncontrolled_peak_follows_the_logged_charging_times():
    assert backtest(fault("slow-cars", from_log=True), []).table.loc["uncontrolled", "peak_kw"] == pytest.approx(
        33, abs=0.05
    )


@pytest.mark.thorough
def test_stays_that_never_overlap_never_draw_more_than_their_plug():
    result = backtest(fault("one-plug"), NAMES)
    assert len(result.site.connectors) == 2
    assert result.power.max().max() == pytest.approx(50)


def test_a_built_in_limit_binds_uncontrolled_charging():
    site = fault("shared-cabinet")
    assert backtest(site, []).table.loc["uncontrolled", "peak_kw"] == pytest.approx(240)
    table = backtest(site.replace(circuits=[{**site.circuits[0], "built_in": True}]), ["equal-share"]).table
    assert table.loc["uncontrolled", "peak_kw"] == pytest.approx(150)
    assert table.loc["uncontrolled", "profit"] == pytest.approx(table.loc["equal-share", "profit"])


def test_one_and_three_phases_behind_one_fuse():
    kinds = [{"chargers": "a", "lines": "L1"}, {"chargers": "b", "lines": "L2"}]
    result = backtest(
        fault("phases-mixed", volts=230, lines="L1 L2 L3", kinds=kinds, limit_kw=None, limit_amps=20), NAMES
    )
    assert result.sessions("hindsight")["delivered_kwh"].tolist() == pytest.approx([3.68, 3.68, 44.16])
    assert max(result.amps(name).max(axis=None) for name in NAMES) == pytest.approx(20)
    assert result.amps("uncontrolled").max(axis=None) == pytest.approx(32)
    assert any("uncontrolled" in note and "32 A" in note for note in result.notes)


def test_each_charger_has_its_own_least_power():
    rows = [(8, 12, 8, "one"), (8, 12, 20, "three")]
    kinds = [{"chargers": "one", "kw": 3.68, "min_kw": 1.38}]
    site = small_site(*rows, kw=11.04, min_kw=4.14, kinds=kinds, limit_kw=7, knows="truth", slot_minutes=15)
    result = backtest(site.replace(tariff={"energy": [{"price": 0.2}]}), NAMES)
    assert result.table.loc["hindsight", ["delivered_kwh", "energy_cost"]].tolist() == pytest.approx([28, 5.6])
    assert result.schedule("equal-share").iloc[32].tolist() == pytest.approx([2.86, 4.14])


def test_mpc_finishes_an_on_off_charge_within_the_free_hours():
    table = backtest(fault("free-hours"), ["mpc", "congestion"]).table.drop("uncontrolled")
    assert table["delivered_kwh"].tolist() == pytest.approx([10] * 3)
    assert table["energy_cost"].tolist() == pytest.approx([0] * 3)


def test_congestion_serves_one_car_after_another_where_taking_turns_earns_no_more():
    table = backtest(fault("taking-turns"), ["congestion"]).table
    assert table.loc["congestion", ["gap_share", "starts_per_session"]].tolist() == pytest.approx([0, 1], abs=1e-9)


@pytest.mark.thorough
@pytest.mark.parametrize(("name", "month"), [("garage", "2025-06"), ("campus", "2025-04")])
def test_on_the_bundled_real_sites_congestion_beats_the_simple_rules_and_keeps_the_lines(name, month):
    site = Site.load(name)
    result = backtest(site, None, f"{month}-02", f"{month}-15", hindsight=False)
    assert result.table["profit"].idxmax() == "congestion"
    limits = {circuit["name"]: circuit["limit_amps"] for circuit in site.circuits if "limit_amps" in circuit}

    def worst_use(row):
        return max(result.amps(row)[circuit].max(axis=None) / limit for circuit, limit in limits.items())

    assert worst_use("congestion") <= 1 + 1e-9 < worst_use("uncontrolled")
    assert site.assumed_cars in result.to_json()
