"""Charging logs."""

import datetime as dt
import json

import pandas as pd
import pytest

from ev_bandit_env.data.reading import DataWarning, read_sessions
from ev_bandit_env.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
STAY = "2024-03-13 22:00,2024-03-14 06:30"
EXPECTED = [pd.Timestamp("2024-03-13 22:00Z"), pd.Timestamp("2024-03-14 06:30Z"), 12.5]
HEADER = "start,end,kWh,charger"


def only_session(log):
    assert len(log) == 1
    return log.iloc[0].tolist()[:4]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "arrival,departure,requested_energy (kWh),delivered_energy (kWh),estimated_departure",
            f"{STAY},40,12.5,2024-03-14 09:00",
        ),
        ("Start_Date___Time,End_Date___Time,Energy__kWh_,GHG_Savings__kg_", f"{STAY},12.5,3"),
        ("CONNECTIONTIME,DISCONNECTTIME,DONECHARGINGTIME,KWHDELIVERED", f"{STAY},2024-03-14 01:00,12.5"),
        ("Plug In,Unplugged,Charge End,Consumption (kWh),Cost per kWh", f"{STAY},2024-03-14 01:00,12.5,0.3"),
        (
            "Session start,Session end,Charging end,Energy (Wh),Energy capacity (Wh)",
            f"{STAY},2024-03-14 01:00,12500,60000",
        ),
        ("Beginn,Ende,Energie", f"{STAY},12.5 kWh"),
        (
            "Start Date,Start Time,End Date,End Time,Total kWh",
            "2024-03-13T00:00:00,22:00,2024-03-14T00:00:00,06:30,12.5",
        ),
        ("Date,Start Time,End Time,kWh", "3/13/2024,10:00 PM,6:30 AM,12.5"),
        ("Start,Total Duration (hh:mm:ss),Charging Time (hh:mm:ss),kWh", "2024-03-13 22:00,8:30:00,2:00:00,12.5"),
        ("Connection Start,Connection End,Usage (min),kWh", f"{STAY},510,12.5"),
        ("created,ended,kwhTotal", f"{STAY},12.5"),
        ("Start,Duration,kWh", "2024-03-13 22:00,8h 30min,12.5"),
        ("Timestamp,Stay (min),kWh", "2024-03-13 22:00,510,12.5"),
        ("start,stop,kWh", "1710367200,1710397800,12.5"),
    ],
)
def test_columns_are_recognised_by_meaning(write, header, row):
    log = read_sessions(write(header, row), "UTC")
    assert list(log.columns)[:4] == ["arrival", "departure", "energy_kwh", "charger"]
    assert only_session(log)[:3] == EXPECTED
    assert log["charger"].isna().all()


@pytest.mark.parametrize(
    ("header", "cells", "charger"),
    [
        ("station_id,session_id", "007,1", "007"),
        ("CP ID,Connector,Connector Type", "501,2,CCS", "501 / 2"),
        ("Station Name,Port Type,Port Number", "Hall,Level 2,1", "Hall / 1"),
        ("Station Name,Station ID", "Hall,12", "12"),
        ("CCS", "CCS1", "CCS1"),
    ],
)
def test_the_charger_is_the_station_and_its_connector_as_text(write, header, cells, charger):
    log = read_sessions(write(f"start,end,kWh,{header}", f"{STAY},12.5,{cells}"), "UTC")
    assert only_session(log) == [*EXPECTED, charger]


def test_json_in_gmt_is_given_in_the_zone_of_its_timezone_field(write):
    item = {
        "connectionTime": "Wed, 13 Mar 2024 22:00:00 GMT",
        "disconnectTime": "Thu, 14 Mar 2024 06:30:00 GMT",
        "kWhDelivered": 12.5,
        "stationID": "1-2",
        "timezone": "America/Los_Angeles",
        "userInputs": [{"kWhRequested": 40, "requestedDeparture": "Thu, 14 Mar 2024 09:00:00 GMT"}],
    }
    log = read_sessions(write(json.dumps({"_meta": {"site": "made up"}, "_items": [item]})))
    assert only_session(log) == [*EXPECTED, "1-2"]
    assert str(log["arrival"].dt.tz) == str(log["departure"].dt.tz) == "America/Los_Angeles"


