"""Made-up values in the layouts of real exports, each with the result that was worked out for it."""

from pathlib import Path

import pandas as pd
import pytest

from ev_bandit_env.data import DataWarning, read_prices, read_sessions, read_solar

pytestmark = pytest.mark.filterwarnings("error")
EXPORTS = Path(__file__).parent / "exports"
JAPAN = {"encoding": "cp932", "timezone": "Asia/Tokyo", "time_column": "日付,コマ", "column": "価格"}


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
