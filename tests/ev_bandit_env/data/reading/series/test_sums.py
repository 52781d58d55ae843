"""Loads and solar output that a file holds in parts."""

import ast
import re
import tomllib

import numpy as np
import pandas as pd
import pytest

from ev_bandit_env.data import DataWarning, read_load, read_prices, read_solar
from ev_bandit_env.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
TIMES = pd.date_range("2025-06-13", periods=48, freq="h", tz="UTC")
IS_DAY = (TIMES.hour >= 7) & (TIMES.hour < 22)
KW = [5 if is_day else 2 for is_day in IS_DAY]


def long_table(header="kWh", times=TIMES, **series):
    return pd.concat(pd.DataFrame({"time": times, "series": name, header: cells}) for name, cells in series.items())


def message(source, read=read_load, **options):
    with pytest.raises(InputError) as caught:
        read(source, **options)
    return str(caught.value)


def offered(source, **options):
    return ast.literal_eval(re.search(r"sum_of=(\[.*?\]|\{.*?\})", message(source, **options))[1])


@pytest.mark.parametrize("off", [0, None])
@pytest.mark.parametrize(
    "headers", [("Day", "Night"), ("Peak kWh", "Off-peak kWh"), ("Rate 1 (kWh)", "Rate 2 (kWh)"), ("HT kWh", "NT kWh")]
)
def test_registers_in_columns_are_added_as_the_message_offers(headers, off):
    day = [5 if is_day else off for is_day in IS_DAY]
    night = [off if is_day else 2 for is_day in IS_DAY]
    table = pd.DataFrame({"time": TIMES, headers[0]: day, headers[1]: night, "Export kWh": 9})
    load = read_load(table, sum_of=offered(table), unit="kWh")
    assert (load.tolist(), load.attrs["dropped"]) == (KW, {})


def test_registers_in_rows_are_added_as_the_message_offers_to_a_site_file():
    table = long_table(day=5 * IS_DAY, night=2 * ~IS_DAY, export=9)
    setting = tomllib.loads(re.search(r"sum_of = \{.*?\}", message(table))[0])
    assert read_load(table, **setting).tolist() == KW


def test_a_register_that_clashes_with_nothing_is_offered_too():
    table = pd.concat([long_table(times=TIMES[IS_DAY], day=5, export=9), long_table(times=TIMES[~IS_DAY], night=2)])
    assert read_load(table, sum_of=offered(table)).tolist() == KW


def test_registers_that_take_turns_agree_on_what_their_stamps_mark():
    table = pd.DataFrame({"time": TIMES + pd.Timedelta(hours=1), "series": KW, "kWh": KW})
    load = read_load(table, sum_of={"series": [2, 5]})
    assert (load.tolist(), load.index[0]) == (KW, TIMES[0])


def test_running_totals_are_added_even_if_one_stands_still():
    table = pd.DataFrame({"time": TIMES[:4], "Reading 1 (kWh)": [900, 905, 907, 910], "Reading 2 (kWh)": 400})
    assert read_load(table, sum_of=offered(table)).tolist() == [5, 2, 3]


def test_meters_may_differ_in_their_intervals_and_units():
    halves = pd.date_range(TIMES[0], periods=96, freq="30min")
    tables = [long_table("kWh", a=3), long_table("W", halves, b=1000)]
    assert read_load(tables, sum_of={"series": ["a", "b"]}).tolist() == [4] * 96


def test_meters_are_added_through_the_hour_that_a_clock_change_repeats():
    times = pd.date_range("2025-10-25 22:00Z", periods=6, freq="h").tz_convert("Europe/Berlin").tz_localize(None)
    table = long_table(times=times, a=[1, 2, 3, 4, 5, 1], b=10)
    assert read_load(table, timezone="Europe/Berlin", sum_of=offered(table, timezone="CET")).tolist() == [
        *[11, 12, 13, 14, 15, 11]
    ]


def test_a_gap_in_one_meter_draws_a_warning():
    with pytest.warns(DataWarning, match="1 interval.* lack a value for some part"):
        read_load(long_table(a=3, b=[None, *[1] * 47]), sum_of={"series": ["a", "b"]})


def test_inverters_are_added():
    table = pd.DataFrame({"time": TIMES, "PV east (kW)": 2 * IS_DAY, "PV west (kW)": 3 * IS_DAY})
    solar = read_solar(table, sum_of=offered(table, read=read_solar))
    assert (solar.tolist(), solar.attrs["unit"]) == ((5 * IS_DAY).tolist(), "kW")


@pytest.mark.parametrize(
    "table",
    [
        long_table(day=1, night=2, total=3),
        long_table(actual=1, forecast=2),
        long_table(E1=1, B1=2, Q1=3),
        long_table(consumption=1, generation=2),
        pd.DataFrame({"time": TIMES, "kW": 1, "kWh": 1}),
        pd.DataFrame({"time": TIMES, "Day kWh": KW, "Night kWh": 1, "Hall kWh": np.add(KW, 1), "Shed kWh": TIMES.hour}),
    ],
)
def test_no_sum_is_offered_of_series_that_are_not_parts(table):
    assert "sum_of" not in message(table)


def test_no_sum_is_offered_of_prices():
    assert "sum_of" not in message(long_table("price", north=1, south=2), read_prices)


@pytest.mark.parametrize(
    "options",
    [
        {"sum_of": "kWh"},
        {"sum_of": []},
        {"sum_of": ["watts"]},
        {"sum_of": {"series": ["c"]}},
        {"sum_of": {"series": []}},
        {"sum_of": ["kWh"], "column": "kWh"},
    ],
)
def test_a_sum_of_nothing_is_an_error(options):
    assert "sum_of=" in message(long_table(a=1, b=2), **options)


def test_a_part_that_is_not_plainly_a_running_total_like_the_others_is_named():
    table = pd.DataFrame({"time": TIMES, "A reading kWh": pd.Series(KW).cumsum(), "B kWh": 5, "C kWh": KW})
    with pytest.warns(DataWarning, match="'B kWh' hardly rises"):
        assert read_load(table, sum_of=["A reading kWh", "B kWh"]).tolist() == KW[1:]
    assert "'C kWh' falls at times" in message(table, sum_of=["A reading kWh", "C kWh"])


def test_a_part_that_is_wholly_blank_is_named():
    with pytest.warns(DataWarning, match="no value at all: 'B kWh'"):
        load = read_load(pd.DataFrame({"time": TIMES, "A kWh": KW, "B kWh": None}), sum_of=["A kWh", "B kWh"])
    assert load.tolist() == KW


@pytest.mark.parametrize(
    "columns",
    [
        {"Kitchen kWh": np.subtract(KW, 1), "All kWh": KW, "Lifts kWh": 1},
        {"Mains kWh": np.subtract(KW, 2 * IS_DAY), "PV kWh": 2 * IS_DAY, "Used kWh": KW},
        {"Energy kWh": KW, "Returned energy kWh": 3 * IS_DAY},
    ],
)
def test_the_whole_is_read_where_the_other_columns_settle_which_it_is(columns):
    assert read_load(pd.DataFrame({"time": TIMES, **columns})).tolist() == KW
