import numpy as np
import pytest

from ev_bandit_env import InputError
from ev_bandit_env.data import read_sessions

NAN = np.nan


@pytest.fixture
def read(tmp_path):
    def read(header, *cells, **options):
        rows = [f"2025-06-0{day} 08:00;2025-06-0{day} 16:00;9;a;{cell}" for day, cell in enumerate(cells, start=1)]
        (tmp_path / "log.csv").write_text("\n".join([f"start;end;kWh;charger;{header}", *rows]), encoding="utf-8")
        return read_sessions(tmp_path / "log.csv", "UTC", **options)

    return read


@pytest.mark.parametrize(
    ("header", "cells", "column", "values"),
    [
        ("max_kw", ["3.7", ""], "max_kw", [3.7, NAN]),
        ("Max. Leistung (kW)", ["3,7", "11"], "max_kw", [3.7, 11]),
        ("Pmax (W)", ["7400", "0"], "max_kw", [7.4, NAN]),
        ("Peak Power", ["7400", "3700"], "max_kw", [7.4, 3.7]),
        ("phases", ["1", "3.0", "4"], "phases", [1, 3, NAN]),
        ("Number of phases", ["3-phase", "Single phase", "DC"], "phases", [3, 1, NAN]),
        ("battery_kwh", ["60", "-1"], "battery_kwh", [60, NAN]),
        ("Battery capacity (Wh)", ["62000", "40000"], "battery_kwh", [62, 40]),
        ("arrival_soc", ["0.25", "1"], "arrival_soc", [0.25, 1]),
        ("arrival_soc", ["25", "80"], "arrival_soc", [25, 80]),
        ("Start SoC (%)", ["1", "0"], "arrival_soc", [0.01, 0]),
        ("SOC arrival", ["26", "1", "80"], "arrival_soc", [0.26, 0.01, 0.8]),
        ("Initial state of charge", ["26%", "5 %"], "arrival_soc", [0.26, 0.05]),
    ],
)
def test_a_cars_column_is_found_under_its_usual_names_and_units(read, header, cells, column, values):
    log = read(header, *cells)
    np.testing.assert_allclose(log[column], values)
    assert log["energy_kwh"].tolist() == [9] * len(cells)
    assert f"{column} comes from {header!r}." in log.attrs["notes"]


@pytest.mark.parametrize(
    "header", ["Charger max power (kW)", "Average power (kW)", "Phase 1 current", "Phase", "End SoC"]
)
def test_a_column_about_something_else_is_not_taken_for_the_cars(read, header):
    assert list(read(header, "2", "3").columns) == ["arrival", "departure", "energy_kwh", "charger"]


def test_an_unclear_column_is_left_out_with_a_note_unless_it_is_named(read):
    log = read("Max power (kW);Peak power (kW)", "3;4", "5;6")
    assert "max_kw" not in log
    assert any("max_kw is left out" in note and "max_kw_column" in note for note in log.attrs["notes"])
    assert read("Max power (kW);Peak power (kW)", "3;4", "5;6", max_kw_column="peak")["max_kw"].tolist() == [4, 6]
    with pytest.raises(InputError, match="not clearly in kW or W"):
        read("OBC", "900", "1000", max_kw_column="OBC")


def test_blanked_cells_are_counted(read):
    assert "Cells of 'max_kw' are blanked: unreadable (1), impossible (1)." in read("max_kw", *"12345?0").attrs["notes"]
