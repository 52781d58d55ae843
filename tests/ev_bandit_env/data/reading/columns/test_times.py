"""Spellings of times, zones, clock changes, and which end of an interval a stamp marks."""

import pandas as pd
import pytest

from ev_bandit_env.data.reading import DataWarning, read_prices, read_solar
from ev_bandit_env.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
BERLIN = "Europe/Berlin"
CHICAGO = "America/Chicago"


def starts(series):
    return list(series.index.tz_convert("UTC").strftime("%m-%d %H:%M"))


def numbered(stamps):
    return [f"{stamp},{number}.5" for number, stamp in enumerate(stamps)]


def is_unbroken(series, first, count, step="h"):
    """Whether the numbered rows follow each other without a gap from `first` (UTC)."""
    index = pd.date_range(first, periods=count, freq=step, tz="UTC")
    return series.tz_convert("UTC").to_dict() == {start: number + 0.5 for number, start in enumerate(index)}


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%d %H:%M",
        "%Y/%m/%d %H:%M:%S.000",
        "%Y-%m-%dT%H",
        "%Y%m%dT%H%M%S",
        "%Y%m%d%H%M",
        "%d.%m.%Y %H:%M",
        "%d.%m.%Y %H.%M",
        "%d/%m/%y %Hh%M",
        "%m/%d/%Y %I:%M:%S %p",
        "%m-%d-%Y %I%p",
        "%d-%b-%y %H:%M",
        "%d%b%Y:%H:%M:%S",
        "%B %d, %Y at %I:%M %p",
        "%a, %d %b %Y %H:%M:%S GMT",
        "%d. März %Y, %H:%M Uhr",
        "%Y年%m月%d日 %H:%M",
    ],
)
def test_spellings_of_a_stamp_agree(write, spelling):
    times = pd.date_range("2024-03-13 11:00", periods=15, freq="h")
    path = write("start,price", *numbered(f'"{time.strftime(spelling)}"' for time in times))
    assert is_unbroken(read_prices(path, timezone="UTC"), times[0], 15)


@pytest.mark.parametrize(
    ("one", "two"),
    [
        ("2024-03-13T17:30+05:30", "2024-03-13T08:00:00-0500"),
        ("2024/03/13 12:00:00+00", "2024-03-13 14:00 GMT+1"),
        ("2024-03-13 04:00 PST", "2024-03-13 06:00 PDT"),
        ("2024-03-13 04:00-08:00", "2024-03-13 06:00-07:00"),
        ("1710331200", "1710334800"),
        ("1710331200000", "1710334800000"),
    ],
)
def test_stamps_that_carry_their_zone_need_no_other(write, one, two):
    assert is_unbroken(read_prices(write("time,price", *numbered([one, two]))), "2024-03-13 12:00", 2)


def test_spreadsheet_day_numbers_are_local_times(write):
    prices = read_prices(write("time,price", *numbered(["45364.5", "45364.541666667"])), timezone=BERLIN)
    assert is_unbroken(prices, "2024-03-13 11:00", 2)


@pytest.mark.parametrize(
    "lines",
    [
        ["period,price", "13.03.2024 23:00 - 14.03.2024 00:00", "14.03.2024 00:00 - 14.03.2024 01:00"],
        ["period,price", "2024-03-13 23:00-24:00", "2024-03-14 00:00-01:00"],
        ["period,price", "2024-03-13T23:00Z/2024-03-14T00:00Z", "2024-03-14T00:00Z/2024-03-14T01:00Z"],
        ["date,hours,price", "2024-03-13,23 - 00", "2024-03-14,00 - 01"],
        ["date,time,price", "2024-03-13,23:00-00:00", "2024-03-14,00:00-01:00"],
        ["date,time,price", "2024-03-13,11:00 PM", "2024-03-14,12:00 AM"],
        ["date,time,price", "2024-03-13,24:00", "2024-03-14,01:00"],
        ["date,time,price", "2024-03-13,2300", "2024-03-14,0"],
        ["date,from,to,price", "2024-03-13,23:00,00:00", "2024-03-14,00:00,01:00"],
        ["date,hour,price", "2024-03-13,24", "2024-03-14,1"],
        ["date,hour,price", "2024-03-13,HE24", "2024-03-14,HE01"],
        ["date,hour,price", "20240313,23", "20240314,0"],
        ["year,month,day,hour,price", "2024,3,13,24", "2024,3,14,1"],
        ["hour ending,price", "03/13/2024 24:00", "03/14/2024 01:00"],
        ["start,end,price", "2024-03-13 23:00,2024-03-13 23:59", "2024-03-14 00:00,2024-03-14 00:59"],
    ],
)
def test_ranges_split_columns_and_hour_endings_agree(write, lines):
    prices = read_prices(write(lines[0], *numbered(lines[1:])), timezone="UTC")
    assert is_unbroken(prices, "2024-03-13 23:00", 2)
    assert prices.attrs["interval_minutes"] == 60


