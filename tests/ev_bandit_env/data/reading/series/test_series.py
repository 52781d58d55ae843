"""Values, units and repeated rows in price and solar series."""

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ev_bandit_env.data.reading import DataWarning, read_prices, read_solar
from ev_bandit_env.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
TIMES = list(pd.date_range("2024-01-13 05:00", periods=30, freq="h").strftime("%Y-%m-%dT%H:%MZ"))


@pytest.fixture
def hourly(write):
    """Write a table with one row of cells for each hour."""

    def hourly(header, *rows, separator=";", **options):
        lines = (f"{time}{separator}{row}" for time, row in zip(TIMES, rows, strict=False))
        return write(f"time{separator}{header}", *lines, **options)

    return hourly


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        (["1.022,27", "-5,1"], [1022.27, -5.1]),
        (["1,022.27", "1,500"], [1022.27, 1500]),
        (["1\u00a0022,5", "1'500"], [1022.5, 1500]),
        (["0,125", "1,500"], [0.125, 1.5]),
        (["1.5e2", "+.5"], [150, 0.5]),
        (["($4.50)", "-$1.25", "$-2"], [-4.5, -1.25, -2]),
        (["\u22123,5 €", "4,5- €"], [-3.5, -4.5]),
        (["\uff11\uff12.5", "7"], [12.5, 7]),
    ],
)
def test_numbers_are_read_as_people_write_them(hourly, cells, values):
    assert read_prices(hourly("price", *cells)).tolist() == values


@given(st.lists(st.integers(-(10**9), 10**9), min_size=2, max_size=9), st.sampled_from([",.", ".,", " ,", "'."]))
def test_any_amounts_survive_any_pair_of_marks(hundredths, marks):
    cells = [f"{amount / 100:,.2f}".translate(str.maketrans(",.", marks)) for amount in hundredths]
    prices = read_prices(pd.DataFrame({"time": TIMES[: len(cells)], "price": cells}))
    assert prices.tolist() == [amount / 100 for amount in hundredths]


def test_a_mark_before_three_digits_needs_evidence_or_a_choice(hourly):
    with pytest.raises(InputError, match=r"'1.234'.*decimal= \(--decimal\)"):
        read_prices(hourly("price", "1.234", "7"))
    assert read_prices(hourly("price", "1.234", "7"), decimal=",").tolist() == [1234, 7]
    assert read_prices(hourly("price;load", "1.234;2,5", "7;3")).tolist() == [1234, 7]
    assert read_prices(hourly("price", "1.234", "7", separator=",")).tolist() == [1.234, 7]


def test_decimal_marks_that_contradict_each_other_or_the_caller_are_refused(hourly):
    with pytest.raises(InputError, match="mixes decimal marks"):
        read_prices(hourly("price", "1.5", "2,5"))
    with pytest.raises(InputError, match="does not fit"):
        read_prices(hourly("price", "1.5", "2.5"), decimal=",")


def test_a_few_blanks_are_counted_without_a_warning(hourly):
    prices = read_prices(hourly("price", "-", *["1"] * 29))
    assert (len(prices), prices.attrs["dropped"]) == (29, {"no value": 1})


@pytest.mark.parametrize("cell", ["about 5", "#DIV/0!", "inf", "1e999"])
def test_a_cell_that_is_no_number_is_warned_of_at_the_callers_line(hourly, cell):
    with pytest.warns(DataWarning, match="not numbers") as caught:
        prices = read_prices(hourly("price", cell, *["1"] * 29))
    assert prices.attrs["dropped"] == {"not a number": 1}
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    "header",
    [
        "Energy;LMP;Loss",
        "TOTALDEMAND;RRP;x",
        "Energy Price;Total LMP;Congestion Price",
        "POS;MW;GROUP",
        "a;€/MWh;b",
        "Exchange rate;Day-ahead;Volume",
    ],
)
def test_the_price_is_told_from_its_parts_and_from_other_numbers(hourly, header):
    assert read_prices(hourly(header, "1;20.5;3", "1;21.5;3")).tolist() == [20.5, 21.5]


def test_a_file_of_demand_is_not_taken_for_prices(hourly):
    with pytest.raises(InputError, match="no price column"):
        read_prices(hourly("Demand", "1", "2"))


def test_several_prices_need_a_choice_which_may_be_part_of_a_header(hourly):
    path = hourly("Nord 1 [€/MWh];Nord 10 [€/MWh];Süd/Ost [€/MWh]", "1;2;3", "4;5;6")
    with pytest.raises(InputError, match=r"'Nord 1 .*'Süd/Ost .*column= \(--column\)"):
        read_prices(path)
    with pytest.raises(InputError, match="several columns that match 'Nord'"):
        read_prices(path, "Nord")
    with pytest.raises(InputError, match="no column 'West'"):
        read_prices(path, "West")
    assert (read_prices(path, "nord 1").tolist(), read_prices(path, "Süd/Ost").tolist()) == ([1, 4], [3, 6])


