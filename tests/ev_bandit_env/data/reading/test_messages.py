"""One message has every choice that a file needs, and following it gives the right reading."""

import datetime as dt
import json
import re

import pandas as pd
import pytest

from ev_bandit_env.data import read_load, read_prices, read_sessions
from ev_bandit_env.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
HOURS = [{"start": f"2024-01-13T0{hour}:00Z", "price": hour} for hour in (1, 2)]


def asked(read, path, **options):
    with pytest.raises(InputError) as caught:
        read(path, **options)
    return set(re.findall(r"(\w+)=(?:\{| |\.)", str(caught.value)))


def test_a_series_asks_for_everything_at_once(write):
    rows = [f"01/02/2024 0{hour}:00;{node};{i}.234;7" for i, node in enumerate("AB", 1) for hour in (0, 1)]
    path = write("time;node;bid price;ask price", *rows)
    answers = {"column": "bid", "where": {"node": "B"}, "timezone": "UTC", "date_order": "mdy", "decimal": ","}
    assert asked(read_prices, path) == {*answers, "unit"}
    prices = read_prices(path, unit="MWh", **answers)
    assert (prices.tolist(), prices.index[0]) == ([2234, 2234], pd.Timestamp("2024-01-02 00:00Z"))


def test_a_workbook_asks_for_its_sheet_column_and_zone_at_once(workbook):
    rows = [[dt.datetime(2024, 1, 13, hour), 1, 2] for hour in (0, 1)]
    path = workbook(Prices=[["time", "North €/MWh", "South €/MWh"], *rows], Intraday=[["time", "€/MWh", "bids"], *rows])
    assert asked(read_prices, path) == {"sheet", "column", "timezone"}


def test_a_sheet_that_is_skipped_asks_nothing(workbook):
    rows = [[dt.datetime(2024, 1, 13, hour), 5] for hour in (0, 1)]
    path = workbook(Prices=[["time (UTC)", "price"], *rows], Notes=[["day", "text"], ["01/02/2024", "a", 1]])
    assert read_prices(path, "price").tolist() == [5, 5]


def test_a_log_with_unknown_headers_asks_for_all_its_columns_and_its_zone(write):
    path = write("a,b,c", "01/02/2024 08:00,01/02/2024 09:00,5")
    wanted = {"arrival_column", "departure_column", "energy_column", "timezone", "date_order"}
    assert asked(read_sessions, path) == wanted


def test_a_meter_export_asks_for_its_unit_and_zone_at_once(write):
    assert asked(read_load, write("time,value", "2024-01-13 00:00,5", "2024-01-13 01:00,3")) == {"unit", "timezone"}


def test_a_fault_that_a_stand_in_answer_causes_is_not_reported(write):
    """Read in UTC, the hour that the clock change repeats would clash."""
    rows = [f"2024-10-27 02:{minute:02},{value}" for value in (1, 2) for minute in (0, 15, 30, 45)]
    path = write("time,€/MWh", *rows)
    assert asked(read_prices, path) == {"timezone"}
    assert len(read_prices(path, timezone="Europe/Berlin")) == 8


@pytest.mark.parametrize("text", [json.dumps(HOURS), json.dumps({"a": HOURS}), pd.DataFrame(HOURS).to_csv()])
def test_a_sheet_that_selects_nothing_is_an_error(write, text):
    assert asked(read_prices, write(text), sheet="prices") == {"sheet"}
    assert len(read_prices(write(text), sheet=0)) == 2


def test_the_offset_that_a_message_offers_is_the_sites_own(write):
    path = write("time,price", *(f"2024-03-31 0{hour}:00,5" for hour in range(5)))
    with pytest.raises(InputError, match=r"--price-timezone.*such as 'UTC\+01:00'"):
        read_prices(path, timezone="Europe/Berlin")
    assert read_prices(path, timezone="UTC+01:00").index[0] == pd.Timestamp("2024-03-30 23:00Z")


def test_a_power_that_is_named_as_the_energy_is_called_a_power(write):
    with pytest.raises(InputError, match="is in kW, a power"):
        read_sessions(write("start,end,max kW", "2024-03-13 22:00,2024-03-14 06:30,11"), "UTC", energy_column="kW")
