"""Advice that must hold up in a meeting."""

import warnings

import numpy as np
import pytest
from sites_for_tests import fault, log_of, small_site

from baselines import backtest, backtest_sites, choose_limit, compare
from baselines.cli import main
from baselines.cli.display.site_tables import show_scores
from baselines.site.references import hindsight
from ev_bandit_env import InputError
from ev_bandit_env.data import DataWarning

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")]
QUICK = {"hindsight": False, "jobs": 1}


def daily(kwh=32, demand_price=1, days=20, **changes):
    """An EV a day, there for 8 hours. 4 kW delivers 32 kWh."""
    rows = [(24 * day + 8, 24 * day + 16, kwh, "a") for day in range(days)]
    tariff = {"energy": [{"price": 0.1}], "demand": [{"price": demand_price}]}
    return small_site(**{"sessions": log_of(*rows), "tariff": tariff, "knows": "truth"} | changes)


def test_the_smallest_limit_within_a_percent_of_the_best_is_chosen():
    """Each kW short of 4 loses 7.2 a day, of 12.8."""
    decision = choose_limit(daily(), [3.9, 3.99, 4, 10], ["llf"], **QUICK)
    assert decision.limit_kw == 3.99
    assert decision.curve.loc["choose"].xs("llf", level="policy")["profit"].idxmax() == 4


def test_it_says_what_an_ordinary_load_manager_earns_even_if_that_was_not_asked_for():
    tariff = {"energy": [{"price": 0.1}, {"price": 0.3, "hours": "08:00-12:00"}]}
    site = daily(tariff=tariff)
    decision = choose_limit(site, [4, 10], ["congestion"], **QUICK)
    later = backtest(site.replace(limit_kw=4), ["equal-share"], *decision.periods["confirm"]).table["profit"].iloc[0]
    assert later == pytest.approx(7 * 32 * 0.3) and "equal-share" not in decision.table.index
    assert decision.recommendation[0].startswith("With an ordinary load manager (equal-share)")
    assert "4 kW: on the later days that earns 67 in cash" in decision.recommendation[0]
    share = later / decision.table.loc["congestion", "confirm_profit"]
    assert share < 0.9 and f"{share:.0%} of congestion's profit" in decision.recommendation[0]


def test_energy_that_is_left_undelivered_comes_first_with_the_cost_of_serving_it():
    decision = choose_limit(daily(demand_price=300), [2, 4], ["llf"], **QUICK)
    assert decision.recommendation[0].startswith("The most profitable choice, llf at 2 kW, leaves 50.0% of the energy")
    assert "Serving 99% takes llf at 4 kW, and costs 95 in cash" in decision.recommendation[0]  # 2 x 70 - 7 x 16 x 0.4
    assert "The penalty on the rest, 56, is notional" in decision.recommendation[1]
    assert decision.table.loc["llf", "confirm_cash"] == pytest.approx(7 * 16 * 0.4 - 2 * 70)


def test_free_charging_needs_no_penalty_and_gets_the_lowest_bill_that_serves_everyone():
    site = daily(sell_price=0, demand_price=30)
    decision = choose_limit(site, [2, 4, 8], ["llf"], jobs=1)
    assert decision.limit_kw == 4 and "serves everyone" in decision.recommendation[0]
    assert "adds 50 to the bill, which is 42 less than uncontrolled" in decision.recommendation[1]  # 22.4 + 4 x 7
    table = backtest(site, ["congestion"]).table
    assert table.loc["hindsight", ["demand_met", "peak_kw", "penalty"]].tolist() == pytest.approx([1, 4, 0])
    assert table.loc["congestion", "demand_met"] > 0.99
    with pytest.raises(InputError, match="pays best to charge nobody"):
        compare(site)


def test_with_a_penalty_free_charging_still_shows_its_bill_in_cash():
    decision = choose_limit(fault("free"), [8, 16], ["llf"], **QUICK)
    row = decision.curve.loc["confirm", decision.limit_kw, "llf"]
    assert f"adds {row['energy_cost'] + row['demand_charge']:,.0f} to the bill" in decision.recommendation[1]