def test_an_offset_outranks_the_zone_column_beside_it(write):
    header = "Start,Start Time Zone,End,End Time Zone,kWh"
    assert (
        only_session(read_sessions(write(header, "2024/03/13 22:00:00+00,MDT,2024/03/14 06:30:00+00,MDT,12.5")))[:3]
        == EXPECTED
    )
    assert only_session(read_sessions(write(header, "2024/03/13 15:00,MST,2024/03/14 00:30,MDT,12.5")))[:3] == EXPECTED


def test_a_workbook_may_keep_dates_and_times_in_cells_of_their_own(workbook):
    rows = [
        ["Date", "Start", "End", "Energy (Wh)", "Charger"],
        [dt.date(2024, 3, 13), dt.time(22), dt.time(6, 30), 12500, 7],
    ]
    assert only_session(read_sessions(workbook(Log=rows), "UTC")) == [*EXPECTED, "7"]


def test_a_result_reads_back_as_itself(write):
    log = read_sessions(write(HEADER, f"{STAY},12.5,A", f"{STAY},1.234,"), "Asia/Kolkata")
    assert read_sessions(log).equals(log)


def test_every_column_can_be_named_outright(write):
    path = write("a,b,c,d,e,f", "2024-03-13,22:00,2024-03-14 06:30,12500,X,2")
    options = {"arrival_column": ("a", "b"), "departure_column": "c", "energy_column": "d", "charger_column": "e,f"}
    assert only_session(read_sessions(path, "UTC", energy_unit="Wh", **options)) == [*EXPECTED, "X / 2"]


@pytest.mark.parametrize(
    ("header", "row", "message"),
    [
        ("a,b,kWh", f"{STAY},1", r"arrival_column= \(--arrival-column\)"),
        ("start,b,kWh", f"{STAY},1", r"departure_column= \(--departure-column\)"),
        ("start,end,kWh requested", f"{STAY},1", r"energy_column= \(--energy-column\)"),
        ("start,end,AC kWh,DC kWh", f"{STAY},1,2", "'AC kWh', 'DC kWh'"),
        ("start,end,energy", f"{STAY},1", r"energy_unit= \(--energy-unit\)"),
        ("start,end,kWh", "2024-03-13,2024-03-14,1", "no times of day"),
        ("start,duration,kWh", "2024-03-13 22:00,90,1", "seconds, minutes or hours"),
        ("start,end,kWh", "03/04/2024 08:00,03/04/2024 09:00,1", "--date-order"),
        ("start,end,kWh", f"{STAY},0", r"No session.*no energy \(1\)"),
    ],
)
def test_what_is_missing_or_ambiguous_names_its_option(write, header, row, message):
    with pytest.raises(InputError, match=message):
        read_sessions(write(header, row), "UTC")


def test_one_column_settles_the_date_order_of_the_other(write):
    log = read_sessions(write("start,end,kWh", "12/03/2024 22:00,13/03/2024 06:00,1"), "UTC")
    assert log["arrival"][0] == pd.Timestamp("2024-03-12 22:00Z")


