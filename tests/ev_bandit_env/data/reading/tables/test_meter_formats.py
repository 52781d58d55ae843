"""NEM12 and Green Button, the formats that say what each of a meter's channels measures."""

import zipfile

import pandas as pd
import pytest

from ev_bandit_env.data import DataWarning, read_load, read_prices, read_sessions, read_solar
from ev_bandit_env.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
OPENING = "100,NEM12,202501140900,FROM,TO"
JUNE_2 = 1_748_822_400  # 2025-06-02 00:00 UTC


def channel(suffix="E1", unit="kWh", minutes=30, nmi="6001000001"):
    return f"200,{nmi},E1B1Q1,1,{suffix},N1,M1,{unit},{minutes},"


def day(value, count=48, date="20250113", quality="A", updated="20250114000000"):
    return f"300,{date},{f'{value},' * count}{quality},,,{updated},"


@pytest.fixture
def nem12(write):
    return lambda *records: write(OPENING, *records, "900")


@pytest.mark.parametrize(
    ("unit", "minutes", "value"), [("kWh", 30, 2), ("WH", 15, 1000), ("MWh", 30, 0.002), ("kW", 5, 4)]
)
def test_nem12_is_in_market_time_whatever_the_sites_summer_time(nem12, unit, minutes, value):
    path = nem12(channel(unit=unit, minutes=minutes), day(value, 1440 // minutes), "500,O,S01,20250114000000,")
    load = read_load(path, timezone="Australia/Sydney")
    assert (load.tolist(), load.index[0]) == ([4] * (1440 // minutes), pd.Timestamp("2025-01-13 01:00+11:00"))


def test_nem12_at_a_western_site_is_in_its_own_time(nem12):
    with pytest.warns(DataWarning, match="Western Australia"):
        load = read_load(nem12(channel(), day(1)), timezone="Australia/Perth")
    assert load.index[0] == pd.Timestamp("2025-01-13 00:00+08:00")


def test_nem12_import_is_the_load_and_export_is_solar(nem12):
    path = nem12(channel("B1"), day(7), channel("Q1", "kVArh"), day(9), channel("E1"), day(1))
    with pytest.warns(DataWarning, match="records export too"):
        assert read_load(path).tolist() == [2] * 48
    assert read_load(path, where={"channel": "E1"}).tolist() == [2] * 48
    with pytest.warns(DataWarning, match="lacks whatever the site used"):
        assert read_solar(path).tolist() == [7] * 48


def test_nem12_meters_and_channels_are_chosen_or_added(nem12):
    second = channel(nmi="6001000002", unit="Wh", minutes=15)
    path = nem12(channel(), day(1), channel("E2"), day(2), channel("Q1", "kVArh"), day(9), second, day(250, 96))
    parts = {"NMI": ["6001000001", "6001000002"], "channel": ["E1", "E2"]}
    with pytest.raises(InputError) as caught:
        read_load(path)
    assert f"sum_of={parts}" in str(caught.value)
    assert read_load(path, sum_of=parts).tolist() == [7] * 96
    assert read_load(path, where={"NMI": "6001000002"}).tolist() == [1] * 96


def test_a_nem12_channel_may_change_its_interval(nem12):
    path = nem12(channel(), day(3), channel(minutes=5), day(1, 288, "20250114"))
    assert read_load(path).tolist() == [6] * 288 + [12] * 288


def test_nem12_nulls_are_gaps_and_substitutes_are_counted(nem12):
    path = nem12(channel(), day(1, quality="V"), "400,1,10,N,,", "400,11,20,S14,9,", "400,21,48,A,,")
    with pytest.warns(DataWarning, match="marks 10 value"), pytest.warns(DataWarning, match=r"no value \(10\)"):
        load = read_load(path, timezone="+10:00")
    assert (len(load), load.index[0].hour) == (38, 5)


def test_the_latest_version_of_a_nem12_day_counts(nem12):
    with pytest.warns(DataWarning, match="several versions"):
        assert read_load(nem12(channel(), day(3, updated="20250201000000"), day(1))).tolist() == [6] * 48


def test_nem12_may_lack_its_first_record_and_warns_without_its_last(write):
    with pytest.warns(DataWarning, match="cut short"):
        assert len(read_load(write(channel(), day(1)))) == 48


@pytest.mark.parametrize(
    ("records", "cause"),
    [
        ([channel(minutes=15), day(1)], "Line 3 .* 48 values"),
        ([channel(), day(1, date="20251301")], "not a date"),
        ([channel(minutes=0)], "length of an interval"),
        ([day(1)], "does not belong"),
        ([channel(), day(1), "400,1,49,A"], "last interval"),
        ([channel("B1"), day(1)], "no channel of electricity imported"),
        ([channel()], "no day of readings"),
    ],
)
def test_faulty_nem12_names_the_cause(nem12, records, cause):
    with pytest.raises(InputError, match=cause):
        read_load(nem12(*records))


def test_nem13_is_refused(write):
    with pytest.raises(InputError, match="Ask for interval data"):
        read_load(write("100,NEM13,202501140900,FROM,TO", "900"))


@pytest.mark.parametrize("read", [read_prices, read_sessions])
def test_a_meter_file_is_neither_prices_nor_a_log(nem12, read):
    with pytest.raises(InputError, match="holds a meter's readings"):
        read(nem12(channel(), day(1)))


def entry(tag, body, path, *related, title=""):
    links = f'<link rel="self" href="{path}"/>' + "".join(f'<link rel="related" href="{to}"/>' for to in related)
    return f"<entry>{links}<title>{title}</title><content><espi:{tag}>{body}</espi:{tag}></content></entry>"


def tags(**texts):
    return "".join(f"<espi:{tag}>{text}</espi:{tag}>" for tag, text in texts.items())


def readings(values, point="Shop", seconds=3600, start=JUNE_2, **codes):
    """The entries of one kind of reading, with the block first, since only links may be relied on."""
    name = "-".join(map(str, [point, seconds, *codes, *codes.values()]))
    path = f"Point/{point}/Reading/{name}"
    periods = (tags(duration=seconds, start=start + number * seconds) for number in range(len(values)))
    block = "".join(
        tags(IntervalReading=tags(timePeriod=period, value=value))
        for period, value in zip(periods, values, strict=True)
    )
    return (
        entry("IntervalBlock", block, f"{path}/Block/1")
        + entry("ReadingType", tags(**{"uom": 72, **codes}), f"Type/{name}")
        + entry("MeterReading", "", path, f"{path}/Block", f"Type/{name}")
    )


def feed(*entries, points=("Shop",)):
    meters = "".join(entry("UsagePoint", "", f"Point/{name}", title=name) for name in points)
    return f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi">{meters}{"".join(entries)}</feed>'


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([500, 1500], {}),
        ([500_000, 1_500_000], {"powerOfTenMultiplier": -3}),
        ([2, 6], {"uom": 38, "powerOfTenMultiplier": 3}),
        ([9000, 9500, 11_000], {"accumulationBehaviour": 1}),
    ],
)
def test_green_button_units(write, values, codes):
    assert read_load(write(feed(readings(values, seconds=900, **codes)))).tolist() == [2, 6]


def test_green_button_energy_that_keeps_rising_is_no_running_total(write):
    assert read_load(write(feed(readings(range(1000, 31_000, 1000))))).tolist() == list(range(1, 31))


def test_green_button_passes_over_gas_peaks_and_coarser_copies(write):
    others = [
        readings([70, 70], uom=169),
        readings([9000, 9000], uom=38, dataQualifier=8),
        readings([1], seconds=86400),
    ]
    assert read_load(write(feed(*others, readings([1000, 2000])))).tolist() == [1, 2]


def test_green_button_flows(write):
    path = write(feed(readings([7000, 0], flowDirection=19), readings([1000, 2000], flowDirection=1)))
    with pytest.warns(DataWarning, match="records export too"):
        assert read_load(path).tolist() == [1, 2]
    assert read_solar(path, where={"channel": "export kWh 60 min"}).tolist() == [7, 0]
    with pytest.warns(DataWarning, match="records export too"):
        assert read_load(write(feed(readings([-1000, 2000], flowDirection=4)))).tolist() == [-1, 2]


def test_green_button_meters_are_chosen_or_added(write):
    path = write(
        feed(readings([1000, 2000]), readings([3, 5], "Yard", powerOfTenMultiplier=3), points=["Shop", "Yard"])
    )
    with pytest.raises(InputError, match=r"sum_of=\{'meter id': \['Shop', 'Yard'\]\}"):
        read_load(path)
    assert read_load(path, sum_of={"meter id": ["Shop", "Yard"]}).tolist() == [4, 7]
    assert read_load(path, where={"meter id": "Yard"}).tolist() == [3, 5]


def test_green_button_is_found_in_an_archive_beside_other_xml(tmp_path):
    with zipfile.ZipFile(tmp_path / "usage.zip", "w") as archive:
        archive.writestr("usage.xml", feed(readings([1000, 2000])))
        archive.writestr("about.xml", "<?xml version='1.0'?><about/>")
    assert read_load(tmp_path / "usage.zip").tolist() == [1, 2]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (feed(readings([1, 2]))[:-9], "not valid Green Button"),
        ('<!DOCTYPE feed [<!ENTITY a "1">]>' + feed(readings(["&a;"])), "document type"),
        (feed(readings([1]), readings([1], uom=38)).replace("related", "other"), "no link says"),
        (feed(readings([1], powerOfTenMultiplier=400)), "powerOfTenMultiplier"),
        (feed(readings([1], uom=169)), "no channel of electricity"),
        (feed(readings([1, 2], uom="")), "names no unit"),
        (feed(), "no interval readings"),
    ],
    ids=lambda text: text[-20:],
)
def test_faulty_green_button_names_the_cause(write, text, cause):
    with pytest.raises(InputError, match=cause):
        read_load(write(text))