def test_meet_names_a_higher_limit_that_serves_as_much_for_less():
    tariff = {"energy": [{"price": 0.3}, {"price": 0.1, "hours": "08:00-12:00"}]}
    decision = choose_limit(daily(tariff=tariff), [4, 8], ["llf"], meet=1, **QUICK)
    assert decision.limit_kw == 4
    assert any("take 8 kW, llf" in own and "is 42 better off" in own for own in decision.cautions)  # 13 x 16 x 0.2
    assert not any("better off" in own for own in choose_limit(daily(), [4, 8], ["llf"], meet=1, **QUICK).cautions)


def test_a_table_with_no_gap_says_why(capsys):
    for sell_price, is_said in (0.5, False), (0.05, True):
        show_scores(backtest(daily(days=2, sell_price=sell_price), ["llf"]), by_month=False)
        assert ("No gap is given" in capsys.readouterr().out) == is_said


def test_meet_makes_congestion_serve_that_share():
    site = fault("homes")
    dates = ("2025-06-08", "2025-06-28")
    careless = choose_limit(site, [40], ["congestion"], *dates, **QUICK)
    serving = choose_limit(site, [40], ["congestion"], *dates, meet=0.98, **QUICK)
    assert careless.table["choose_demand_met"].iloc[0] < 0.96 and serving.table["choose_demand_met"].iloc[0] >= 0.98
    setting = float(serving.recommendation[0].split("unmet_penalty = ")[1].split(". ")[0])
    by_hand = backtest(site.replace(limit_kw=40, unmet_penalty=setting), ["congestion"], *serving.periods["confirm"])
    assert by_hand.table["demand_met"].iloc[0] == pytest.approx(serving.table["confirm_demand_met"].iloc[0], abs=1e-3)


def test_meet_says_when_no_policy_could():
    decision = choose_limit(daily(kwh=100), [10, 20], ["llf"], meet=1, **QUICK)
    assert "No policy could deliver that much" in decision.recommendation[0] and "80.00%" in decision.recommendation[0]


@pytest.mark.thorough
def test_later_sessions_play_no_part_in_the_choice_through_the_estimate_of_power():
    site = daily(kw=None)
    log = site.sessions
    faster = site.replace(sessions=log.assign(energy_kwh=log["energy_kwh"].where(log.index < 15, 80)))
    assert (site.wiring.kw.item(), faster.wiring.kw.item()) == (4, 10)
    one, other = (choose_limit(own, None, ["llf"], **QUICK).curve.loc["choose"] for own in (site, faster))
    assert one.equals(other)


def test_no_limit_is_chosen_on_days_without_a_session():
    with pytest.raises(InputError, match="no session arrives from 2025-05-20"):
        choose_limit(daily(days=3), None, ["llf"], "2025-05-20", "2025-06-04", **QUICK)


class Creeping:
    kw = 1.0

    def decide(self, now):
        self.kw += 0.01
        warnings.warn("creeping", stacklevel=1)
        return np.minimum(now.layout.wiring.kw, self.kw)


@pytest.mark.thorough
def test_a_policys_memory_does_not_carry_from_run_to_run_and_its_warnings_reach_the_caller():
    with pytest.warns(UserWarning, match="mine: creeping") as caught:
        alone, last = (choose_limit(daily(), tried, {"mine": Creeping()}, **QUICK) for tried in ([8], [2, 4, 8]))
    assert alone.curve.loc["choose", 8].equals(last.curve.loc["choose", 8])
    assert [warning.filename for warning in caught] == [__file__] * 2


def test_hindsights_notes_and_warnings_reach_every_entry_point(monkeypatch):
    def too_low(span, entries, *_):
        return hindsight.Planned(hindsight.Flows.of(np.zeros(len(entries.ev))), np.full(len(span.months), 5.0))

    monkeypatch.setattr(hindsight, "_near_enough", too_low)
    for call in (
        lambda: backtest(daily(), ["llf"]),
        lambda: backtest_sites([daily()], ["llf"], jobs=1)[0],
        lambda: choose_limit(daily(), [4], ["llf"], jobs=1),
    ):
        with pytest.warns(UserWarning, match="llf passes the hindsight optimum"):
            assert any("earns 5.00 less" in note for note in call().notes)


