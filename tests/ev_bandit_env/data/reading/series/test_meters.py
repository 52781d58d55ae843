"""A building's load, and meters' running totals."""

import numpy as np
import pandas as pd
import pytest

from ev_bandit_env.data import DataWarning, read_load, read_solar
from ev_bandit_env.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")
TIMES = pd.date_range("2024-10-26 20:00Z", periods=101, freq="15min")
KW = np.random.default_rng(0).integers(10, 90, 100).astype(float)
TOTAL = 50_000 + np.append(0, KW.cumsum() / 4)


def table(header, values, times=TIMES, **more):
    return pd.DataFrame({"time": times[: len(values)], header: values, **more})


@pytest.mark.parametrize(
    ("header", "per_kw"),
    [
        *[("load (kW)", 1), ("Power [W]", 1000), ("Demand MW", 0.001), ("kiloWatts", 1)],
        *[("Verbrauch kWh", 0.25), ("Wh", 250), ("import_mwh", 0.00025), ("Meter reading (kWh)", 0.25)],
    ],
)
def test_power_and_energy_become_mean_kw(header, per_kw):
    others = {"Export (kWh)": 1.0, "Reactive (kvarh)": 2.0, "Cost": 3.0, "Meter ID": 7, "Max demand (kW)": 99.0}
    load = read_load(table(header, KW * per_kw, **others))
    assert (load.tolist(), load.attrs["unit"], load.index[0]) == (pytest.approx(KW), "kW", TIMES[0])
    assert read_load(load).tolist() == load.tolist()


def test_energy_is_divided_by_its_own_interval_where_the_resolution_changes():
    times = pd.to_datetime([f"2024-01-13 {clock}Z" for clock in ("05:00", "06:00", "07:00", "07:30", "08:00")])
    assert read_load(table("kWh", [4, 2, 3, 1, 2], times)).tolist() == [4, 4, 2, 2, 6, 2, 4]


@pytest.mark.parametrize("lines", [["time,load"], ["time,kW/h"], ["Supply: 100 kW", "time,load"]])
def test_a_file_that_names_no_unit_is_refused(write, lines):
    path = write(*lines, f"{TIMES[0]},5", f"{TIMES[1]},3")
    with pytest.raises(InputError, match=r"names no unit\. Give unit= 'kW'"):
        read_load(path)
    assert read_load(path, unit="kwh").tolist() == [20, 12]


def test_the_callers_unit_outranks_the_files_with_a_warning():
    with pytest.warns(DataWarning, match="file says kW,"):
        assert read_load(table("kW", [5, 3]), unit="kWh").tolist() == [20, 12]


@pytest.mark.parametrize("stamp", ["time", "interval end"])
def test_a_running_total_gives_the_rise_between_readings_across_a_clock_change(stamp):
    local = TIMES.tz_convert("Europe/Berlin").tz_localize(None)
    load = read_load(pd.DataFrame({stamp: local, "Zählerstand (kWh)": TOTAL}), timezone="Europe/Berlin")
    assert (load.tolist(), list(load.index)) == (KW.tolist(), list(TIMES[:-1]))


def test_a_reading_in_a_row_with_a_start_and_an_end_is_taken_at_the_end():
    load = read_load(table("register kWh", TOTAL[1:], end=TIMES[1:]))
    assert (load.tolist(), load.index[0]) == (KW[1:].tolist(), TIMES[1])


def test_a_total_that_no_header_names_is_warned_of_and_can_be_denied():
    with pytest.warns(DataWarning, match="never falls"):
        assert read_load(table("kWh", TOTAL)).tolist() == KW.tolist()
    assert read_load(table("kWh", TOTAL / 8), cumulative=False).tolist() == (TOTAL / 2).tolist()
    with pytest.warns(DataWarning, match="keeps rising"):
        read_load(table("value", TOTAL / 8), unit="kW")
    with pytest.raises(InputError, match="cumulative="):
        read_load(table("kWh", TOTAL[:4]))


@pytest.mark.parametrize(
    ("change", "lost"),
    [
        (lambda total: np.where(np.arange(101) > 50, total - total[51], total), [50]),
        (lambda total: np.where(np.arange(101) == 50, 0, total), [49, 50]),
        (lambda total: np.where(np.arange(101) == 50, 9e6, total), [49, 50]),
    ],
    ids=["reset", "zero", "spike"],
)
def test_a_total_that_falls_needs_a_word_and_gives_no_false_peak(change, lost):
    with pytest.raises(InputError, match="cumulative="):
        read_load(table("kWh", change(TOTAL)))
    load = read_load(table("kWh", change(TOTAL)), cumulative=True)
    assert load.tolist() == np.delete(KW, lost).tolist()
    assert load.attrs["dropped"] == {"meter reset or false reading": len(lost)}


def test_a_gap_in_the_readings_stays_a_gap():
    load = read_load(table("cumulative kWh", TOTAL).drop([50, 51]))
    assert load.tolist() == np.delete(KW, [49, 50, 51]).tolist()


def test_an_inverters_total_becomes_energy_in_each_interval():
    assert read_solar(table("PV lifetime yield (kWh)", TOTAL)).tolist() == (KW / 4).tolist()


@pytest.mark.parametrize("options", [{"cumulative": "yes"}, {"cumulative": True}, {"unit": "kVA"}])
def test_a_bad_option_is_named_as_a_site_file_spells_it(options):
    with pytest.raises(InputError, match=rf"{next(iter(options))}=(?! \(--)"):
        read_load(table("kW", KW), **options)


def test_a_second_column_of_power_needs_a_choice():
    with pytest.raises(InputError, match="'EV load kW', 'Building kW'"):
        read_load(table("EV load kW", KW, **{"Building kW": 2 * KW}))


def test_stamps_a_few_seconds_off_go_to_their_minute():
    times = TIMES[:6] + pd.to_timedelta([3, 1, -2, 2, 0, -4], "s")
    assert list(read_load(table("kW", KW[:6], times)).index) == list(TIMES[:6])


def test_a_load_too_coarse_or_too_large_is_not_passed_in_silence():
    with pytest.warns(DataWarning, match="24 hours, which flatten"):
        assert read_load(table("kWh", [48, 24], pd.date_range(TIMES[0], periods=2, freq="D"))).tolist() == [2, 1]
    with pytest.raises(InputError, match="over a day"):
        read_load(table("kWh", [744, 696], pd.date_range(TIMES[0], periods=2, freq="MS")))
    with pytest.warns(DataWarning, match="200,000 kW"):
        read_load(table("kWh", [50_000, 50_000]))