@pytest.mark.parametrize("label", ["HE {}", "H{:02}", "{}"])
def test_a_column_for_each_hour_becomes_a_row_for_each(write, label):
    header = ",".join(["date", *(label.format(hour) for hour in range(1, 25)), "average"])
    days = [",".join([f"2024-03-1{3 + d}", *(f"{24 * d + h}.5" for h in range(24)), "9.9"]) for d in range(2)]
    assert is_unbroken(read_prices(write("Made-up prices", header, *days), timezone="UTC"), "2024-03-13", 48)


def test_quarters_may_be_numbered_within_each_hour(write):
    rows = numbered(f"03/13/2024,{hour},{part}" for hour in range(1, 25) for part in range(1, 5))
    prices = read_prices(write("Delivery Date,Delivery Hour,Delivery Interval,Price", *rows), timezone="UTC")
    assert is_unbroken(prices, "2024-03-13", 96, "15min")


def test_hours_that_reach_neither_end_of_the_day_need_a_choice(write):
    path = write("date,hour,price", *numbered(["2024-03-13,5", "2024-03-13,6"]))
    with pytest.raises(InputError, match=r"stamps= \(--stamps\)"):
        read_prices(path, timezone="UTC")
    assert is_unbroken(read_prices(path, timezone="UTC", stamps="end"), "2024-03-13 04:00", 2)


def test_day_or_month_first_is_asked_when_no_date_shows_it(write):
    path = write("time,price", *numbered(["01/02/2024 00:00", "01/02/2024 01:00"]))
    with pytest.raises(InputError, match=r"'01/02/2024 00:00'.*date_order= \(--date-order\)"):
        read_prices(path, timezone="UTC")
    assert starts(read_prices(path, timezone="UTC", date_order="dmy"))[0] == "02-01 00:00"
    later = write("time,price", *numbered(["01/13/2024 00:00", "01/13/2024 01:00"]), name="later.csv")
    assert starts(read_prices([path, later], timezone="UTC"))[0] == "01-02 00:00"
    with pytest.raises(InputError, match="not day first"):
        read_prices(later, timezone="UTC", date_order="dmy")


def test_dates_in_both_orders_are_refused(write):
    with pytest.raises(InputError, match="both day-first and month-first"):
        read_prices(write("time,price", "13/01/2024 00:00,1", "01/14/2024 00:00,2"), timezone="UTC")


@pytest.mark.parametrize("bad", ["2024-02-30 00:00", "2024-03-13 25:00", "2024-03-13 10:61", "Total"])
def test_impossible_times_are_dropped_and_counted(write, bad):
    with pytest.warns(DataWarning, match="no time"):
        prices = read_prices(write("time,price", *numbered(["2024-03-13 05:00Z", "2024-03-13 06:00Z", bad])))
    assert is_unbroken(prices, "2024-03-13 05:00", 2)


def test_stamps_without_a_zone_need_one(write):
    path = write("time,price", *numbered(["2024-07-13 10:00", "2024-07-13 11:00"]))
    with pytest.raises(InputError, match=r"no time zone.*timezone= \(--timezone\)"):
        read_prices(path)
    assert starts(read_prices(path, timezone="+10:00"))[0] == "07-13 00:00"
    assert str(read_prices(path, timezone="europe/berlin").index.tz) == BERLIN
    with pytest.raises(InputError, match="Did you mean 'Europe/Berlin'"):
        read_prices(path, timezone="Berlin")


@pytest.mark.parametrize(
    ("header", "tail", "zone", "first"),
    [
        ("time (UTC),price", "", "UTC", "10:00"),
        ("time (UTC+1),price", "", "UTC+01:00", "09:00"),
        ("time (CET/CEST),price", "", "CET", "08:00"),
        ("time Pacific Time,price", "", "America/Los_Angeles", "17:00"),
        ("Time zone: Asia/Tokyo\ntime,price", "", "Asia/Tokyo", "01:00"),
        ("time,timezone,price", ",Asia/Tokyo", "Asia/Tokyo", "01:00"),
        ("time (UTC),timezone,price", ",Asia/Tokyo", "Asia/Tokyo", "10:00"),
        ("time,UTC offset,price", ",-03:00", "UTC-03:00", "13:00"),
    ],
)
def test_a_zone_that_the_file_names_outranks_the_sites_for_reading(write, header, tail, zone, first):
    path = write(header, *numbered([f"2024-07-13 10:00{tail}", f"2024-07-13 11:00{tail}"]))
    own = read_prices(path)
    site = read_prices(path, timezone=CHICAGO)
    assert (str(own.index.tz), str(site.index.tz)) == (zone, CHICAGO)
    assert starts(own)[0] == starts(site)[0] == f"07-13 {first}"


