"""Holidays, ratchets, yearly charges and export prices, in backtests, hindsight and congestion's caps."""

import numpy as np
import pytest
from sites_for_tests import fault, linked_site, log_of, small_site

from baselines import backtest

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")]


def test_a_ratchet_bills_a_quiet_month_on_the_peak_before():
    months = backtest(fault("ratchet"), []).months
    assert months.loc["uncontrolled", "demand_charge"].tolist() == pytest.approx([1000, 750])


def test_a_holiday_is_billed_as_a_sunday():
    site = fault("holiday")
    weekday_rule = {"days": "weekdays", "hours": "08:00-18:00"}
    rules = {"energy": [{"price": 0.1}, {"price": 0.3, **weekday_rule}], "demand": [{"price": 10, **weekday_rule}]}
    for holidays in ("DE", ["2025-10-03"]):
        row = backtest(site.replace(tariff=rules | {"holidays": holidays}), []).table.loc["uncontrolled"]
        assert row[["energy_cost", "demand_charge"]].tolist() == pytest.approx([2.40, 40])


def test_at_a_wholesale_export_price_it_pays_to_charge_while_that_is_negative():
    site = fault("spot-export", tariff={"energy": [{"price": 0.2}], "export_price": "wholesale"})
    costs = backtest(site, ["congestion", "mpc"]).table["energy_cost"]
    assert costs[["hindsight", "congestion", "mpc"]].tolist() == pytest.approx([-0.5] * 3, abs=0.01)


def one_busy_month(charge):
    """Each day an EV stays 4 hours, and gains 0.9 a kWh. It wants 10 kW on three days of June, and else 2."""
    rows = [(24 * day + 8, 24 * day + 12, 40 if day in (10, 11, 12) else 8, "a") for day in range(122)]
    tariff = {"energy": [{"price": 0.1}], "demand": [charge]}
    return small_site(sessions=log_of(*rows, day="2025-06-01"), tariff=tariff, knows="truth")


@pytest.mark.parametrize(
    ("charge", "peak_kw"),
    [
        ({"price": 3}, 10),  # a kW more earns 3 x 4 x 0.9 = 10.8
        ({"price": 3, "ratchet": 1}, 2),  # but then costs 3 in each of four months
        ({"price": 3, "ratchet": 1, "ratchet_months": 2}, 10),  # or of three
        ({"price": 36, "per": "year"}, 2),  # 122 of 365 days make 12.03
        ({"price": 30, "per": "year"}, 10),
    ],
)
def test_hindsight_raises_a_peak_only_if_it_pays_for_all_the_months_that_it_binds(charge, peak_kw):
    assert backtest(one_busy_month(charge), []).table.loc["hindsight", "peak_kw"] == pytest.approx(peak_kw)


@pytest.mark.parametrize("linked", [{"price": 2, "ratchet": 1}, {"price": 24, "per": "year"}])
def test_congestion_holds_back_a_peak_that_later_months_would_pay_for(linked):
    """On the first busy day, a kW more earns 3.6, and seems to cost 2. Linked, it costs 8."""
    dates = ("2025-06-01", "2025-09-30")
    results = [
        backtest(one_busy_month(charge), ["congestion"], *dates, hindsight=False) for charge in ({"price": 2}, linked)
    ]
    alone, held_back = (result.power.loc["2025-06-11", "congestion"].max() for result in results)
    assert alone == pytest.approx(10, abs=0.1) and held_back < 3


@pytest.mark.thorough
@pytest.mark.filterwarnings("error:.*passes the hindsight")
@pytest.mark.parametrize("seed", range(2))
def test_no_policy_passes_hindsight_and_congestion_leads(seed):
    profit = backtest(linked_site(seed), ["llf", "congestion"]).table["profit"]
    assert np.all(np.diff(profit[["llf", "congestion", "hindsight"]]) > 0)
