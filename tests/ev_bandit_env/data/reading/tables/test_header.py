"""Tables whose header is missing, or names too few columns."""

import pandas as pd
import pytest

from ev_bandit_env.data import read_load, read_sessions
from ev_bandit_env.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
STAY = "2025-06-13 08:00,2025-06-13 16:00"


@pytest.mark.parametrize(
    "lines",
    [
        ["2025-06-13 08:00,5", "2025-06-13 09:00,3"],
        ["North wing", "2025-06-13 08:00,5", "2025-06-13 09:00,3"],
        ["13.06.2025;08:00;09:00;5;ok", "13.06.2025;09:00;10:00;3;ok"],
    ],
)
def test_a_load_with_no_header_keeps_its_first_row(write, lines):
    load = read_load(write(*lines), timezone="UTC", unit="kW")
    assert (load.tolist(), load.index[0]) == ([5, 3], pd.Timestamp("2025-06-13 08:00Z"))


def test_columns_with_no_header_are_shown_by_their_first_cells(write):
    path = write("71,2025-06-13 08:00,5", "71,2025-06-13 09:00,3")
    with pytest.raises(InputError, match="'column 3', which begin '71', '2025-06-13 08:00', '5'"):
        read_load(path, timezone="UTC", unit="kW")
    assert read_load(path, "column 3", timezone="UTC", unit="kW").tolist() == [5, 3]


def test_a_log_with_no_header_is_read_by_the_numbers_of_its_columns(write):
    columns = {"arrival_column": "column 1", "departure_column": "column 2", "energy_column": "column 3"}
    assert read_sessions(write(f"{STAY},12.5"), "UTC", energy_unit="kWh", **columns)["energy_kwh"].tolist() == [12.5]


def test_a_last_column_of_remarks_needs_no_name(write):
    path = write("Sessions", "start,end,kWh,charger,", f"{STAY},12,A,", f"{STAY},7.5,B,pool car")
    assert read_sessions(path, "UTC")["energy_kwh"].tolist() == [12, 7.5]


@pytest.mark.parametrize("header", ["start,end,kWh,charger", "start,end,kWh,charger,"])
def test_a_number_that_a_comma_has_split_is_refused_under_a_padded_header_too(write, header):
    with pytest.raises(InputError, match="more fields than its header"):
        read_sessions(write(header, f"{STAY},12,5,A"), "UTC")


def test_hours_with_no_header_are_not_offered_as_parts_of_a_sum(write):
    path = write(*(f"2025-06-1{day},{hour + 1},{hour % 3}.5" for day in (3, 4, 5) for hour in range(24)))
    options = {"column": "column 3", "timezone": "UTC", "unit": "kW"}
    with pytest.raises(InputError, match="time_column=") as caught:
        read_load(path, **options)
    assert "sum_of" not in str(caught.value)
    assert read_load(path, time_column="column 1,column 2", **options).tolist() == [0.5, 1.5, 2.5] * 24
