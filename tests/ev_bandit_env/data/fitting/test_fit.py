import json

import numpy as np
import pandas as pd
import pytest

from ev_bandit_env import InputError, Scenario
from ev_bandit_env.data import DataWarning, fit_scenario, make_replay, read_prices, write_sample_files

ZONE = "Europe/Berlin"
PACIFIC = "America/Los_Angeles"


def hourly(values, start="2025-01-06", unit="MWh"):
    series = pd.Series(values, pd.date_range(start, periods=len(values), freq="h", tz=ZONE), dtype=float)
    series.attrs["unit"] = unit
    return series


def log(*sessions):
    table = pd.DataFrame(sessions, columns=["arrival", "departure", "energy_kwh", "charger"])
    return table.assign(**{name: pd.to_datetime(table[name]).dt.tz_localize(ZONE) for name in ("arrival", "departure")})


def commuters(days):
    return log(*((f"{day} 08:10", f"{day} 11:40", 21, "A") for day in days.strftime("%Y-%m-%d")))


@pytest.fixture(scope="module")
def site():
    """Hourly slots of 10 kWh that sell for 2, on two chargers, at a cost of (0.05 + price / 1000) / 0.2."""
    sessions = log(("2025-01-06 08:00", "2025-01-06 14:00", 30, "A"), ("2025-01-07 09:00", "2025-01-07 10:00", 9, "B"))
    return fit_scenario(hourly([50] * 96), sessions, charger_kw=10, sell_price=0.2, adder=0.05, price_states=1).scenario


def test_a_price_chain_worked_out_by_hand():
    days = [10, 10, 30, 30, 10, 30, 30, 10]  # one price all day; of the 7 nights, 3 keep it
    prices = fit_scenario(hourly(np.repeat(days, 24)), price_states=2).scenario.prices
    np.testing.assert_allclose(prices.cost, [[0.4, 1.2]] * 24)
    np.testing.assert_allclose(prices.transition[:23], [np.eye(2)] * 23)
    np.testing.assert_allclose(prices.transition[23], [[1 / 3, 2 / 3], [1 / 2, 1 / 2]])
    np.testing.assert_allclose(prices.initial, [3 / 7, 4 / 7])


def test_no_move_is_counted_across_a_gap():
    series = pd.concat([hourly([10] * 96), hourly([30] * 96, start="2025-02-03")])
    np.testing.assert_allclose(fit_scenario(series, price_states=2).scenario.transition[23], np.eye(2))


def test_slots_average_finer_prices_and_repeat_coarser_ones():
    quarters = pd.Series([0.0, 10, 20, 50] * 96, pd.date_range("2025-01-06", periods=384, freq="15min", tz=ZONE))
    halves = fit_scenario(quarters, slot_minutes=30, price_states=1, mean_cost=2).scenario
    np.testing.assert_allclose(halves.cost[:2, 0], [0.5, 3.5])
    split = fit_scenario(hourly([10, 30] * 48), slot_minutes=15, price_states=1).scenario
    np.testing.assert_allclose(split.cost[:8, 0], [0.4] * 4 + [1.2] * 4)
    assert (split.max_lead_time, split.discount**4) == (48, pytest.approx(0.999))


def test_money_and_kilowatts_become_the_models_units():
    money = {"sell_price": 0.2, "adder": 0.05, "penalty_per_kwh": 0.1, "penalty_per_kwh2": 0.01}
    power = {"charger_kw": 7.4, "power_limit_kw": 22.2, "slot_minutes": 30, "price_states": 1}
    for prices in (hourly([50] * 96), hourly([0.05] * 96, unit="kWh")):
        scenario = fit_scenario(prices, **money, **power).scenario
        assert (scenario.mean_cost, scenario.max_active) == (pytest.approx(0.5), 3)
        assert scenario.penalty[2] * scenario.site.money_per_reward == pytest.approx(0.1 * 7.4 + 0.01 * 7.4**2)