@pytest.mark.parametrize("nodes", [("A", "B"), (101, 102)])
def test_a_long_table_names_the_series_to_choose_from(write, nodes):
    path = write("time,node,price", *(f"{time},{node},{i}.5" for i, node in enumerate(nodes) for time in TIMES[:2]))
    with pytest.raises(InputError, match=rf"--where COLUMN=VALUE.*'node' is one of '{nodes[0]}', '{nodes[1]}'"):
        read_prices(path)
    with pytest.raises(InputError, match=f"one of: '{nodes[0]}', '{nodes[1]}'"):
        read_prices(path, where={"node": "C"})
    assert read_prices(path, where={"NODE": nodes[1]}).tolist() == [1.5, 1.5]


def test_files_for_different_nodes_are_told_apart(hourly):
    paths = [hourly("node;price", *[f"{node};{i}"] * 3, name=f"{node}.csv") for i, node in enumerate("AB")]
    with pytest.raises(InputError, match="'node' is one of 'A', 'B'"):
        read_prices(paths)
    assert read_prices(paths, where={"node": "B"}).tolist() == [1, 1, 1]


def test_a_series_pieced_from_two_nodes_is_warned_of(hourly):
    with pytest.warns(DataWarning, match="joins rows of 'A', 'B'"):
        read_prices(hourly("node;price", "A;1", "B;2"))


def test_rows_are_sorted_and_copies_are_counted(write):
    rows = [f"{time},{i}" for i, time in enumerate(TIMES)]
    prices = read_prices(write("time,price", *rows[::2], *rows[1::2], rows[3]))
    assert (prices.tolist(), prices.attrs["dropped"]) == (list(range(30)), {"duplicate": 1})


def test_a_revised_value_replaces_the_earlier_with_a_warning(write):
    with pytest.warns(DataWarning, match="disagree"):
        prices = read_prices(write("time,price", *(f"{time},1" for time in TIMES), f"{TIMES[0]},9"))
    assert prices.iloc[0] == 9


def test_many_clashes_that_nothing_explains_are_refused(write):
    with pytest.raises(InputError, match="no column tells them apart"):
        read_prices(write("time,price", *(f"{time},{i}" for i in (1, 2) for time in TIMES)))


@pytest.mark.parametrize(
    ("header", "cell", "unit", "currency"),
    [
        ("price", "0.25", None, None),
        ("MW", "0.25", None, None),
        ("price_per_mwh", "0.25", "MWh", None),
        ("Price [EUR/MWh]", "0.25", "MWh", "EUR"),
        ("SEK_per_kWh", "0.25", "kWh", "SEK"),
        ("price", "0.25 £/kWh", "kWh", "GBP"),
        ("price;unit;currency", "0.25;MWh;PLN", "MWh", "PLN"),
    ],
)
def test_the_unit_comes_from_the_header_the_cells_or_a_column(hourly, header, cell, unit, currency):
    prices = read_prices(hourly(header, cell, cell))
    assert (prices.attrs["unit"], prices.attrs["currency"], prices.iloc[0]) == (unit, currency, 0.25)


def test_the_unit_may_come_from_a_title(write):
    prices = read_prices(write("Made-up prices ($/megawatt)", "time,LMP", f"{TIMES[0]},1", f"{TIMES[1]},2"))
    assert (prices.attrs["unit"], prices.attrs["currency"]) == ("MWh", "$")


@pytest.mark.parametrize(
    ("header", "cell"),
    [
        *((header, "25") for header in ("Preis (ct/kWh)", "Rate p/kWh", "¢/kWh", "öre/kWh", "price_cents", "c€/kWh")),
        ("price", "25p"),
        ("price;unit", "25;ct/kWh"),
    ],
)
def test_cents_and_pence_become_whole_currency_units_with_a_warning(hourly, header, cell):
    with pytest.warns(DataWarning, match="divided by 100"):
        prices = read_prices(hourly(header, cell, cell), unit="kWh")
    assert (prices.tolist(), prices.attrs["unit"]) == ([0.25, 0.25], "kWh")


def test_unlabelled_prices_that_look_like_cents_are_warned_of(hourly):
    with pytest.warns(DataWarning, match="p.kWh. for cents or pence"):
        read_prices(hourly("price", "25", "31"), unit="kwh")


def test_the_callers_unit_outranks_the_files_with_a_warning(hourly):
    with pytest.warns(DataWarning, match="file says per kWh"):
        assert read_prices(hourly("price per kWh", "25", "31"), unit="MWh").attrs["unit"] == "MWh"


