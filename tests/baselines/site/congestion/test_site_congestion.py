from itertools import product

import numpy as np
import pytest
from real_sites import real_site
from sites_for_tests import fault, series_of, small_site

from baselines import backtest
from baselines.site.congestion.market import Market
from baselines.site.congestion.tolls import KW, Tolls, gains
from baselines.site.forecasting.outcomes import KNOWN_CAR, Outcomes
from baselines.site.forecasting.taper import Tails, with_taper
from ev_bandit_env import Site
from ev_bandit_env.site.cars.taper import deliverable_kwh

pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")
CHEAP_FROM_4 = {"energy": [{"price": 0.3}, {"price": 0.1, "hours": "04:00-24:00"}]}


def daily(days, *rows):
    return [(24 * day + came, 24 * day + left, *rest) for day in days for came, left, *rest in rows]


def last_day(site, name="congestion"):
    return backtest(site, [name], start=site.sessions["arrival"].max())


def one_ev(hours, kwh, weight, floor_kw=0):
    cars = np.zeros(1, KNOWN_CAR)
    cars["max_kw"] = 10
    cars["floor_kw"] = floor_kw
    return Outcomes(cars, np.array([0, len(hours)]), hours, kwh, weight)


@pytest.mark.parametrize("floor_kw", [0, 3])
@pytest.mark.parametrize("seed", range(5))
def test_the_gain_is_that_of_the_best_of_all_plans(seed, floor_kw):
    """With a floor, the table is exact for demands of whole units."""
    random = np.random.default_rng(seed)
    steps = 6
    hours = random.integers(1, steps + 1, 5) * 1.0
    kwh = random.integers(1, 5, 5) * 10.0 if floor_kw else random.uniform(1, 45, 5)
    weight = np.full(5, 0.2)
    price = random.uniform(0, 0.9, steps)
    tolls = Tolls.none(1, steps)
    tolls.toll[0, KW] = random.uniform(0, 0.3, steps)
    margin = 1 - price - np.append(0, tolls.toll[0, KW, 1:])

    def earns(plan):
        had = np.cumsum([0, *np.where(plan, 10, floor_kw)])
        drawn = np.diff(np.minimum(had, kwh[:, None])) * (np.arange(steps) < hours[:, None])
        return weight @ drawn @ margin / 10

    charging, waiting = (max(earns((first, *rest)) for rest in product((0, 1), repeat=steps - 1)) for first in (1, 0))
    none = np.zeros(steps)
    market = Market(1.0, 1.0, price, none, none, none + 99, none)
    wiring = small_site((0, 1, 1, "a")).wiring
    found = gains(wiring, one_ev(hours, kwh, weight, floor_kw), market, tolls, np.arange(steps))
    assert found.gain[0] == pytest.approx(charging - waiting)


@pytest.mark.parametrize(("kwh", "end_room_kwh"), [(20, 0), (20, 2), (4, 0.5), (20, 9)])
def test_the_samples_that_stand_for_taper_draw_what_the_tapering_car_does(kwh, end_room_kwh):
    tau = 0.8
    samples = with_taper(
        one_ev(np.ones(1), np.ones(1) * kwh, np.ones(1)), Tails(np.full(1, tau), np.full(1, 1.0) * end_room_kwh)
    )
    room_kwh = kwh + end_room_kwh
    kw = min(10, room_kwh / tau)  # an EV that already tapers is seen at its lower power
    offered_kwh = np.linspace(0.1, 60, 50)
    real = np.minimum(deliverable_kwh(kw, offered_kwh / kw, tau, room_kwh), kwh)
    assert np.minimum(offered_kwh[:, None], samples.kwh) @ samples.weight == pytest.approx(real, abs=0.5)
    assert samples.kwh @ samples.weight == pytest.approx(kwh)


def test_with_no_history_it_waits_for_cheap_power_and_leaves_a_loss_undelivered():
    site = small_site((0, 8, 25, "a"), (0, 2, 20, "b"), knows="truth", tariff=CHEAP_FROM_4, unmet_penalty=0)
    assert backtest(site, ["congestion"]).table.loc["congestion", "gap_share"] == pytest.approx(0, abs=1e-9)
    kw = backtest(site.replace(sell_price=0.2), ["congestion"]).schedule("congestion").sum()
    assert kw.tolist() == pytest.approx([25, 0])