def test_solar_makes_its_share_of_the_limit_free():
    solar = hourly(([-1] * 10 + [100, 400] + [0] * 12) * 2, start="2019-06-03")
    settings = {"charger_kw": 10, "power_limit_kw": 40, "solar_kw": 80, "price_states": 1}
    scenario = fit_scenario(hourly([50] * 96), solar=solar, **settings).scenario
    np.testing.assert_allclose(scenario.cost[9:13, 0], [0.8, 0.4, 0, 0.8])
    cloudy = hourly([50] * 12, start="2025-03-03")
    replay = make_replay(scenario, hourly([50] * 48, start="2025-03-03"), solar=cloudy)
    np.testing.assert_allclose(replay.cost[[11, 35]], [0.6, 0])


def test_a_regular_commuter_gives_a_nearly_certain_arrival():
    fit = fit_scenario(sessions=commuters(pd.date_range("2025-01-01", periods=365)), charger_kw=10)
    distribution = fit.scenario.arrivals[0]
    assert distribution.probability[7] > 0.95  # the EV is first seen at 8:00, on both sides of the clock changes
    assert fit.table.loc["arrivals per day", "model"] == pytest.approx(1, abs=0.05)
    np.testing.assert_allclose(distribution.pmf[:, 4, 2], 1)
    assert "Rounding to whole slots of charge changed the energy by -365 kWh (-4.76%; 365 kWh up or down)." in fit.notes


def test_weekends_and_long_gaps_do_not_dilute_the_rate():
    days = pd.bdate_range("2025-01-06", periods=100).append(pd.bdate_range("2025-09-01", periods=100))
    every, weekdays = (fit_scenario(sessions=commuters(days), charger_kw=10, weekdays=flag) for flag in (False, True))
    assert weekdays.table.loc["arrivals per day", "data"] == 1
    assert every.table.loc["arrivals per day", "data"] == pytest.approx(200 / 276)


def test_a_charger_power_that_cannot_deliver_the_log_is_remarked():
    with pytest.warns(DataWarning, match="Is --charger-kw too low"):
        fit_scenario(sessions=commuters(pd.date_range("2025-01-01", periods=5)), charger_kw=2)


def test_stamps_in_utc_alone_are_remarked():
    with pytest.warns(DataWarning, match="--timezone"):
        fit_scenario(hourly([50] * 96).tz_convert("UTC"), price_states=1)


@pytest.mark.parametrize(
    ("prices", "settings", "message"),
    [
        (None, {}, "nothing to fit"),
        (hourly([50] * 96, unit=None), {"sell_price": 0.3}, "--price-unit"),
        (hourly([50] * 96), {"adder": 0.1}, "needs sell_price"),
        (hourly([50] * 96), {"slot_minutes": 20}, "60, 30 or 15"),
        (hourly([50] * 96), {"start": "2026"}, "run from 2025-01-06 to 2025-01-09"),
        (hourly([50] * 96), {"end": "1/2/2025"}, "a year, a month or a day"),
        (hourly([50] * 96), {"solar_kw": 5}, "together"),
        (hourly([50] * 96), {"power_limit_kw": 3}, "less than one charger"),
        (hourly([50] * 96), {"weekday": True}, "Did you mean 'weekdays'"),
        (hourly([50] * 96), {"column": "LMP"}, "reader's option"),
        (hourly([-5] * 96), {}, "--sell-price"),
        (hourly([50] * 96).tz_localize(None), {}, "time zone"),
        (hourly([50] * 96).between_time("00:00", "20:00"), {}, "no price for 21:00"),
    ],
)
def test_a_fit_that_cannot_be_made_says_why(prices, settings, message):
    with pytest.raises(InputError, match=message):
        fit_scenario(prices, price_states=1, **settings)


def test_a_replay_rounds_caps_and_turns_away(site):
    sessions = log(
        ("2025-02-03 07:50", "2025-02-04 09:00", 90, "A"),  # cut to 6 hours and 3 slots of charge
        ("2025-02-03 08:29", "2025-02-03 08:40", 4, "B"),  # a whole slot, and no charge
        ("2025-02-03 08:31", "2025-02-03 11:00", 16, "C"),  # takes the charger that B has left
        ("2025-02-03 10:00", "2025-02-03 12:00", 10, "D"),  # finds none free
    )
    with pytest.warns(DataWarning, match="Capping"), pytest.warns(DataWarning, match="--cap-hours"):
        replay = make_replay(site, sessions=sessions)
    assert (len(replay), replay.cost) == (24, None)
    assert replay.lead_time[8:11].tolist() == [[6, 1], [0, 2], [0, 0]]
    assert replay.demand[8:11].tolist() == [[3, 0], [0, 2], [0, 0]]
    assert any("no free charger changed the energy by -10 kWh" in note for note in replay.notes)


