"""Logs that hold several car parks, and columns that only look like chargers."""

import pandas as pd
import pytest

from ev_bandit_env.data import DataWarning, read_sessions
from ev_bandit_env.support.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")


def log_of(count=2, **columns):
    start = pd.date_range("2025-06-13 08:00Z", periods=count, freq="D")
    return pd.DataFrame({"start": start, "end": start + pd.Timedelta(hours=8), "kWh": 5, "charger": "A", **columns})


@pytest.mark.parametrize("header", ["Site", "Location", "Site name", "Garage_ID", "siteID", "Address", "car_park"])
def test_a_column_of_car_parks_is_kept_as_text(header):
    log = read_sessions(log_of(3, **{header: [1, 2, None]}))
    assert (log["car_park"].tolist(), log.attrs["car_park_column"]) == (["1", "2", None], header)
    assert read_sessions(log).equals(log)


@pytest.mark.parametrize("header", ["Site type", "Location latitude", "Driver address", "Parking space", "Website"])
def test_other_columns_name_no_car_park(header):
    assert "car_park" not in read_sessions(log_of(**{header: ["x", "y"]}))


@pytest.mark.parametrize(
    ("sites", "options"),
    [
        (["North", "NORTH"], {}),
        (["North", ""], {}),
        (["North", "South"], {"where": {"Site": "South"}}),
        (["North", "South"], {"car_park_column": False}),
        (["North", "South"], {"car_park_column": ""}),
    ],
)
def test_one_car_park_needs_no_column(sites, options):
    log = read_sessions(log_of(Site=sites), **options)
    assert "car_park" not in log
    assert "car_park_column" not in log.attrs


def test_the_surest_column_that_names_several_counts_unless_one_is_named():
    table = log_of(Address=["1 High St", "2 Low St"], Site=["North", "South"], Hof=["x", "y"])
    assert read_sessions(table).attrs["car_park_column"] == "Site"
    assert read_sessions(table.assign(Site="Town")).attrs["car_park_column"] == "Address"
    assert read_sessions(table, car_park_column="hof")["car_park"].tolist() == ["x", "y"]
    with pytest.raises(InputError, match="car_park_column="):
        read_sessions(table, car_park_column="Yard")


@pytest.mark.parametrize("charger", ["A", None])
def test_equal_sessions_in_two_car_parks_are_no_duplicates(charger):
    north = log_of(Site="North", charger=charger)
    south = log_of(Site="South", charger=charger)
    log = read_sessions([north, south])
    assert (log["car_park"].tolist(), log.attrs["dropped"]) == (["North", "South"] * 2, {})
    with pytest.warns(DataWarning, match=r"duplicate \(4\)"):
        assert read_sessions([pd.concat([north, south]), south, north.drop(columns="Site")]).equals(log)


def test_a_column_that_repeats_is_the_connector_before_one_that_does_not():
    table = log_of(20, Port=[1, 2] * 10, **{"Plug ID": range(20)})
    assert read_sessions(table)["charger"].nunique() == 2
    with pytest.warns(DataWarning, match="'Plug ID' differs in every row"):
        read_sessions(table.drop(columns="Port"))