def test_a_standard_time_in_the_header_draws_a_warning_at_a_site_with_summer_time(write):
    path = write("time (EST),price", *numbered(["2024-07-13 10:00", "2024-07-13 11:00"]))
    assert starts(read_prices(path))[0] == "07-13 15:00"
    with pytest.warns(DataWarning, match="keep EST all year"):
        assert starts(read_prices(path, timezone="America/New_York"))[0] == "07-13 14:00"


def test_an_abbreviation_that_regions_share_needs_the_sites_zone(write):
    path = write("time,price", *numbered(["2024-01-13 10:00 CST", "2024-01-13 11:00 CST"]))
    with pytest.raises(InputError, match="unclear time zone 'CST'"):
        read_prices(path)
    assert starts(read_prices(path, timezone="Asia/Shanghai"))[0] == "01-13 02:00"


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize("first", ["2024-03-30 22:00", "2024-10-26 22:00"])
@pytest.mark.parametrize("side", ["start", "end"])
@pytest.mark.parametrize("minutes", [60, 15])
def test_local_stamps_run_unbroken_through_clock_changes(write, first, side, minutes, step):
    times = pd.date_range(first, periods=25, freq=f"{minutes}min", tz="UTC").tz_convert(BERLIN)
    rows = numbered((times[:-1] if side == "start" else times[1:]).strftime("%Y-%m-%d %H:%M"))
    prices = read_prices(write(f"{side},price", *rows[::step]), timezone=BERLIN)
    assert is_unbroken(prices, first, 24, f"{minutes}min")


@pytest.mark.parametrize("spelling", ["{}", "{:02}:00"])
@pytest.mark.parametrize(
    ("day", "hours", "first"),
    [("2024-03-10", [1, 2, *range(4, 25)], "06:00"), ("2024-11-03", [1, 2, *range(2, 25)], "05:00")],
)
def test_hour_endings_may_follow_the_clock_through_its_changes(write, spelling, day, hours, first):
    path = write("date,hour ending,price", *numbered(f"{day},{spelling.format(hour)}" for hour in hours))
    assert is_unbroken(read_prices(path, timezone=CHICAGO), f"{day} {first}", len(hours))


@pytest.mark.parametrize(
    ("header", "day", "count", "first", "step"),
    [
        ("hour", "2024-03-31", 23, "2024-03-30 23:00", "h"),
        ("hour", "2024-10-27", 25, "2024-10-26 22:00", "h"),
        ("settlement period", "2024-03-31", 46, "2024-03-30 23:00", "30min"),
        ("period", "2024-10-27", 100, "2024-10-26 22:00", "15min"),
    ],
)
def test_counts_may_run_on_from_midnight_through_clock_changes(write, header, day, count, first, step):
    rows = numbered(f"{day},{number}" for number in range(1, count + 1))
    assert is_unbroken(
        read_prices(write(f"date,{header},price", *rows), timezone=BERLIN, stamps="end"), first, count, step
    )


def test_a_25th_hour_listed_after_the_2nd_is_the_repeated_one(write):
    rows = numbered(f"2024-11-03,{hour}" for hour in [1, 2, 25, *range(3, 25)])
    assert is_unbroken(read_prices(write("date,hour,price", *rows), timezone=CHICAGO), "2024-11-03 05:00", 25)


def test_a_value_in_the_skipped_hour_shows_that_the_zone_is_wrong(write):
    path = write("time,price", *numbered(f"2024-03-31 0{hour}:00" for hour in (1, 2, 3)))
    with pytest.raises(InputError, match="fixed offset"):
        read_prices(path, timezone=BERLIN)


def test_stamps_from_just_after_midnight_to_midnight_are_ends(write):
    path = write("time,price", *numbered(pd.date_range("2024-03-13 00:30", "2024-03-14", freq="30min")))
    prices = read_prices(path, timezone="UTC")
    assert is_unbroken(prices, "2024-03-13", 48, "30min")
    assert any("interval's end" in note for note in prices.attrs["notes"])
    assert is_unbroken(read_prices(path, timezone="UTC", stamps="start"), "2024-03-13 00:30", 48, "30min")


def test_an_end_stamp_after_a_gap_moves_back_by_one_interval_only(write):
    ends = ["10:15", "10:30", "10:45", "13:00", "13:15"]
    prices = read_prices(write("ending,price", *numbered(f"2024-03-13 {end}Z" for end in ends)))
    assert [start[6:] for start in starts(prices)] == ["10:00", "10:15", "10:30", "12:45", "13:00"]