def test_files_in_different_units_are_not_joined(hourly):
    with pytest.raises(InputError, match="different units"):
        read_prices([hourly(f"€/{unit}", "1", "2", name=f"{unit}.csv") for unit in ("MWh", "kWh")])


@pytest.mark.parametrize(
    ("options", "flag"),
    [
        ({"stamps": "middle"}, "--stamps"),
        ({"unit": "Wh"}, "--price-unit"),
        ({"decimal": ";"}, "--decimal"),
        ({"date_order": "ymd"}, "--date-order"),
        ({"encoding": "runes"}, "--encoding"),
        ({"timezone": "+25:00"}, "--timezone"),
        ({"where": "node=A"}, "--where"),
        ({"time_column": ("a", "b", "c")}, "--time-column"),
        ({"time_column": "price", "column": "price"}, "not a date"),
        ({"column": "time"}, "--column"),
    ],
)
def test_a_bad_option_is_named(hourly, options, flag):
    with pytest.raises(InputError, match=flag):
        read_prices(hourly("price", "1", "2"), **options)


def test_solar_is_told_from_wind_and_keeps_negative_nights(hourly):
    solar = read_solar(hourly("Wind (MW);Solar (MW)", "5;-0.5", "6;2"))
    assert (solar.tolist(), solar.attrs["unit"]) == ([-0.5, 2], "MW")


def test_solar_errors_name_the_solar_flags(hourly):
    with pytest.raises(InputError, match="--solar-column"):
        read_solar(hourly("PV roof;PV carport", "1;2", "3;4"))


@pytest.mark.parametrize("header", ["LMP CT", "Price zone C", "p"])
def test_letters_that_only_resemble_cents_leave_prices_alone(hourly, header):
    assert read_prices(hourly(header, "25", "31")).tolist() == [25, 31]


@pytest.mark.parametrize(("unit", "value"), [("JPY/kWh", 25), ("EUR per MWh", 25), ("öre/kWh", 0.25), ("c/kWh", 0.25)])
def test_the_callers_unit_may_name_the_money(hourly, unit, value):
    assert read_prices(hourly("price", "25", "25"), unit=unit).tolist() == [value, value]
    with pytest.raises(InputError, match="--price-unit"):
        read_prices(hourly("price", "25", "25"), unit="farthings/kWh")


def test_cents_in_the_header_and_in_the_option_are_divided_once(hourly):
    assert read_prices(hourly("ct/kWh", "25", "31"), unit="ct/kWh").tolist() == [0.25, 0.31]


@pytest.mark.parametrize("hours", [range(1, 25), [f"{hour:02}:00" for hour in range(24)]])
def test_the_date_may_stand_in_the_title_but_not_that_of_the_export(write, hours):
    rows = [f"{hour},{value}.5" for value, hour in enumerate(hours)]
    prices = read_prices(write("Prices for 2024-01-13", "Exported 2024-02-01", "hour,price", *rows), timezone="UTC")
    assert (prices.index[0], prices.iloc[-1]) == (pd.Timestamp("2024-01-13 00:00Z"), 23.5)
    with pytest.raises(InputError, match="no column of dates"):
        read_prices(write("Exported 2024-02-01", "hour,price", *rows), timezone="UTC")


def sunny_days(noon):
    """Two July days with no zone, whose output is centred on this hour."""
    times = pd.date_range("2024-07-13", periods=48, freq="h")
    return pd.DataFrame({"time": times, "kW": (6 - abs(times.hour + 0.5 - noon)).to_numpy().clip(0)})


def test_solar_that_is_centred_far_from_noon_is_warned_of():
    assert len(read_solar(sunny_days(13), timezone="Europe/Rome")) == 48
    with pytest.warns(DataWarning, match="centred on (10:00|09:59) standard time.*--solar-timezone"):
        read_solar(sunny_days(11), timezone="Europe/Rome")
    solar = read_solar(sunny_days(11), timezone="UTC", site_timezone="Europe/Rome")
    assert str(solar.index[0]) == "2024-07-13 02:00:00+02:00"
    with pytest.warns(DataWarning, match="far from noon"):
        read_solar(sunny_days(13), timezone="UTC", site_timezone="America/Denver")


def test_solar_in_a_zone_that_is_only_assumed_is_warned_of():
    with pytest.warns(DataWarning, match="assumed to be in the site's"):
        read_solar(sunny_days(13), site_timezone="Europe/Rome")


def test_the_parts_of_a_date_may_be_written_as_floats(write):
    path = write("Year,Month,Day,Hour,price", "2024.0,1.0,13.0,0.0,5", "2024.0,1.0,13.0,1.0,6")
    assert read_prices(path, timezone="UTC").index[0] == pd.Timestamp("2024-01-13 00:00Z")
