"""A typical year on the dates of real ones."""

import numpy as np
import pandas as pd
import pytest

from ev_bandit_env.data import fit_scenario, make_replay, read_solar
from ev_bandit_env.data.clock import in_years

ZONE = "America/Denver"


def output(times):
    """A sunny day whose size tells its date, by standard time."""
    return (times.month * 100 + times.day) * np.clip(5 - abs(times.hour - 12), 0, None)


@pytest.fixture(scope="module")
def typical():
    times = pd.date_range("2019", periods=8760, freq="h")
    table = pd.DataFrame({"Month": times.month, "Day": times.day, "Hour": times.hour, "W": output(times)})
    return read_solar(table, timezone=ZONE)


def test_a_typical_year_fills_every_hour_of_any_years_in_standard_time(typical):
    solar = in_years(typical, 2023, 2024)
    hours = pd.date_range("2023", "2025", freq="h", tz=ZONE, inclusive="left")
    assert solar.index.tolist() == hours.tolist()
    standard = hours.tz_convert("-07:00")
    ordinary = ~((standard.month == 2) & (standard.day == 29))
    assert solar[ordinary].tolist() == output(standard)[ordinary].tolist()
    assert solar.loc["2024-02-29"].tolist() == solar.loc["2024-02-28"].tolist()


def test_a_fit_and_a_replay_take_a_typical_year_by_its_dates(typical):
    hours = pd.date_range("2024-06-01", periods=24 * 30, freq="h", tz=ZONE)
    prices = pd.Series(50.0, hours)
    fit = fit_scenario(prices, solar=typical, solar_kw=10, timezone=ZONE)
    assert "100% of the slots have a reading of their own" in " ".join(fit.notes)
    share = output(hours.tz_convert("-07:00")) / typical.max() * 10 / 33
    assert make_replay(fit.scenario, prices, solar=typical).cost == pytest.approx(0.8 * (1 - share.to_numpy()))