@pytest.mark.parametrize("form", ["start", "end", "start,end"])
def test_hours_before_quarter_hours_are_repeated_at_the_finer_step(write, form):
    edges = [f"2025-09-30 {clock}Z" for clock in ("09:00", "10:00", "11:00", "12:00", "12:15", "12:30", "12:45")]
    stamps = {"start": edges[:-1], "end": edges[1:], "start,end": [",".join(edges[i : i + 2]) for i in range(6)]}
    prices = read_prices(write(f"{form},price", *numbered(stamps[form])))
    assert prices.tolist() == [0.5] * 4 + [1.5] * 4 + [2.5] * 4 + [3.5, 4.5, 5.5]
    assert prices.index.equals(pd.date_range(edges[0], periods=15, freq="15min").as_unit(prices.index.unit))
    assert prices.attrs["interval_minutes"] == 15


def test_scattered_gaps_are_not_taken_for_a_coarser_resolution(write):
    minutes = [0, 15, 30, 60, 90, 120, 135, 150]
    times = [pd.Timestamp("2024-03-13", tz="UTC") + pd.Timedelta(minutes=minute) for minute in minutes]
    assert list(read_prices(write("time,price", *numbered(times))).index) == times


def test_solar_energy_is_shared_out_where_an_interval_is_split(write):
    rows = ["2024-06-13 10:00Z,2024-06-13 11:00Z,8", "2024-06-13 11:00Z,2024-06-13 11:30Z,3"]
    assert read_solar(write("start,end,PV (kWh)", *rows)).tolist() == [4, 4, 3]
    assert read_solar(write("start,end,PV (kW)", *rows)).tolist() == [8, 8, 3]


def test_time_columns_that_differ_need_a_choice(write):
    path = write("here,there,price", *numbered(f"2024-03-13 1{h}:00,2024-03-13 0{h}:00" for h in (5, 6)))
    with pytest.raises(InputError, match=r"'here', 'there'.*time_column= \(--time-column\)"):
        read_prices(path, timezone="UTC")
    assert is_unbroken(read_prices(path, timezone="UTC", time_column="there"), "2024-03-13 05:00", 2)


@pytest.mark.parametrize("pair", [("a", "b"), ["b", "a"], "a,b"])
def test_a_date_and_an_hour_can_be_named_outright(write, pair):
    path = write("a,b,price", *numbered(["2024-03-13,23", "2024-03-13,24"]))
    assert is_unbroken(read_prices(path, timezone="UTC", time_column=pair), "2024-03-13 22:00", 2)


@pytest.mark.parametrize("first", ["2024-03-30 23:00", "2024-10-26 23:00"])
def test_local_starts_and_ends_keep_their_length_through_clock_changes(write, first):
    edges = pd.date_range(first, periods=17, freq="15min", tz="UTC").tz_convert(BERLIN).strftime("%Y-%m-%d %H:%M")
    prices = read_prices(write("from,to,price", *numbered(edges[:-1] + "," + edges[1:])), timezone=BERLIN)
    assert is_unbroken(prices, first, 16, "15min")
    assert not any("resolution" in note for note in prices.attrs["notes"])


@pytest.mark.parametrize(("title", "first"), [("Prices in UTC", "10:00"), ("Exported 2024-08-01 09:00 UTC", "08:00")])
def test_a_title_names_the_zone_but_a_time_of_export_does_not(write, title, first):
    path = write(title, "time,price", *numbered(["2024-07-13 10:00", "2024-07-13 11:00"]))
    assert starts(read_prices(path, timezone=BERLIN))[0] == f"07-13 {first}"


def test_a_row_of_totals_says_nothing_about_the_hours(write):
    path = write("date,hour,price", *numbered(f"2024-03-13,{hour}" for hour in range(1, 25)), "Total,300,288")
    assert is_unbroken(read_prices(path, timezone="UTC"), "2024-03-13", 24)


def test_a_midnight_listed_last_in_its_own_date_ends_that_day(write):
    rows = numbered(f"2024-03-{day},{hour % 24:02}:00" for day in (13, 14) for hour in range(1, 25))
    assert is_unbroken(read_prices(write("date,time,price", *rows), timezone="UTC"), "2024-03-13", 48)


def test_a_choice_of_stamps_against_the_header_is_warned_of(write):
    path = write("start,price", *numbered(["2024-03-13 05:00Z", "2024-03-13 06:00Z"]))
    with pytest.warns(DataWarning, match="despite its header"):
        assert is_unbroken(read_prices(path, stamps="end"), "2024-03-13 04:00", 2)