def test_two_channels_with_equal_values_are_no_duplicates(nem12):
    path = nem12(channel("E1"), day(1), channel("E2"), day(1))
    assert read_load(path).tolist() == read_load(path, sum_of={"channel": ["E1", "E2"]}).tolist() == [4] * 48
    assert read_load(path, where={"channel": "E2"}).tolist() == [2] * 48


def test_export_is_never_added_to_import(nem12):
    with pytest.raises(InputError, match="'B1' is export, and 'E1' is not"):
        read_load(nem12(channel("E1"), day(1), channel("B1"), day(2)), sum_of={"channel": ["E1", "B1"]})


def test_a_net_register_falls_while_the_site_exports(write):
    path = write(feed(readings([50_000, 54_000, 51_000, 50_000, 52_000], flowDirection=4, accumulationBehaviour=1)))
    with pytest.warns(DataWarning, match="records export too"):
        assert read_load(path).tolist() == [4, -3, -1, 2]


def test_hours_are_read_where_there_are_no_quarter_hours(write):
    quarters = readings([1000] * 8, seconds=900, start=JUNE_2 + 2 * 3600)
    assert read_load(write(feed(readings([7000, 9000, 1]), quarters))).tolist() == [7] * 4 + [9] * 4 + [4] * 8


@pytest.mark.parametrize(("days", "hours_before"), [(30, 100), (1, -1.5)])
def test_a_total_that_starts_at_another_time_is_not_mixed_with_its_hours(write, days, hours_before):
    total = readings([999_000], seconds=days * 86400, start=JUNE_2 - int(3600 * hours_before))
    assert read_load(write(feed(total, readings([3000, 5000] * 24)))).tolist() == [3, 5] * 24


