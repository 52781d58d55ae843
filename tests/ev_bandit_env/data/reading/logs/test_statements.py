"""What drivers stated, and the end of charging."""

import json

import pandas as pd
import pytest

from ev_bandit_env.data import read_sessions
from ev_bandit_env.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
HEADER = "arrival,departure,delivered kWh"
ROW = "2024-03-13 22:00,2024-03-14 06:30,12.5"
SEVEN = pd.Timestamp("2024-03-14 07:00+01:00")
ONE = pd.Timestamp("2024-03-14 01:00+01:00")


def extras(log):
    return log.iloc[0, 4:].dropna().to_dict()


def notes(log):
    return " ".join(log.attrs["notes"])


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        (
            "estimated_departure,requested_energy (kWh)",
            "2024-03-14 07:00,40",
            {"stated_departure": SEVEN, "stated_kwh": 40},
        ),
        ("Planned departure date,Planned departure time", "2024-03-14,07:00", {"stated_departure": SEVEN}),
        ("Requested ready time", "7:00 AM", {"stated_departure": SEVEN}),
        ("Expected stay (min)", "540", {"stated_departure": SEVEN}),
        ("Energy needed (Wh),Requested power (kW),Target SoC", "40000,11,80", {"stated_kwh": 40}),
        ("doneChargingTime", "2024-03-14 01:00", {"charging_end": ONE}),
        ("Done charging", "45365.0416667", {"charging_end": ONE}),
        ("Charge End,Estimated charge end", "2024-03-14 01:00,2024-03-14 02:00", {"charging_end": ONE}),
        ("Charging Time (hh:mm:ss)", "3:00:00", {"charging_end": ONE}),
        ("Charging Time (hh:mm:ss)", "8:30:40", {"charging_end": SEVEN - pd.Timedelta(minutes=30)}),
        ("Estimated cost,Driver ID,Charge end reason", "4.5,17,full", {}),
    ],
)
def test_a_column_is_there_only_if_the_log_has_it(write, header, cells, expected):
    log = read_sessions(write(f"{HEADER},{header}", f"{ROW},{cells}"), "Europe/Berlin")
    assert (extras(log), list(log.columns[4:])) == (expected, list(expected))
    assert read_sessions(log).equals(log)


def test_each_can_be_named(write):
    path = write(f"{HEADER},a,b,c", f"{ROW},07:00,40,01:00")
    names = {"stated_departure_column": "a", "stated_energy_column": "b", "charging_end_column": "c"}
    log = read_sessions(path, "Europe/Berlin", **names)
    assert extras(log) == {"stated_departure": SEVEN, "stated_kwh": 40, "charging_end": ONE}
    with pytest.raises(InputError, match="stated_energy_column="):
        read_sessions(path, "UTC", stated_energy_column="wish")


def test_the_first_of_a_drivers_inputs_counts_and_hides_no_other_column(write):
    session = {"connectionTime": "2024-03-13T21:00Z", "disconnectTime": "2024-03-14T05:30Z", "kWhDelivered": 12.5}
    inputs = [{"kWhRequested": kwh, "requestedDeparture": f"2024-03-14T0{h}:00Z"} for kwh, h in ((40, 6), (13, 5))]
    periods = [{"connectionTime": "2024-03-13T23:00Z", "kWhDelivered": 1}]
    items = [session | {"userInputs": inputs, "periods": periods}, session | {"kWhDelivered": 3, "userInputs": None}]
    log = read_sessions(write(json.dumps(items)), energy_column="kWh")
    assert extras(log) == {"stated_departure": SEVEN, "stated_kwh": 40}
    assert (log["energy_kwh"].tolist(), extras(log[1:])) == ([12.5, 3], {})
    assert read_sessions(write(pd.DataFrame(items).to_csv(index=False))).equals(log)


@pytest.mark.parametrize(
    ("header", "cells", "kept"),
    [
        ("estimated departure,requested kWh,claimed", "2024-03-14 07:00,40,False", []),
        ("estimated departure,requested kWh", "2024-03-14 06:30,12.5", []),
        ("estimated departure", "2024-03-14 06:30", []),
        ("estimated departure,requested kWh", "2024-03-14 06:30,40", ["stated_departure", "stated_kwh"]),
        ("estimated departure,requested kWh", "2024-03-14 07:00,12.5", ["stated_departure", "stated_kwh"]),
    ],
)
def test_a_copy_of_the_truth_states_nothing(write, header, cells, kept):
    assert list(extras(read_sessions(write(f"{HEADER},{header}", f"{ROW},{cells}"), "UTC"))) == kept


def test_unusable_statements_are_blanked_and_counted_and_cost_no_session(write):
    cells = [
        "2024-03-14 07:00,40,2024-03-14 01:00",
        "2024-03-13 21:00,0,2024-03-14 07:00",
        "2025-03-14 07:00,9999,2024-03-13 22:00",
        "soon,lots,",
        ",,",
    ]
    rows = (f"{ROW},{number},{row}" for number, row in enumerate(cells))
    log = read_sessions(write(f"{HEADER},charger,stated departure,stated kWh,charging end", *rows), "Europe/Berlin")
    assert (len(log), log.iloc[:, 4:].count().tolist()) == (5, [1, 1, 1])
    assert "Blanked: unreadable (1), not after the arrival (1), a stay over 168 h (1)." in notes(log)
    assert "Blanked: unreadable (1), not above 0 (1), over 2,000 kWh (1)." in notes(log)
    assert "Blanked: not after the arrival (1), after the departure (1)." in notes(log)


@pytest.mark.parametrize(
    ("header", "cells"), [("requested kWh,estimated kWh", "40,30"), ("expected duration", "9"), ("charge time", "3")]
)
def test_an_unclear_column_is_left_out_with_a_note(write, header, cells):
    log = read_sessions(write(f"{HEADER},{header}", f"{ROW},{cells}"), "UTC")
    assert len(log.columns) == 4
    assert "is left out" in notes(log)
    assert "_column=" in notes(log).partition("is left out")[2]


def test_files_with_and_without_statements_join(write):
    stating = write(f"{HEADER},stated departure,claimed", f"{ROW},2024-03-14 07:00,yes", name="a.csv")
    log = read_sessions([write(HEADER, ROW.replace("12.5", "9")), stating], "Europe/Berlin")
    assert log["stated_departure"].tolist() == [pd.NaT, SEVEN]
