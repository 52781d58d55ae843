"""Tables with a row for each day, and a column for each of its intervals."""

import datetime as dt

import pandas as pd
import pytest

from ev_bandit_env.data import DataWarning, read_load
from ev_bandit_env.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error", "ignore:.*(keeps rising|flatten its peaks)")
SPRING = "2025-03-30"
AUTUMN = "2025-10-26"
LONDON = {"timezone": "Europe/London", "unit": "kW"}


def line(*cells):
    return ",".join(map(str, cells))


def clocks(minutes, first=0, form="%H:%M"):
    start = pd.Timestamp(0) + pd.Timedelta(minutes=first)
    return list(pd.date_range(start, periods=1440 // minutes, freq=f"{minutes}min").strftime(form))


def numbers(form, count):
    return [form.format(number + 1) for number in range(count)]


def values(count, first=1):
    return list(range(first, first + count))


def assert_counts_up(load, first, count, minutes):
    assert load.tolist() == values(count)
    assert load.index.tolist() == pd.date_range(first, periods=count, freq=f"{minutes}min", tz="UTC").tolist()


@pytest.mark.parametrize(
    "labels",
    [
        clocks(30),
        clocks(15, 15),
        clocks(120, 120),
        [*clocks(30, 30)[:-1], "24:00"],
        [*clocks(30, 30)[:-1], "23:59"],
        clocks(60, form="%I:%M %p"),
        clocks(30, form="%H%M"),
        clocks(30, 30, form="kW_%H%M"),
        clocks(30, form="%H.%M"),
        clocks(60, 60, form="Ending %H:%M:%S"),
        [f"{start}-{end}" for start, end in zip(clocks(30), clocks(30, 30), strict=True)],
        numbers("HH{:02}", 48),
        numbers("Period {}", 96),
        numbers("kW ({})", 144),
        numbers("{}", 288),
        [f"Hour {hour}" for hour in range(24)],
    ],
    ids=lambda labels: f"{labels[0]} to {labels[-1]}",
)
def test_labels_may_be_starts_ends_ranges_or_numbers(write, labels):
    count = len(labels)
    days = [line(7001, f"2025-06-1{3 + day}", *values(count, 1 + day * count), 9999, "A", "17:30") for day in (0, 1)]
    path = write("Made-up meter,north wing", line("Zähler", "Date", *labels, "Total", "Quality", "Peak at"), *days)
    assert_counts_up(
        read_load(path, timezone="UTC", unit="kW", cumulative=False), "2025-06-13", 2 * count, 1440 // count
    )


def test_a_workbook_may_store_the_labels_as_times(workbook):
    path = workbook(Meter=[["Date", *map(dt.time, range(24))], [dt.datetime(2025, 6, 13), *[5] * 23, 7]])
    load = read_load(path, timezone="UTC", unit="kWh")
    assert (len(load), load["2025-06-13 23:00"]) == (24, 7)


def test_flags_and_reactive_energy_beside_each_interval_are_passed_over(write):
    header = [f"{stem}_{number}" for number in values(48) for stem in ("kVArh", "kWh", "Status")]
    load = read_load(write(line("Date", *header), line("2025-06-13", *[9, 2, 0] * 48)), timezone="UTC")
    assert load.tolist() == [4] * 48


def test_meters_and_channels_in_rows_are_chosen_or_added(write):
    series = [(71, "Import", 1), (71, "Export", 50), (72, "Import", 2)]
    rows = [line(meter, flow, f"2025-06-1{day}", *[kwh] * 48) for day in (3, 4) for meter, flow, kwh in series]
    path = write(line("Zähler", "Flow", "Date", *numbers("kWh_{}", 48)), *rows)
    with pytest.raises(InputError, match=r"sum_of=\{'Zähler': \['71', '72'\], 'Flow': \['Import'\]\}"):
        read_load(path, timezone="UTC")
    assert read_load(path, timezone="UTC", sum_of={"Flow": ["Import"], "Zähler": ["71", "72"]}).tolist() == [6] * 96
    assert read_load(path, timezone="UTC", where={"Zähler": 72}).tolist() == [4] * 96


@pytest.mark.parametrize(
    ("labels", "cells"),
    [
        (numbers("{}", 50), [*values(46), "", "", "", ""]),
        (numbers("{}", 48), [*values(46), 0, 0]),
        (numbers("{}", 48), [1, 2, "", "", *values(44, 3)]),
        (clocks(30), [1, 2, "", "", *values(44, 3)]),
        (numbers("HE{}", 25), [*values(23), "", ""]),
        (numbers("HE{}", 24), [1, "", *values(22, 2)]),
    ],
)
def test_the_day_on_which_the_clocks_go_forward(write, labels, cells):
    per_hour = len(labels) // 24
    path = write(line("Date", *labels), line(SPRING, *cells))
    load = read_load(path, **LONDON)
    assert_counts_up(load, SPRING, 23 * per_hour, 60 // per_hour)


@pytest.mark.parametrize(
    ("labels", "spare"),
    [
        (numbers("{}", 50), [48, 49]),
        (numbers("HE{}", 25), [24]),
        (["1", "2A", "2B", *map(str, range(3, 25))], [2]),
        ([*clocks(30)[:4], *clocks(30)[2:]], [4, 5]),
    ],
)
def test_the_day_on_which_the_clocks_go_back(write, labels, spare):
    per_hour = len(spare)
    next_day = values(24 * per_hour, len(labels) + 1)
    for position in spare:
        next_day.insert(position, "")
    path = write(line("Date", *labels), line(AUTUMN, *values(len(labels))), line("2025-10-27", *next_day))
    load = read_load(path, **LONDON)
    assert_counts_up(load, "2025-10-25 23:00", 49 * per_hour, 60 // per_hour)
    assert load.attrs["dropped"] == {}


@pytest.mark.parametrize("labels", [numbers("{}", 48), clocks(30)])
def test_whole_days_at_a_clock_change_show_a_file_that_ignores_summer_time(write, labels):
    header = line("Date", *labels)
    with pytest.raises(InputError, match="ignore summer time"):
        read_load(write(header, line(SPRING, *[5] * 48)), **LONDON)
    with pytest.warns(DataWarning, match="ignore summer time"):
        read_load(write(header, line(AUTUMN, *[5] * 48)), **LONDON)


def test_a_long_day_in_a_zone_that_has_none_draws_a_warning(write):
    with pytest.warns(DataWarning, match=f"past the end of {AUTUMN}"):
        read_load(write(line("Date", *numbers("{}", 50)), line(AUTUMN, *[5] * 50)), timezone="UTC", unit="kW")


def test_numbered_columns_beside_a_time_of_day_are_series(write):
    rows = [line("2025-06-13", clock, *values(24)) for clock in clocks(60)]
    path = write(line("Date", "Time", *numbers("kW {}", 24)), *rows)
    with pytest.raises(InputError, match="several columns"):
        read_load(path, timezone="UTC")
    assert read_load(path, "kW 3", timezone="UTC").tolist() == [3] * 24


def test_numbered_columns_that_may_be_series_draw_a_warning(write):
    path = write(line("Date", *numbers("Flat {}", 24)), line("2025-06-13", *[5] * 24))
    with pytest.warns(DataWarning, match="Each row is taken for a day"):
        read_load(path, timezone="UTC", unit="kW")


def test_days_with_no_header_must_hold_only_their_intervals(write):
    with pytest.warns(DataWarning, match="Each row is taken for a day"):
        load = read_load(write(line("2025-06-13", 7, *[5] * 47)), timezone="UTC", unit="kW")
    assert (len(load), load["2025-06-13 00:00"]) == (48, 7)
    with pytest.raises(InputError, match="Add a first row"):
        read_load(write(line("2025-06-13", *[5] * 48, 240)), timezone="UTC", unit="kW")


def test_an_interval_whose_header_is_unlike_the_others_is_not_lost_in_silence(write):
    path = write(line("Date", *clocks(60)[:-1], "Late"), line("2025-06-13", *[5] * 24))
    with pytest.warns(DataWarning, match="23 intervals, which do not make up a day"):
        read_load(path, timezone="UTC", unit="kW")


@pytest.mark.parametrize("night_hours", [7, 8])
def test_a_day_that_is_shared_out_among_two_kinds_of_header_is_refused(write, night_hours):
    headers = [f"{'Night' if hour < night_hours else 'Day'} kWh {clock}" for hour, clock in enumerate(clocks(60))]
    with pytest.raises(InputError, match="others in columns like 'Night kWh 00:00'"):
        read_load(write(line("Date", *headers), line("2025-06-13", *values(24))), timezone="UTC")


def test_columns_for_part_of_a_day_draw_a_warning_even_if_their_number_divides_it(write):
    with pytest.warns(DataWarning, match="16 intervals, which do not make up a day"):
        read_load(write(line("Date", *clocks(60)[8:]), line("2025-06-13", *[3, 1] * 8)), **LONDON)


def test_a_day_that_runs_on_past_midnight_is_refused(write):
    with pytest.raises(InputError, match="run on past midnight"):
        read_load(write(line("Date", *clocks(60, first=360)), line("2025-06-13", *values(24))), **LONDON)
