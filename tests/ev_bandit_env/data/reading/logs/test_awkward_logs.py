"""Exports in which a plain reading of the rows would give a wrong number."""

import numpy as np
import pandas as pd
import pytest

from ev_bandit_env.data import DataWarning, read_sessions

pytestmark = pytest.mark.filterwarnings("error")
ARRIVALS = pd.date_range("2025-02-13 07:00", periods=24, freq="D")
CHARGING_MINUTES = 60 + 17 * (np.arange(24) % 7)
IDLE_MINUTES = 30 + 23 * (np.arange(24) % 5)
STAYS = pd.to_timedelta(CHARGING_MINUTES + IDLE_MINUTES, "min")


def export(**more):
    columns = {"Charger": "a", "Start": ARRIVALS, "End": ARRIVALS + STAYS, "Energy kWh": CHARGING_MINUTES / 10}
    return pd.DataFrame(columns | more)


def minutes(log, until):
    return ((log[until] - log["arrival"]).dt.total_seconds() / 60).tolist()


@pytest.mark.parametrize(
    ("header", "cells", "options"),
    [
        ("Idle time (min)", IDLE_MINUTES, {}),
        ("inactivitySecs", 60 * IDLE_MINUTES, {"charging_end_column": "inactivitySecs"}),
        ("Overstay", IDLE_MINUTES, {}),
    ],
)
def test_idle_time_is_the_end_of_a_stay(header, cells, options):
    log = read_sessions(export(**{header: cells}), "UTC", **options)
    assert minutes(log, "charging_end") == CHARGING_MINUTES.tolist()


def test_idle_time_under_another_name_is_told_by_the_energy():
    with pytest.warns(DataWarning, match="does not follow their charging time"):
        read_sessions(export(**{"Other min": IDLE_MINUTES}), "UTC", charging_end_column="Other min")


def test_a_column_that_looks_relevant_and_is_not_used_is_named():
    log = read_sessions(export(**{"Average power": 6.0}), "UTC")
    assert any("not used: 'Average power'" in note for note in log.attrs["notes"])


def test_the_pieces_of_one_users_stay_are_joined_and_the_next_user_stays_apart(write):
    rows = [("ann", 8, 9, 5), ("ann", 9, 11, 3), ("bob", 11, 12, 4), ("bob", 14, 15, 2)]
    lines = (f"a,{user},2025-02-13 {came}:00,2025-02-13 {left}:00,{kwh}" for user, came, left, kwh in rows)
    log = read_sessions(write("Charger,Card number,Start,End,Energy kWh", *lines), "UTC")
    assert (minutes(log, "departure"), log["energy_kwh"].tolist()) == ([180, 60, 60], [8, 4, 2])
    assert "user" not in log


def test_a_session_that_two_exports_round_differently_counts_once():
    exact = export(Start=ARRIVALS + pd.Timedelta(seconds=41), **{"Energy kWh": CHARGING_MINUTES / 10 + 0.004})
    with pytest.warns(DataWarning, match=r"duplicate \(10\)"):
        log = read_sessions([exact[:15], export()[5:]], "UTC")
    assert log["energy_kwh"].sum() == pytest.approx(CHARGING_MINUTES.sum() / 10 + 15 * 0.004)


def test_exports_that_overlap_and_disagree_draw_a_warning():
    with pytest.warns(DataWarning, match="count twice"):
        read_sessions([export(), export(Start=ARRIVALS + pd.Timedelta(minutes=10))], "UTC")


def test_stamps_with_no_zone_get_a_note_that_they_may_be_utc():
    notes = read_sessions(export(), "Europe/Oslo").attrs["notes"]
    assert any("is read in Europe/Oslo" in note and "UTC" in note for note in notes)


def test_the_chargers_of_one_location_are_not_car_parks():
    table = export(**{"location.name": "Quay", "location.evse_uid": np.resize(["e1", "e2", "e3"], 24)})
    assert "car_park" not in read_sessions(table.drop(columns="Charger"), "UTC")


def test_a_blank_departure_follows_from_the_stay():
    table = export(End=(ARRIVALS + STAYS).where(np.arange(24) < 3), **{"Duration (min)": STAYS.total_seconds() / 60})
    assert minutes(read_sessions(table, "UTC"), "departure") == (CHARGING_MINUTES + IDLE_MINUTES).tolist()


@pytest.mark.parametrize("written", ["1 days 02:30:00.000000000", "1 day, 2:30:00", "1.02:30:00", "P1DT2H30M"])
def test_a_stay_may_have_days_and_fractions(write, written):
    path = write("Start;Duration;Energy kWh", f"2025-02-13 07:00;{written};9")
    assert minutes(read_sessions(path, "UTC"), "departure") == [26.5 * 60]


def test_a_last_column_may_lack_its_name(write):
    path = write("Start,End,Energy kWh", *["2025-02-13 07:00,2025-02-13 09:00,9.5,rapid,"] * 2)
    assert read_sessions(path, "UTC")["energy_kwh"].tolist() == [9.5, 9.5]


def test_a_warning_points_at_the_callers_line():
    with pytest.warns(DataWarning) as caught:
        read_sessions(export(**{"Energy kWh": [-1] * 12 + [5] * 12}), "UTC")
    assert {warning.filename for warning in caught} == {__file__}