def test_unusable_rows_are_counted_by_reason(write):
    rows = [
        f"{STAY},12.5,A",
        f"{STAY},12.5,A",
        ",2024-03-13 08:00,1,A",
        "2024-03-13 08:00,,1,A",
        "2024-03-13 08:00,1970-01-01 00:00,1,A",
        "2024-03-13 08:00,2024-03-13 07:00,1,A",
        "2024-03-13 08:00,2024-03-13 08:00,1,A",
        "2024-03-13 08:00,2024-03-21 08:00,1,A",
        "2024-03-31 01:30,2024-03-31 08:00,1,A",
        *(f"{STAY},{energy},B" for energy in ("0", "-1", "")),
    ]
    with pytest.warns(DataWarning, match="Dropped 11 of 12 rows"):
        log = read_sessions(write(HEADER, *rows), "Europe/London")
    assert (only_session(log), log.attrs["rows"]) == ([*EXPECTED, "A"], 12)
    assert log.attrs["dropped"] == {
        **{"time skipped by a clock change": 1, "no start": 1, "no end": 2, "end before start": 1},
        **{"no energy": 3, "no stay": 1, "stay over 168 h": 1, "duplicate": 1},
    }


def test_the_longest_stay_can_be_changed(write):
    path = write(HEADER, "2024-03-13 08:00,2024-03-21 08:00,1,A")
    assert len(read_sessions(path, "UTC", max_stay_hours=200)) == 1
    with pytest.raises(InputError, match="--max-stay-hours"):
        read_sessions(path, "UTC", max_stay_hours=0)


def test_equal_rows_without_a_charger_are_copies_only_across_files(write):
    path = write("start,end,kWh", f"{STAY},5", f"{STAY},5")
    assert len(read_sessions(path, "UTC")) == 2
    with pytest.warns(DataWarning, match=r"duplicate \(2\)"):
        assert len(read_sessions([path, path], "UTC")) == 2


def test_swapped_day_and_month_are_warned_of_even_when_few_rows_show_it(write):
    good = [f"2024-03-20 08:00,2024-03-20 09:00,1,C{number}" for number in range(40)]
    with pytest.warns(DataWarning, match="Day and month seem to be swapped"):
        log = read_sessions(write(HEADER, *good, "2024-04-03 22:00,2024-05-03 06:00,1,A"), "UTC")
    assert log.attrs["dropped"] == {"stay over 168 h": 1}


def test_stays_across_clock_changes_last_their_true_time(write):
    rows = ["2024-10-27 02:40,2024-10-27 02:10,1,A", "2024-03-31 01:00,2024-03-31 04:00,1,A"]
    log = read_sessions(write(HEADER, *rows), "Europe/Berlin")
    assert (log["departure"] - log["arrival"]).tolist() == [pd.Timedelta(hours=2), pd.Timedelta(minutes=30)]


def test_where_keeps_any_of_a_list_of_values(write):
    path = write(HEADER, *(f"{STAY},1,{charger}" for charger in "ABC"))
    assert read_sessions(path, "UTC", where={"charger": ["a", "C"]})["charger"].tolist() == ["A", "C"]
    with pytest.raises(InputError, match="--session-where"):
        read_sessions(path, "UTC", where={"charger": "D"})


def test_energy_of_an_unlikely_size_is_warned_of(write):
    with pytest.warns(DataWarning, match="--energy-unit"):
        read_sessions(write(HEADER, f"{STAY},12500,A"), "UTC")


def test_energy_in_mixed_units_is_refused(write):
    with pytest.raises(InputError, match="mixes units"):
        read_sessions(write("start,end,energy", f"{STAY},900 Wh", f"{STAY},12 kWh"), "UTC")


@pytest.mark.parametrize("header", ["Total k Wh", "energy_k_wh", "Energy (kW·h)", "kilowatt hours energy"])
def test_kilowatt_hours_in_pieces_are_not_watt_hours(write, header):
    assert only_session(read_sessions(write(f"start,end,{header}", f"{STAY},12.5"), "UTC"))[:3] == EXPECTED


def test_a_mark_before_three_digits_is_decimal_in_kwh_and_ambiguous_in_wh(write):
    row = f"{STAY.replace(',', ';')};12,500"
    assert only_session(read_sessions(write("start;end;kWh", row), "UTC"))[:3] == EXPECTED
    with pytest.raises(InputError, match="--decimal"):
        read_sessions(write("start;end;Wh", row), "UTC")