@pytest.mark.filterwarnings("ignore:.*outside the fitted range")
def test_short_gaps_take_the_last_price_and_long_ones_drop_the_day(site):
    prices = hourly(np.arange(72.0))
    replay = make_replay(site, prices.drop(prices.index[[5, 6, 7, 30, 31, 32, 33]]))
    kept = [0, 1, 2, 3, 4, 4, 4, 4, *range(8, 24), *range(48, 72)]
    np.testing.assert_allclose(replay.cost, (0.05 + np.array(kept) / 1000) / 0.2)
    assert "leaving out 1 with gaps" in replay.notes[0]


@pytest.mark.filterwarnings("ignore:.*outside the fitted range")
def test_a_replay_follows_the_local_clock_and_converts_units(site):
    spring = make_replay(site, hourly([0.15] * 23, start="2025-03-30", unit="kWh"))
    assert spring.period.tolist() == [0, 1, *range(3, 24)]
    np.testing.assert_allclose(spring.cost, 1)
    assert make_replay(site, hourly([1] * 25, start="2025-10-26")).period.tolist() == [0, 1, 2, *range(2, 24)]


def test_prices_from_another_market_are_remarked(site):
    euros = site.replace(site={**site.site.to_dict(), "currency": "EUR"})
    dollars = hourly([500] * 24)
    dollars.attrs["currency"] = "USD"
    with pytest.warns(DataWarning, match="None is converted"), pytest.warns(DataWarning, match="100% of these"):
        make_replay(euros, dollars)


def test_a_replay_that_cannot_be_made_says_why(site):
    sessions = commuters(pd.date_range("2024-01-01", periods=2))
    for scenario, inputs, message in [
        (site, (), "nothing to replay"),
        (site, (hourly([1] * 48), sessions), "same dates"),
        (site, (hourly([1] * 5),), "no whole day"),
        ("constant-cost", (hourly([1] * 48),), "ev-bandit fit"),
        ("caiso-2016", (None, sessions), "no charger power"),
    ]:
        with pytest.raises(InputError, match=message):
            make_replay(scenario, *inputs)


def test_the_sample_files_fit_closely_and_leave_no_record_behind(tmp_path):
    fit = fit_scenario(*write_sample_files(tmp_path), timezone=ZONE, charger_kw=7.4, weekdays=True)
    assert fit.table["error"].abs().max() < 0.05
    assert sum(axes.get_visible() for axes in fit.plot().axes) == 5
    stored = json.dumps(fit.scenario.to_dict())
    assert "CP-" not in stored
    assert "2025-" not in stored


def test_sample_files_never_replace_a_users_own(tmp_path):
    (tmp_path / "made-up-sessions.csv").write_text("mine")
    with pytest.raises(InputError, match="holds something else"):
        write_sample_files(tmp_path)


def test_the_bundled_scenarios_are_what_the_fit_makes(real_data):
    bayshore = read_prices(real_data / "prices/caiso_bayshore_hourly_2016-2019.csv", "rtm_price_per_mwh")
    eia = read_prices(sorted(real_data.glob("prices/eia*")), "SP-15 LMP")
    jpl = fit_scenario(eia, sorted(real_data.glob("sessions/*jpl*")), timezone=PACIFIC, weekdays=True)
    assert jpl.table.loc[["energy per day (kWh)", "mean occupancy (EVs)"], "error"].abs().max() < 0.1
    fits = {
        "caiso-2016": fit_scenario(bayshore, timezone=PACIFIC, start=2016, end=2016),
        "caiso-2024": fit_scenario(eia, timezone=PACIFIC),
        "jpl-2019": jpl,
    }
    for name, fit in fits.items():
        bundled = Scenario.load(name)
        np.testing.assert_allclose(fit.scenario.cost, bundled.cost)
        np.testing.assert_allclose(fit.scenario.transition, bundled.transition)
        np.testing.assert_allclose(fit.scenario.arrivals[0].pmf, bundled.arrivals[0].pmf, atol=1e-11)
