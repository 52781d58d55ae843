"""What `ev-bandit init` takes each file for."""

from pathlib import Path

import pandas as pd
import pytest

from ev_bandit_env import InputError, write_site_file
from ev_bandit_env.site.file.site_file import read_site_file

pytestmark = pytest.mark.filterwarnings("ignore:Placeholders")
EXPORTS = Path(__file__).parents[1] / "data" / "reading" / "exports"
LOG = EXPORTS / "log.csv"


def test_a_meters_file_beside_a_log_is_the_base_load(tmp_path):
    write_site_file([LOG, EXPORTS / "meter-as-log.csv"], tmp_path / "site.toml", timezone="UTC")
    site = read_site_file(tmp_path / "site.toml")
    assert (len(site["sessions"]), site["base_load"].sum()) == (56, pytest.approx(10_017.15))


@pytest.mark.parametrize("name", ["half-hours-wide.csv", "nem12.csv", "green-button.xml"])
def test_other_layouts_of_a_meter_are_the_base_load(tmp_path, name):
    found = write_site_file([LOG, EXPORTS / name], tmp_path / "site.toml", timezone="UTC")
    assert found == {"sessions": [LOG], "base_load": [EXPORTS / name]}


def test_a_meters_costs_are_not_prices(tmp_path):
    path = tmp_path / "usage.csv"
    pd.read_csv(EXPORTS / "meter-as-log.csv").assign(**{"Cost ($)": 3.5}).to_csv(path, index=False)
    assert write_site_file([LOG, path], tmp_path / "site.toml", timezone="UTC")["base_load"] == [path]


def test_a_meter_with_two_registers_is_not_taken_for_a_log(tmp_path):
    path = tmp_path / "usage.csv"
    meter = pd.read_csv(EXPORTS / "meter-as-log.csv")
    pd.concat([meter, meter.assign(TYPE="Heating", USAGE=1)]).to_csv(path, index=False)
    with pytest.raises(InputError, match="--base-load"):
        write_site_file([LOG, path], tmp_path / "site.toml", timezone="UTC")


def test_a_site_file_takes_the_sum_that_its_to_do_offers(tmp_path):
    path = tmp_path / "site.toml"
    with pytest.warns(UserWarning, match="needs more keys"):
        write_site_file({LOG: None, EXPORTS / "day-night-registers.csv": "base_load"}, path, timezone="UTC")
    setting = 'sum_of = { "Register" = ["Afname Dag", "Afname Nacht"] }'
    assert setting in path.read_text()
    path.write_text(path.read_text().replace("# To do:", f"{setting}\n#"))
    assert read_site_file(path)["base_load"].sum() / 4 == pytest.approx(5_040)