def test_an_id_written_as_a_float_is_the_same_charger(write):
    assert only_session(read_sessions(write(HEADER, f"{STAY},12.5,12.0"), "UTC", where={"charger": 12}))[3] == "12"


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("meterStart (Wh),meterStop (Wh)", "40000,52500"),
        ("Start reading kWh,End reading kWh,Start SoC,End SoC", "45000,45012.5,20,60"),
        ("Initial energy (kWh),Final energy (kWh)", "100,112.5"),
        ("Zählerstand Ende (kWh),Zählerstand Beginn (kWh)", "112.5,100"),
        ("Meter start (Wh),Meter stop (Wh),Energy (kWh)", "1,2,12.5"),
    ],
)
def test_energy_is_the_difference_of_a_meters_readings_unless_it_is_given(write, header, cells):
    assert only_session(read_sessions(write(f"start,end,{header}", f"{STAY},{cells}"), "UTC"))[:3] == EXPECTED


def test_one_reading_is_never_taken_for_the_energy_in_silence(write):
    path = write("start,end,Start Value,Stop Value,a,b", f"{STAY},40000,52500,500,13000")
    with pytest.warns(DataWarning, match="difference is used"):
        assert only_session(read_sessions(path, "UTC", energy_column="Stop Value", energy_unit="Wh"))[:3] == EXPECTED
    assert only_session(read_sessions(path, "UTC", energy_column="a,b", energy_unit="Wh"))[:3] == EXPECTED
    rows = [f"2024-03-{day} 08:00,2024-03-{day} 16:00,{day * 11},A" for day in range(13, 23)]
    with pytest.warns(DataWarning, match="running total"):
        read_sessions(write(HEADER, *rows), "UTC")


def test_a_column_that_may_name_connectors_is_not_passed_over_in_silence(write):
    path = write(f"{HEADER},gniazdo", *(f"{STAY},{5 + side},{station},{side}" for station in "XY" for side in (1, 2)))
    with pytest.warns(DataWarning, match="'gniazdo' may name connectors.*4 chargers of 2"):
        read_sessions(path, "UTC")
    assert read_sessions(path, "UTC", charger_column="charger,gniazdo")["charger"].nunique() == 4


def test_swapped_dates_show_in_a_log_with_no_night_and_so_does_a_needless_repair(write):
    days = pd.date_range("2024-03-01", "2024-03-20")
    for swap, order in ((True, None), (False, "swapped")):
        texts = [f"{day:%Y-%d-%m}" if swap and day.day <= 12 else f"{day:%Y-%m-%d}" for day in days]
        path = write(HEADER, *(f"{day} 08:00,{day} 16:00,5,A" for day in texts))
        with pytest.warns(DataWarning, match="Leave that out" if order else "'swapped' repairs"):
            read_sessions(path, "UTC", date_order=order)
        log = read_sessions(path, "UTC", date_order=None if order else "swapped")
        assert log["arrival"].dt.strftime("%m-%d").tolist() == days.strftime("%m-%d").tolist()


def test_sessions_are_found_under_their_totals_and_above_their_parts(write):
    parts = [{"start": f"2024-03-13T2{h}:00Z", "end": f"2024-03-13T2{h}:30Z", "kWh": 1} for h in (2, 3)]
    session = {"start": "2024-03-13T22:00Z", "end": "2024-03-14T06:30Z", "kWh": 12.5, "periods": parts}
    day = {"from": "2024-03-13T00:00Z", "to": "2024-03-15T00:00Z", "totalKWh": 99, "sessions": [session]}
    for document in ([session], [day]):
        assert only_session(read_sessions(write(json.dumps(document))))[:3] == EXPECTED
    assert len(read_sessions(write(json.dumps([session])), sheet="periods")) == 2
