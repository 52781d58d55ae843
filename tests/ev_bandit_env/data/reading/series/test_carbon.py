"""Files of carbon intensity, in made-up copies of each publisher's layout."""

import json
from itertools import pairwise

import pandas as pd
import pytest

from ev_bandit_env import InputError, write_site_file
from ev_bandit_env.data import DataWarning, read_carbon, write_sample_files

pytestmark = pytest.mark.filterwarnings("error")
POUND = 0.45359237
HOURS = ["2025-02-13 10:00", "2025-02-13 11:00", "2025-02-13 12:00"]
MAPS = "Datetime (UTC),Zone id,Carbon intensity gCO₂eq/kWh ({}),Carbon intensity gCO₂eq/kWh (direct),Renewable %"
EIA = (
    "BA,UTC time,Local date,Hour,Local time,Time zone,Demand,CO2 Emissions Consumed,"
    "CO2 Emissions Intensity for Generated Electricity,CO2 Emissions Intensity for Consumed Electricity"
)
LAYOUTS = [
    (MAPS.format("Life cycle"), "{},NL,390,300,41", 0.3, 0, "an average"),
    (MAPS.format("LCA"), "{},NL,390,300,41", 0.3, 0, "direct"),
    ("point_time,value,frequency,ba", "{}:00+00:00,900,3600,X", 0.9 * POUND, 0, "marginal"),
    ("time,moer,f1,f2", "{},0.41,0.5,0.6", 0.41, 0, "marginal"),
    ("DATETIME,GAS,COAL,CARBON_INTENSITY,LOW_CARBON", "{},9000,0,180,12000", 0.18, 0, "average"),
    (EIA, "X,{},2025-02-13,3,2025-02-13 02:00,Pacific,2100,700,0.4,0.5", 0.5 * POUND, -1, "Consumed Electricity"),
    ("time (UTC),marginal emissions (lbs CO2/MWh)", "{},1000", POUND, 0, "marginal"),
]


@pytest.mark.parametrize(("header", "row", "kg", "hours", "said"), LAYOUTS)
def test_each_layout_gives_kg_per_kwh_at_the_right_time(write, header, row, kg, hours, said):
    carbon = read_carbon(write(header, *map(row.format, HOURS)), timezone="America/Denver")
    assert carbon.tolist() == pytest.approx([kg] * 3) and carbon.attrs["unit"] == "kg/kWh"
    assert carbon.index[0] == pd.Timestamp(HOURS[0], tz="UTC") + pd.Timedelta(hours=hours)
    notes = " ".join(carbon.attrs["notes"])
    assert said in notes and ("end, because the file's publisher" in notes) == (header == EIA)


def test_great_britains_json_gives_what_happened_and_leaves_its_nulls_as_gaps(write):
    times = pd.date_range(HOURS[0], periods=41, freq="30min").strftime("%Y-%m-%dT%H:%MZ")
    rows = [
        {"from": start, "to": end, "intensity": {"forecast": 99, "actual": None if at == 5 else 150, "index": "low"}}
        for at, (start, end) in enumerate(pairwise(times))
    ]
    carbon = read_carbon(write(json.dumps({"data": rows})))
    assert (carbon.tolist(), carbon.attrs["interval_minutes"]) == ([0.15] * 39, 30)


def test_a_file_with_no_unit_is_asked_for_it_and_a_wrong_one_draws_a_warning(write):
    path = write("time,intensity", *(f"{hour}Z,250" for hour in HOURS))
    with pytest.raises(InputError, match=r"names no unit.*g/kWh"):
        read_carbon(path)
    assert read_carbon(path, unit="g/kWh").tolist() == [0.25] * 3
    with pytest.warns(DataWarning, match="as no grid's is"):
        read_carbon(path, unit="kg/kWh")
    with pytest.raises(InputError, match="unit must be"):
        read_carbon(path, unit="kWh")


@pytest.mark.parametrize(("header", "row"), [layout[:2] for layout in LAYOUTS])
def test_init_tells_a_carbon_file_by_its_content(write, tmp_path, header, row):
    path = write(header, *map(row.format, HOURS))
    with pytest.warns(DataWarning):  # of what is left to fill in
        assert write_site_file([*write_sample_files(tmp_path), path], tmp_path / "site.toml")["carbon"] == [path]


@pytest.mark.parametrize(
    ("name", "options", "rows", "mean", "first"),
    [
        ("sgip_caiso_sce_2019-07.csv.gz", {}, 9504, 0.28324, "2019-06-30"),
        ("electricitymaps_dk_2023.csv", {}, 8760, 0.08548, "2023-01-01"),
        ("electricitymaps_dk_2023.csv", {"column": "Life cycle"}, 8760, 0.13574, "2023-01-01"),
    ],
)
def test_real_downloads(real_data, name, options, rows, mean, first):
    carbon = read_carbon(real_data / "carbon" / name, **options)
    assert (len(carbon), round(carbon.mean(), 5), carbon.index[0]) == (rows, mean, pd.Timestamp(first, tz="UTC"))


def test_a_unit_at_the_top_of_a_document_outranks_the_publishers(tmp_path):
    def read(units):
        data = [{"point_time": f"{hour}:00+00:00", "value": 300} for hour in HOURS]
        (tmp_path / "signal.json").write_text(json.dumps({"data": data, "meta": {"units": units}}))
        return read_carbon(tmp_path / "signal.json")

    assert read("g_co2_per_kwh").tolist() == pytest.approx([0.3] * 3)
    with pytest.raises(InputError, match="per_mwh', which is no carbon intensity"):
        read("$_per_mwh")