def test_a_reading_type_may_hold_the_link_to_its_readings(write):
    def linked_back(values, flow):
        name = f"Shop-3600-flowDirection-{flow}"
        entries = readings(values, flowDirection=flow).replace(f'<link rel="related" href="Type/{name}"/>', "")
        own = f'<link rel="self" href="Type/{name}"/>'
        return entries.replace(own, f'{own}<link rel="related" href="Point/Shop/Reading/{name}"/>')

    with pytest.warns(DataWarning, match="records export too"):
        assert read_load(write(feed(linked_back([8000, 0], 19), linked_back([1000, 6000], 1)))).tolist() == [1, 6]


def archive_of(path, **members):
    with zipfile.ZipFile(path, "w") as archive:
        for name, text in members.items():
            archive.writestr(name.replace("_", "."), text)
    return path


def test_nem12_in_a_zip_is_told_by_its_content(tmp_path):
    first, second = ("\n".join([OPENING, channel(), day(value, date=f"2025011{value}"), "900"]) for value in (3, 4))
    assert read_load(archive_of(tmp_path / "all.zip", a_csv=first, b_mdff=second)).tolist() == [6] * 48 + [8] * 48


def test_a_skipped_member_that_looks_like_data_draws_a_warning(tmp_path):
    table = "time,kW\n" + "".join(f"2025-01-13 {hour:02}:00Z,3\n" for hour in range(24))
    with pytest.warns(DataWarning, match="Skipped .*b.export.* If it holds data"):
        read_load(archive_of(tmp_path / "all.zip", a_csv=table, b_export=table))


@pytest.mark.parametrize("minutes", [30, 15])
@pytest.mark.parametrize("order", [1, -1])
def test_the_latest_version_of_a_nem12_day_counts_in_any_file_and_at_any_length(write, minutes, order):
    estimate = write(OPENING, channel(), day(9), "900", name="a.csv")
    mended = day(minutes / 30, 1440 // minutes, updated="20250120000000")
    paths = [estimate, write(OPENING, channel(minutes=minutes), mended, "900", name="b.csv")]
    assert read_load(paths[::order]).tolist() == [2] * (1440 // minutes)


def test_the_import_channels_of_one_connection_are_added(nem12):
    assert read_load(nem12(channel("E1"), day(1), channel("E2"), day(2.5))).tolist() == [7] * 48


def test_a_table_with_a_column_for_each_day_is_turned_over(write):
    path = write("kW,2025-01-13,2025-01-14,Total", *(f"{hour}:00,{hour},{40 - hour},99" for hour in range(24)))
    load = read_load(path, timezone="UTC", unit="kW")
    assert (load.tolist(), load.index[0]) == ([*range(24), *range(40, 16, -1)], pd.Timestamp("2025-01-13", tz="UTC"))


def test_a_zones_name_may_come_before_its_offset(write):
    solar = read_solar(write("time,PV kW", *(f"2025-01-13 {hour}:00:00 EET+0200,{hour}" for hour in (11, 12, 13))))
    assert solar.index[0] == pd.Timestamp("2025-01-13 09:00Z")
