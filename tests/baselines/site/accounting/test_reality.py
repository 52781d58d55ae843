"""The check against the meter, and the price of the connection."""

import numpy as np
import pytest
from sites_for_tests import log_of, series_of, small_site

from baselines import backtest, choose_limit
from ev_bandit_env import InputError, Site
from ev_bandit_env.data import DataWarning

pytestmark = pytest.mark.filterwarnings("error")
JUNE = "2025-06-01"
LOG = log_of(*((24 * day + 8, 24 * day + 16, 20, charger) for day in range(61) for charger in "ab"), day=JUNE)
TARIFF = {"energy": [{"price": 0.1}], "demand": [{"price": 10}]}


def site_with(**changes):
    """Two EVs a day through June and July. Uncontrolled they draw 20 kW for two hours, and 5 kW would do."""
    return small_site(sessions=LOG, tariff=TARIFF, knows="truth", **changes)


def meter(kw, hours):
    return series_of(np.tile([kw * (8 <= hour < 8 + hours) for hour in range(24)], 61), day=JUNE)


def test_billed_peaks_stand_beside_the_simulated_ones():
    result = backtest(site_with(metered={"peaks_kw": {"2025-06": 18, "2025-07": 21, "2024-01": 99}}), [])
    assert result.metered[["simulated_peak_kw", "metered_peak_kw"]].to_numpy().tolist() == [[20, 18], [20, 21]]
    assert "within 11% of the meter" in result.notes[-1] and len(result.to_dict()["metered"]) == 2


def test_a_meter_that_shows_slower_charging_draws_a_warning_with_its_causes():
    with pytest.warns(DataWarning, match="2 of 2 months.*20 kW, against 10.*slower.*cabinet.*load manager"):
        result = backtest(site_with(metered=meter(kw=10, hours=4)), [], hindsight=False)
    assert result.metered.iloc[0].tolist() == [20, 10, 30 * 40, 30 * 40]


def test_a_meter_with_more_energy_asks_for_the_building():
    with pytest.warns(DataWarning, match="its energy is .*base_load"):
        backtest(site_with(metered=meter(kw=20, hours=4)), [], hindsight=False)


def test_only_the_days_that_the_meter_has_are_compared():
    result = backtest(site_with(metered=meter(kw=20, hours=2)[: 24 * 10]), [], hindsight=False)
    assert result.metered.iloc[0].tolist() == [20, 20, 400, 400] and np.isnan(result.metered.iloc[1, 1])


def test_peaks_of_other_months_check_nothing_and_say_so():
    with pytest.warns(DataWarning, match="unchecked"):
        backtest(site_with(metered={"peaks_kw": {"2024-06": 20}}), [], hindsight=False)


@pytest.mark.parametrize("given", [{}, {"peaks_kw": {"June": 20}}, {"peaks_kw": {"2025-06": -1}}, {"peak": 3}])
def test_a_bad_table_is_refused(given):
    with pytest.raises(InputError, match="metered"):
        site_with(metered=given)


def test_no_policy_can_see_the_meter():
    assert site_with(metered=meter(10, 4)).digest == site_with().digest


def test_the_site_file_takes_both_with_the_readers_options(tmp_path):
    LOG.to_csv(tmp_path / "log.csv", index=False)
    meter(20, 2).rename("import").rename_axis("time").to_csv(tmp_path / "meter.csv")
    lines = ['format = 3\ntimezone = "UTC"\nsell_price = 0.5\n[sessions]\nfiles = ["log.csv"]\n[chargers]\nkw = 10']
    lines += ["[tariff]\nenergy = [{ price = 0.1 }]\n[grid]\ncapacity_price = 3"]
    lines += ['[metered]\npeaks_kw = { "2025-07" = 19 }\nfiles = ["meter.csv"]\nunit = "kW"']
    (tmp_path / "site.toml").write_text("\n".join(lines))
    result = backtest(Site.load(tmp_path / "site.toml"), [], hindsight=False)
    assert result.metered["metered_peak_kw"].tolist() == [20, 19]
    assert result.table.loc["uncontrolled", "capacity_cost"] == pytest.approx(2 * 3 * 20)


def test_a_managed_site_has_its_saving_against_the_real_peaks_too():
    with pytest.warns(DataWarning, match="load manager"):
        decision = choose_limit(site_with(metered={"peaks_kw": {"2025-06": 8, "2025-07": 8}}), [5], ["llf"], jobs=1)
    page = decision.report()
    assert "is 60 and not 300" in page and "does not match the meter" in page  # 3 or 15 kW, at 10, in two months


def test_without_a_meter_the_report_says_how_to_check_it():
    assert "has not been checked against a bill" in choose_limit(site_with(), [5], ["llf"], jobs=1).report()


def test_a_policy_pays_for_its_limit_and_uncontrolled_charging_for_its_peak():
    free, priced = (backtest(site_with(limit_kw=12, capacity_price=price), ["llf"]).table for price in (0, 4))
    assert priced["capacity_cost"].to_dict() == pytest.approx({"llf": 96, "uncontrolled": 160, "hindsight": 96})
    assert (free["profit"] - priced["profit"]).tolist() == pytest.approx([96, 160, 96])


def test_the_price_of_the_connection_moves_the_choice():
    site = site_with().replace(tariff={"energy": [{"price": 0.1}]})
    limits = [
        choose_limit(site.replace(capacity_price=price), [2, 5, 20], ["llf"], jobs=1).limit_kw for price in (1, 300)
    ]
    assert limits == [5, 2]  # a kW delivers 240 kWh a month, each of which is worth 0.9
