"""The publishers' own files give known figures, with only the options that their ambiguity calls for."""

import pandas as pd
import pytest

from ev_bandit_env.data.reading import DataWarning, read_prices, read_sessions, read_solar

pytestmark = pytest.mark.filterwarnings("error")
LMP = {"where": {"LMP_TYPE": "LMP"}}
GERMANY = {"column": "Deutschland/Luxemburg", "timezone": "Europe/Berlin"}


@pytest.mark.parametrize(
    ("pattern", "options", "hours", "mean", "first", "minutes"),
    [
        ("caiso_bayshore*", {"column": "rtm_price_per_mwh"}, 29_068, 34.588, "2016-01-01 08:00", 60),
        ("eia_*", {"column": "SP-15 LMP"}, 7_586, 30.182, "2024-01-01 08:00", 15),
        ("oasis_rtpd*", LMP, 720, 26.121, "2023-06-01 08:00", 15),
        ("oasis_dam*", LMP, 721, 42.783, "2019-11-01 07:00", 60),
        ("gridstatus*", {}, 8_784, 36.212, "2024-01-01 08:00", 60),
        ("entsoe*", {}, 8_760, 166.720, "2021-12-31 23:00", 60),
        ("smard*", GERMANY, 17_544, 86.832, "2022-12-31 23:00", 60),
        ("aemo*", {"timezone": "+10:00"}, 744, 49.798, "2024-09-30 14:00", 5),
    ],
)
def test_price_files_give_their_known_hours_and_means(real_data, pattern, options, hours, mean, first, minutes):
    prices = read_prices(sorted((real_data / "prices").glob(pattern)), **options)
    hourly = prices.tz_convert("UTC").resample("h").mean().dropna()
    assert (len(hourly), hourly.index[0]) == (hours, pd.Timestamp(first, tz="UTC"))
    assert hourly.mean() == pytest.approx(mean, abs=5e-4)
    assert prices.attrs["interval_minutes"] == minutes


def test_solar_files_peak_around_local_noon(real_data):
    where = {"RENEWABLE_TYPE": "Solar", "TRADING_HUB": "SP15"}
    solar = read_solar(sorted((real_data / "solar").iterdir()), where=where, timezone="America/Los_Angeles")
    assert (len(solar), solar.attrs["unit"]) == (2_951, "MW")
    assert solar.groupby(solar.index.hour).mean().idxmax() in (12, 13)


@pytest.mark.parametrize(
    ("pattern", "timezone", "rows", "kwh", "chargers"),
    [
        ("*jpl*", None, 11_830, 171_792.9, 52),
        ("*caltech*", None, 6_704, 57_507.1, 53),
        ("acn_office1.json", None, 1_481, 25_099.7, 8),
        ("desl*", "Europe/Zurich", 1_878, 60_441.9, 2),
    ],
)
def test_clean_logs_keep_every_session(real_data, pattern, timezone, rows, kwh, chargers):
    log = read_sessions(sorted((real_data / "sessions").glob(pattern)), timezone)
    assert (len(log), log.attrs["rows"], log["charger"].nunique()) == (rows, rows, chargers)
    assert log["energy_kwh"].sum() == pytest.approx(kwh, abs=0.05)


@pytest.mark.parametrize("site", ["jpl", "caltech"])
def test_acn_sessions_state_something_exactly_where_they_are_claimed(real_data, site):
    paths = sorted((real_data / "sessions").glob(f"*{site}*"))
    raw = pd.concat(map(pd.read_csv, paths))
    claimed = raw[raw["claimed"]]
    for source in (paths, raw.drop(columns="claimed")):
        log = read_sessions(source)
        assert log["stated_kwh"].sum() == pytest.approx(claimed["requested_energy (kWh)"].sum())
        assert log["stated_departure"].count() == len(claimed)


def test_boulder_stamps_are_utc_despite_the_zone_beside_them(real_data):
    with pytest.warns(DataWarning, match="no energy"):
        log = read_sessions(real_data / "sessions" / "boulder_2021.csv")
    assert log.attrs["rows"] == len(log) + sum(log.attrs["dropped"].values()) == 24_081
    assert log["arrival"].dt.hour.between(7, 19).mean() > 0.85


def test_perth_warns_of_its_swapped_dates(real_data):
    with pytest.warns(DataWarning) as caught:
        log = read_sessions(real_data / "sessions" / "perth_2016-2017.csv", "Europe/London")
    assert "Day and month seem to be swapped" in str(caught[0].message)
    assert log.attrs["rows"] == len(log) + sum(log.attrs["dropped"].values()) == 13_676


def test_perth_repaired_spans_exactly_its_year(real_data):
    log = read_sessions(real_data / "sessions" / "perth_2016-2017.csv", "Europe/London", date_order="swapped")
    assert log["arrival"].iloc[[0, -1]].dt.strftime("%Y-%m-%d").tolist() == ["2016-09-01", "2017-08-31"]
    assert "end before start" not in log.attrs["dropped"]
