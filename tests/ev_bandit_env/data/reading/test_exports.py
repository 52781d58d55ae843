"""Made-up values in the layouts of real exports, each with the result that was worked out for it."""

import re
from pathlib import Path

import pandas as pd
import pytest

from ev_bandit_env.data import DataWarning, read_load, read_prices, read_sessions, read_solar
from ev_bandit_env.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
EXPORTS = Path(__file__).parent / "exports"
JAPAN = {"encoding": "cp932", "timezone": "Asia/Tokyo", "time_column": "日付,コマ", "column": "価格"}
REGISTERS = {"Register": ["Afname Dag", "Afname Nacht"]}


@pytest.mark.parametrize(
    ("name", "options", "rows", "first", "mean", "currency"),
    [
        ("nested-days-in-list.json", {"timezone": "UTC", "sheet": "prices"}, 48, "2024-11-18 00:00", 73.1265, "EUR"),
        ("nested-days-in-list.json", {}, 48, "2024-11-18 00:00", 73.1265, "EUR"),
        ("nested-in-list.json", {"sheet": "prices"}, 24, "2024-10-14 22:00", 72.9929, "EUR"),
        ("pence-bare-header.csv", {"unit": "p/kWh"}, 48, "2024-04-15 00:00", 0.194425, "GBP"),
        ("pence-bare-header.csv", {"unit": "ct/kWh"}, 48, "2024-04-15 00:00", 0.194425, None),
        ("date-in-title.txt", {"timezone": "CET", "column": "norte"}, 24, "2023-05-16 22:00", 63.0471, "EUR"),
        ("yen-sign.csv", JAPAN, 48, "2024-05-13 15:00", 13.0398, "JPY"),
    ],
)
def test_prices(name, options, rows, first, mean, currency):
    prices = read_prices(EXPORTS / name, **options)
    assert (len(prices), prices.index[0], prices.attrs["currency"]) == (rows, pd.Timestamp(first, tz="UTC"), currency)
    assert prices.mean() == pytest.approx(mean, rel=1e-6)


@pytest.mark.parametrize(
    ("name", "options", "rows", "first", "kwh", "chargers"),
    [
        ("meter-start-stop.csv", {"timezone": "UTC", "energy_unit": "Wh"}, 10, "2024-06-12 07:40", 77.34, 3),
        ("kilowatthours-key.json", {}, 10, "2024-09-16 16:20", 79.89, 0),
        ("js-date-strings.csv", {"timezone": "Europe/Paris"}, 10, "2022-05-13 04:31", 88.33, 3),
        ("french-connector.csv", {}, 12, "2021-03-15 07:20", 108.04, 6),
        ("swapped-day-month.csv", {"timezone": "GB", "date_order": "swapped"}, 24, "2019-02-25 21:10", 223.95, 3),
    ],
)
def test_logs(name, options, rows, first, kwh, chargers):
    log = read_sessions(EXPORTS / name, **options)
    assert (len(log), log["arrival"][0], log["charger"].nunique()) == (rows, pd.Timestamp(first, tz="UTC"), chargers)
    assert log["energy_kwh"].sum() == pytest.approx(kwh)


def test_a_publisher_that_writes_utc_outranks_the_sites_zone():
    with pytest.warns(DataWarning, match="is read in UTC"):
        solar = read_solar(EXPORTS / "solar-utc-stamps.json", "P", timezone="Europe/Rome")
    assert (len(solar), solar.index[0]) == (48, pd.Timestamp("2021-07-14 00:10Z"))
    assert read_solar(EXPORTS / "solar-utc-stamps.json", "P", None, "UTC", site_timezone="Europe/Rome").equals(solar)


@pytest.mark.parametrize("timezone", ["-07:00", "America/Denver"])
def test_months_and_days_with_no_year_are_a_typical_year(timezone):
    solar = read_solar(EXPORTS / "month-day-hour-no-year.csv", "AC System Output (W)", timezone=timezone)
    assert (len(solar), f"{solar.index[0].tz_convert('UTC'):%d %B %H:%M}") == (48, "01 January 07:00")
    assert (solar.mean(), solar.attrs["typical_year"]) == (pytest.approx(1142.42, abs=0.005), True)


def kwh(load):
    return load.sum() * load.attrs["interval_minutes"] / 60


@pytest.mark.parametrize(
    ("name", "options", "rows", "minutes", "first", "total"),
    [
        ("meter-as-log.csv", {}, 336, 60, "2025-06-02 00:00", 10_017.15),
        ("half-hours-wide.csv", {}, 672, 30, "2025-06-02 00:00", 4_900.45),
        ("day-night-registers.csv", {"sum_of": REGISTERS}, 1_344, 15, "2025-06-02 00:00", 5_040),
        ("nem12.csv", {}, 144, 30, "2025-06-01 14:00", 428.78),
        ("green-button.xml", {}, 8, 60, "2025-06-02 00:00", 18.8),
        ("no-header.csv", {"unit": "kW"}, 96, 15, "2025-06-02 00:00", 24 * 37.80208),
    ],
)
def test_loads(name, options, rows, minutes, first, total):
    load = read_load(EXPORTS / name, timezone="UTC", **options)
    assert (len(load), load.attrs["interval_minutes"], load.index[0]) == (rows, minutes, pd.Timestamp(first, tz="UTC"))
    assert kwh(load) == pytest.approx(total, abs=0.001)
    assert load.attrs["dropped"] == {}


def test_the_message_for_day_and_night_registers_offers_both_and_no_export():
    with pytest.raises(InputError, match=re.escape(f"sum_of={REGISTERS}")):
        read_load(EXPORTS / "day-night-registers.csv", timezone="UTC")


def test_one_register_of_two_draws_a_warning():
    with pytest.warns(DataWarning, match="add them with sum_of="):
        read_load(EXPORTS / "day-night-registers.csv", timezone="UTC", where={"Register": "Afname Dag"})


def test_two_meters_are_told_apart_by_their_numbers():
    path = EXPORTS / "two-meters.csv"
    raw = pd.read_csv(path)
    with pytest.raises(InputError, match="'MPR' is one of '1900000000011', '1900000000029'"):
        read_load(path, timezone="UTC")
    assert kwh(read_load(path, timezone="UTC", where={"MPR": 1900000000011})) == pytest.approx(raw["kWh"][:48].sum())
    both = read_load(path, timezone="UTC", sum_of={"MPR": [1900000000011, 1900000000029]})
    assert (len(both), kwh(both)) == (48, pytest.approx(raw["kWh"].sum()))


@pytest.mark.parametrize("name", ["event-id-as-connector.csv", "unnamed-last-column.csv", "two-sites.csv"])
def test_a_log_with_one_column_more_keeps_its_sessions_and_connectors(name):
    log = read_sessions(EXPORTS / name, "UTC")
    assert (len(log), log["charger"].nunique(), log["energy_kwh"].sum()) == (56, 4, pytest.approx(644.99))


def test_a_log_of_two_car_parks_names_them():
    log = read_sessions(EXPORTS / "two-sites.csv", "UTC")
    assert log["car_park"].value_counts().to_dict() == {"Northfield depot": 28, "Lakeside library": 28}
    assert log.attrs["car_park_column"] == "Site"