def test_it_learns_whether_drivers_keep_their_word():
    def first_slot(leaves):
        rows = [(24 * day, 24 * day + leaves, 10, "a", 24 * day + 8, 10) for day in range(30)]
        return last_day(small_site(*rows, tariff=CHEAP_FROM_4)).power["congestion"].iloc[:3].sum()

    assert (first_slot(3), first_slot(8)) == (10, 0)


def test_it_makes_room_for_evs_that_have_not_yet_come():
    """The cheap hours would do for the first ten EVs, but every day ten more come and need them all."""
    rows = [row for at in range(10) for row in ((0, 8, 30, f"a{at}"), (4, 8, 40, f"b{at}"))]
    site = small_site(*daily(range(10), *rows), knows="truth", tariff=CHEAP_FROM_4, limit_kw=100)
    assert last_day(site).table.loc["congestion", "demand_met"] == pytest.approx(1)
    assert last_day(site, "mpc").table.loc["mpc", "demand_met"] == pytest.approx(4 / 7)


def test_it_uses_surplus_solar_before_the_grid():
    solar = series_of(([0] * 10 + [6] * 4 + [0] * 10) * 8)
    site = small_site(*daily(range(7), (7, 17, 24, "a")), knows="truth", solar=solar)
    row = last_day(site).table.loc["congestion"]
    assert row["energy_cost"] <= 0.15 * 24 * 0.1 and row["demand_met"] == pytest.approx(1)


def test_it_finds_the_cap_of_a_steady_site_and_raises_it_only_when_that_pays():
    tariff = {"energy": [{"price": 0.1}], "demand": [{"price": 40}]}
    usual, more = daily(range(60), (8, 16, 40, "a")), [(8, 16, 40, "b")]

    def july(rows):
        return backtest(small_site(*rows, knows="truth", tariff=tariff), ["congestion"], "2025-07", "2025-07").power[
            "congestion"
        ]

    assert july(usual).max() == pytest.approx(5, rel=0.03)  # 40 kWh in 8 hours
    assert july(usual + daily([57], *more)).max() == pytest.approx(5, rel=0.03)  # one day's 7.2 a kW is under 40
    grown = july(usual + daily(range(35, 60), *more))
    assert grown[:"2025-07-06"].max() == pytest.approx(5, rel=0.03) and grown.max() == pytest.approx(10, rel=0.03)


def test_it_keeps_a_cap_of_its_own_under_each_demand_charge():
    tariff = {"energy": [{"price": 0.1}], "demand": [{"price": 2}, {"price": 30, "hours": "08:00-12:00"}]}
    site = small_site(*daily(range(60), (8, 16, 32, "a")), knows="truth", tariff=tariff)
    kw = backtest(site, ["congestion"], "2025-07", "2025-07").power["congestion"]
    assert kw.between_time("08:00", "11:00").max() < 0.3 and kw.max() == pytest.approx(8, rel=0.05)


@pytest.mark.thorough
@pytest.mark.parametrize("knows", [("truth"), "stated", ("nothing")])
def test_on_the_office_it_beats_each_simple_rule_at_any_limit_with_few_starts(knows):
    site, month = Site.load("office").replace(knows=knows), ("2025-04", "2025-04")
    ours = backtest(site, ["congestion"], *month, hindsight=False).table.loc["congestion"]
    for limit in (40, 50, 60, 110):
        theirs = backtest(site.replace(limit_kw=limit), ["llf", "equal-share"], *month, hindsight=False).table
        assert ours["profit"] > theirs["profit"].max()
    assert ours["starts_per_session"] <= 2


def test_it_beats_the_published_controller_on_acns_month(real_data):
    result = backtest(real_site(real_data, "acn-2018"), ["congestion"], "2018-09", "2018-09", hindsight=False)
    assert result.table.loc["congestion", "profit"] >= 2880


@pytest.mark.parametrize("name", ["cold-start", "shared-cabinet", "one-plug"])
def test_with_no_past_and_on_fast_chargers_it_loses_at_most_a_point_to_charging_at_once(name):
    profit = backtest(fault(name), ["congestion", "equal-share"]).table["profit"]
    assert profit["congestion"] >= profit[["equal-share", "uncontrolled"]].max() - 0.01 * profit["hindsight"]


def test_with_no_past_it_does_not_hold_back_a_cheap_peak():
    profit = backtest(fault("cold-start"), ["congestion"], hindsight=False).table["profit"]
    assert profit["congestion"] >= profit["uncontrolled"]