def test_several_car_parks_draw_a_warning_and_can_be_split(capsys):
    with pytest.warns(DataWarning, match="column 'Site' names 2 car parks"):
        site = fault("two-sites")
    parts = site.split().values()
    together, *apart = (backtest(own, [], hindsight=False).table["demand_charge"].item() for own in (site, *parts))
    assert (round(together), round(sum(apart))) == (78, 157)
    with pytest.raises(SystemExit, match="0"):
        main(["backtest", str(site.paths[0]), "--split", "-p", "llf", "--jobs", "1"])
    printed = capsys.readouterr()
    assert "All 2 car parks together" in printed.out and "names 2 car parks" not in printed.err
    with pytest.raises(InputError, match="nothing to split"):
        daily().split()
    with pytest.raises(InputError, match=r"\[battery\] belongs to one car park"):
        site.replace(battery={"kwh": 9, "kw": 9}).split()


def test_a_charger_that_is_estimated_from_a_trickle_draws_a_warning():
    with pytest.warns(DataWarning, match="probably too low, in kW: 'bay9' 0.1"):
        fault("one-trickle")


def test_the_cost_of_serving_is_that_of_a_choice_that_serves_the_later_days_too():
    log = daily().sessions
    site = daily(sessions=log.assign(energy_kwh=log["energy_kwh"].where(log.index < 13, 64)))
    assert "99% in both periods takes llf at 8 kW" in choose_limit(site, [4, 8], ["llf"], **QUICK).recommendation[0]
    assert "Nothing that was tried serves 99%" in choose_limit(site, [4, 5], ["llf"], **QUICK).recommendation[0]


def test_behind_a_built_in_limit_everyone_is_more_than_uncontrolled_charging_serves():
    """Uncontrolled, the EV that stays an hour shares the 10 kW, and gets 5 of its 9 kWh."""
    rows = [
        (24 * day + 8, 24 * day + end, kwh, name) for day in range(6) for end, kwh, name in ((9, 9, "a"), (18, 20, "b"))
    ]
    cabinet = [{"limit_kw": 10, "chargers": ["a", "b"], "built_in": True}]
    site = daily(sessions=log_of(*rows), circuits=cabinet, sell_price=0)
    decision = choose_limit(site, [5, 10], ["llf"], **QUICK)
    assert (decision.limit_kw, decision.table.loc["llf", "confirm_demand_met"]) == (10, pytest.approx(1))
    assert "No policy could" not in choose_limit(site, [10], ["llf"], meet=1, **QUICK).recommendation[0]


def test_meet_makes_congestion_serve_where_a_kwh_sells_for_far_less_than_it_costs():
    decision = choose_limit(daily(days=6, sell_price=0.01), [10], ["congestion"], meet=0.98, **QUICK)
    assert decision.table.loc["congestion", "choose_demand_met"] >= 0.98


def test_an_ordinary_load_manager_is_preferred_where_it_does_as_well():
    decision = choose_limit(daily(days=6), [4], ["llf", "equal-share"], **QUICK)
    assert decision.policy == "equal-share" and "will do" in decision.recommendation[0]


def test_a_limit_that_gains_nothing_draws_a_caution():
    assert "uncontrolled charging does as well" in choose_limit(daily(days=6), [10], ["llf"], **QUICK).cautions[0]
    assert choose_limit(daily(days=6), [4], ["llf"], **QUICK).cautions == []


def test_under_a_ratchet_it_also_gives_the_gain_with_earlier_peaks_carried():
    """June's peak is 10 kW, or 4 under the limit. July's own is 1 kW, but it is billed on June's."""
    rows = [(24 * day + 8, 24 * day + 16, 32 if day < 30 else 1, "a") for day in range(61)]
    tariff = {"energy": [{"price": 0.1}], "demand": [{"price": 10, "ratchet": 1}]}
    decision = choose_limit(daily(sessions=log_of(*rows, day="2025-06-01"), tariff=tariff), [4], ["llf"], **QUICK)
    assert "which is 0 more" in decision.recommendation[1]
    assert "with them carried, the choice comes to 120 more" in decision.recommendation[1]
