"""Backtests with storage, losses and carbon: the reference's figures, and what must hold at any site."""

import gymnasium as gym
import numpy as np
import pytest
from cases import first_few, thorough
from sites_for_tests import (
    MADE_UP,
    Random,
    amps_by_circuit_theory,
    episode,
    random_storage_site,
    series_of,
    small_site,
)

from baselines import TrainSettings, backtest, compare, load_agent, train
from ev_bandit_env import BiddingVectorEnv, InputError, Site
from ev_bandit_env.site.span import Span

pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")
FORTNIGHT = ("2025-03-24", "2025-04-06")
TINY = 1e-6


def reference(name):
    return Site.load(MADE_UP.with_name(f"{name}.toml"))


@pytest.mark.parametrize(
    ("name", "uncontrolled", "carbon_kg", "hindsight"),
    [
        ("battery", 85.00, None, 725.49),
        ("discharging", 85.00, None, 621.47),
        ("losses", 23.64, None, 579.46),
        ("carbon", -18.79, 518.94, 527.51),
        ("everything", -93.99, 558.74, 652.34),
    ],
)
def test_both_references_match_a_separate_linear_program(name, uncontrolled, carbon_kg, hindsight):
    table = backtest(reference(name), [], *FORTNIGHT).table
    assert table["profit"].round(2).tolist() == [uncontrolled, hindsight]
    assert (round(table["carbon_kg"].iloc[0], 2) if "carbon_kg" in table else None) == carbon_kg


class RandomTotals(Random):
    action_form = "total"

    def __init__(self, env):
        self._random = np.random.default_rng(0)
        self._env = env

    def predict(self, observation):
        return self._random.uniform(self._env.action_space.low, 1), None


def check_limits(site, result, policy):
    """From the schedule at the plugs, with nothing of the kernel's."""
    plug_kw = result.schedule(policy)
    chargers = [site.facility.hardware.chargers[name] for name in site.connectors["charger"]]
    efficiency = np.array([charger.efficiency for charger in chargers])
    drawn, given = plug_kw.clip(lower=0) / efficiency, -plug_kw.clip(upper=0) * efficiency
    assert result.power[policy].to_numpy() == pytest.approx((drawn - given).sum(axis=1))
    building = result.conditions["base_kw"] - result.conditions["solar_kw"]
    battery_kw = result.battery(policy)["kw"] if site.battery else 0
    imported = building + result.power[policy] + battery_kw
    assert (imported <= np.maximum(building, site.limit_kw) + TINY).all()
    assert (imported >= np.minimum(building, -site.storage_export_kw) - TINY).all()
    for circuit in site.facility.hardware.circuits[:-1]:
        inside = site.connectors["charger"].isin(circuit.chargers)
        assert max(flow.loc[:, inside].sum(axis=1).max() for flow in (drawn, given)) <= circuit.limit_kw + TINY
    if site.wiring.has_amp_limits:
        limits = {circuit.name: circuit.limit_amps for circuit in site.facility.hardware.circuits}
        building_fits = building.abs() * site.wiring.building_amps_per_kw <= site.limit_amps
        for (circuit, _), amps in result.amps(policy)[building_fits].max().items():
            assert amps <= limits[circuit] + (1e-2 if policy == "hindsight" else TINY)


def check_stores(site, result, policy):
    hours = site.slot_minutes / 60
    if site.battery:
        kw, stored = result.battery(policy).to_numpy().T
        one_way = site.battery["efficiency"] ** 0.5
        assert np.diff(stored, prepend=0) == pytest.approx(
            hours * np.where(kw > 0, kw * one_way, kw / one_way), abs=TINY
        )
        assert stored.min() >= -TINY and stored.max() <= site.battery["kwh"] + TINY
        assert abs(kw).max() <= site.battery["kw"] + TINY
    span = Span(site, result.start, result.end)
    plug_kw = result.schedule(policy).to_numpy()
    lend_kwh = (site.discharging or {}).get("lend_kwh", 0)
    delivered = result.sessions(policy)["delivered_kwh"]
    for ev, (arrives, leaves, wanted, connector, *_) in enumerate(zip(*span.stays, strict=True)):
        kw = plug_kw[arrives:leaves, connector]
        had = np.cumsum(hours * np.where(kw > 0, kw, kw / 0.9))
        assert (
            had.min() >= -lend_kwh - TINY and had.max() <= wanted + TINY and kw.min() >= -span.discharge_kw[ev] - TINY
        )
        assert had[-1] == pytest.approx(delivered.iloc[ev], abs=TINY)


@pytest.mark.filterwarnings("ignore:An agent does not use")
@pytest.mark.parametrize("seed", first_few(range(60), 6))
def test_every_policy_keeps_every_limit_and_none_beats_hindsight(seed):
    site = random_storage_site(seed)
    names = ["equal-share", "llf", "congestion", "agent", *["mpc"] * (seed % 6 == 0)]
    result = backtest(site, {"shares": Random, "totals": RandomTotals} | {name: name for name in names})
    profit = result.table["profit"].drop("uncontrolled")
    assert profit.max() == profit["hindsight"]
    for policy in profit.index:
        check_limits(site, result, policy)
        check_stores(site, result, policy)
    assert result.table.loc["shares", "wear_cost"] > 0


@pytest.mark.parametrize("seed", first_few(range(20), 3))
def test_the_rewards_sum_to_the_profit_term_by_term(seed):
    site = random_storage_site(seed)

    def at_random(env):
        policy = Random(env)
        return lambda: policy.predict(None)[0]

    _, _, rewards, infos = episode(site, at_random)
    row = backtest(site, {"mine": Random}, hindsight=False).table.loc["mine"]
    terms = ["revenue", "penalty", "energy_cost", "demand_charge", "wear_cost", "carbon_cost", "carbon_kg"]
    assert [rewards.sum(), *infos[terms].sum()] == pytest.approx(row[["profit", *terms]].tolist(), abs=1e-5)


def test_the_amps_of_a_car_that_gives_follow_circuit_theory():
    class Gives:
        def decide(self, now):
            return -now.discharge_kw

    wiring = {"volts": 400, "lines": "L1-L2", "circuits": [{"name": "c", "chargers": ["a"], "limit_amps": 99}]}
    site = small_site(
        (0, 1, 5, "a"), discharging={"kw": 8, "lend_kwh": 20}, efficiency=0.9, storage_export_kw=9, **wiring
    )
    amps = backtest(site, {"mine": Gives()}, hindsight=False).amps("mine").iloc[0]
    assert amps.tolist() == pytest.approx(abs(amps_by_circuit_theory("L1-L2", 400, 1, 8 * 0.9)))


def test_hindsight_may_waste_energy_at_negative_prices_but_its_schedule_cannot():
    prices = series_of([-1100] * 6 + [-100] * 42, "MWh")
    site = small_site(
        (20, 21, 1, "a"), prices=prices, battery={"kwh": 9, "kw": 10, "efficiency": 0.81, "wear_price": 0}
    )
    result = backtest(site, [])
    assert result.battery("hindsight")["stored_kwh"].max() == pytest.approx(9)
    # In six slots it draws c and gives d, with c + d = 60 and 0.9 c - d / 0.9 = 9, and is paid 1 for each of c - d.
    drawn = (9 + 60 / 0.9) / (0.9 + 1 / 0.9)
    assert result.table.loc["hindsight", "profit"] == pytest.approx(0.5 + 2 * drawn - 60)
    assert "upper bound" in result.notes[-1]


def peaky(**changes):
    """A building that draws 10 kW, and 30 for an hour each evening. Power is cheap at night."""
    tariff = {"energy": [{"price": 0.2}, {"price": 0.1, "hours": ["22:00-06:00"]}], "demand": [{"price": 30}]}
    load = series_of(np.tile([10] * 18 + [30] + [10] * 5, 42), day="2025-05-20")
    rows = [(24 * day + 8, 24 * day + 9, 0.1, "a") for day in range(-12, 28)]
    return small_site(*rows, tariff=tariff, base_load=load, battery={"kwh": 30, "kw": 12}, **changes)


@pytest.mark.parametrize("sensing", ["ideal", "real"])
@pytest.mark.parametrize("policy", ["equal-share", "edf", "congestion"])
def test_a_regular_peak_is_shaved_by_all_of_the_batterys_power(policy, sensing):
    result = backtest(peaky(sensing=sensing), [policy], "2025-06-02", "2025-06-15", hindsight=False)
    assert result.table["peak_kw"].tolist() == pytest.approx([18, 30], abs=0.3)
    assert not result.battery("uncontrolled")["kw"].any()
    charging = result.battery(policy)["kw"].clip(lower=0)
    assert charging[result.conditions["price"] > 0.15].sum() <= 0.05 * charging.sum()


@pytest.mark.parametrize(("policy", "share"), [("congestion", 0.75), ("mpc", 0.6)])
def test_the_planners_make_most_of_what_a_battery_brings_hindsight(policy, share):
    with_it, without = (backtest(reference(name), [policy], *FORTNIGHT).table["profit"] for name in ("battery", "site"))
    assert (with_it - without)[policy] >= share * (with_it - without)["hindsight"]


@pytest.mark.parametrize("policy", ["congestion", "mpc"])
def test_a_car_gives_when_power_is_dear_and_leaves_full(policy):
    tariff = {"energy": [{"price": 0.05}, {"price": 0.4, "hours": ["18:00-20:00"]}]}
    site = small_site((18, 30, 10, "a"), tariff=tariff, knows="truth", base_load=series_of([20] * 72))
    result = backtest(site.replace(discharging={"kw": 5, "lend_kwh": 20}), [policy], "2025-06-02", "2025-06-02")
    assert result.table.loc[policy, ["discharged_kwh", "demand_met"]].tolist() == pytest.approx([10, 1])
    assert result.table.loc[policy, "profit"] == pytest.approx(10 * 0.45 + 10 * (0.4 - 0.02 - 0.05 / 0.9))


@pytest.mark.parametrize("policy", ["congestion", "mpc", "hindsight"])
def test_a_price_on_carbon_moves_charging_to_clean_hours(policy):
    carbon = series_of(np.tile([0.5] * 12 + [0.1] * 12, 12), "kg/kWh", day="2025-05-25")
    tariff = {"energy": [{"price": 0.1}, {"price": 0.12, "hours": ["12:00-24:00"]}]}
    site = small_site((8, 16, 20, "a"), tariff=tariff, knows="truth", carbon=carbon)
    kg = [backtest(site.replace(carbon_price=price), [policy]).table.loc[policy, "carbon_kg"] for price in (0, 0.2)]
    assert kg == pytest.approx([10, 2])


def test_congestion_counts_the_losses_in_the_price():
    site = small_site((8, 16, 20, "a"), tariff={"energy": [{"price": 0.9}]}, knows="truth")
    met = [backtest(site.replace(efficiency=own), ["congestion"]).table["demand_met"].iloc[0] for own in (0.95, 0.85)]
    assert met == [1, 0]  # a kWh is worth 1


@pytest.mark.slow
@pytest.mark.parametrize("changes", [{"discharging": None}, thorough({})])
def test_the_causal_bound_is_hindsight_or_a_little_more_when_all_is_told(changes):
    result = compare(Site.load("depot").replace(knows="truth", **changes), ["llf"], 2, days=2, jobs=1)
    ratio = result.bound_returns["causal"] / result.bound_returns["hindsight"]
    assert ratio.between(1 - TINY, 1.06 if changes == {} else 1.01).all()
    assert any("told the truth" in note for note in result.notes) == (changes == {})


@pytest.mark.slow
@pytest.mark.thorough
def test_the_causal_bound_with_a_battery_lies_between_a_policy_and_hindsight():
    result = compare(Site.load("workplace").replace(battery={"kwh": 100, "kw": 50}), ["congestion"], 4, jobs=1)
    assert result.table.loc["congestion", "profit"] < result.bounds["causal"] < 0.97 * result.bounds["hindsight"]


@pytest.mark.slow
def test_generated_sessions_give_the_env_and_compare_the_same_cars_that_discharge():
    site = Site.load("depot").replace(discharging={"share": 0.5, "lend_kwh": 9})
    env = gym.make("EVChargingSite-v0", site=site, sessions="generated", days=2).unwrapped

    class Gives:
        def decide(self, now):
            return np.where(now.can_discharge, -now.discharge_kw, now.max_kw)

    result = compare(site, {"mine": Gives()}, 1, days=2, bounds=["hindsight"])
    env.reset(seed=int(result.returns.index[0]))
    profit, has_ended = 0.0, False
    while not has_ended:
        _, reward, has_ended, *_ = env.step([*(Gives().decide(env.knowledge) / 11), 0])
        profit += reward
    assert profit == pytest.approx(result.table.loc["mine", "profit"]) and result.table.loc["mine", "discharged_kwh"]


@pytest.mark.slow
def test_a_bidder_runs_the_battery_by_the_rule_and_says_what_it_leaves_unused(pytestconfig):
    agent = load_agent(pytestconfig.rootpath / "tests" / "stored" / "site-bids-format-4.npz")
    with pytest.warns(UserWarning, match="never discharges a car; .*carbon; .*losses; .*usual rule"):
        row = backtest("depot", {"mine": agent}, "2025-04-07", "2025-04-11", hindsight=False).table.loc["mine"]
    assert row["battery_cycles"] > 1 and row["discharged_kwh"] == 0 and row["demand_met"] > 0.8


@pytest.mark.slow
@pytest.mark.parametrize("sensing", ["ideal", "real"])
def test_bidders_can_be_trained_beside_a_battery(sensing):
    sites = gym.make_vec("EVChargingSite-v0", 4, site="depot", sensing=sensing, days=2)
    with pytest.warns(UserWarning, match="An agent does not use"):
        lanes = BiddingVectorEnv(sites)
    lanes.reset(seed=0)
    stored_kwh = []
    for _ in range(96):
        lanes.step(np.zeros(lanes.action_space.shape))
        stored_kwh.append(sites.batch_knowledge.stored_kwh)
    assert np.ptp(stored_kwh, axis=0).min() > 10


@pytest.mark.slow
@pytest.mark.thorough
def test_the_shared_net_trains_without_storage_and_says_so_and_the_mlp_is_refused():
    dates = {"start": "2025-04-07", "end": "2025-04-11", "days": 1}
    with pytest.warns(UserWarning, match="An agent does not use"):
        train("depot", TrainSettings(steps=1), **dates)
    with pytest.raises(InputError, match="cannot use a battery"):
        train("depot", TrainSettings(steps=1, net="mlp"), **dates)


def evening_peak(**battery):
    """Four cars want 20 kWh each by day, and the building draws 20 kW, or 50 from 18:00 to 19:00."""
    rows = [(24 * day + 8, 24 * day + 16, 20, name) for day in range(-14, 7) for name in "abcd"]
    energy = [{"price": 0.1}, {"price": 0.3, "hours": ["17:00-21:00"]}]
    return small_site(
        *rows,
        tariff={"energy": energy, "demand": [{"price": 10}]},
        base_load=series_of(np.tile([20] * 18 + [50] + [20] * 5, 22), day="2025-05-18"),
        battery={"kwh": 50, "kw": 25, **battery},
        sell_price=0.4,
        unmet_penalty=0.4,
        knows="truth",
        slot_minutes=15,
    )


@pytest.mark.slow
def test_congestion_keeps_energy_for_the_buildings_peak_only_once():
    assert backtest(evening_peak(), ["congestion"], "2025-06-01").table.loc["congestion", "demand_met"] > 0.98


@pytest.mark.slow
def test_congestion_leaves_a_battery_idle_whose_wear_costs_more_than_it_saves():
    assert backtest(evening_peak(wear_price=2), ["congestion"], "2025-06-01").table.loc["congestion", "wear_cost"] == 0


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"battery": {"kwh": 50_000, "kw": 25}}, "2,000.00 hours to fill"),
        ({"battery": {"kwh": 50, "kw": 25, "wear_price": 2}}, "not in cents"),
        ({"carbon_price": 80}, "80,000 for a tonne"),
    ],
)
def test_a_setting_in_another_unit_draws_a_warning(changes, words):
    with pytest.warns(UserWarning, match=words):
        Site.load("depot").replace(**changes)


def test_a_capacity_price_with_no_limit_says_that_hindsight_is_no_bound():
    with pytest.warns(UserWarning, match="hindsight row is no bound"):
        backtest(small_site((0, 5, 6, "a"), capacity_price=4), [])


@pytest.mark.slow
def test_a_model_is_refused_where_its_entries_would_mean_something_else():
    from stable_baselines3 import PPO

    plain = Site.load("depot").replace(discharging=None)
    with_battery = plain.replace(carbon=None, carbon_price=0)
    env = gym.make("EVChargingSite-v0", site=with_battery, action_form="total", observation_form="compact")
    with pytest.raises(InputError, match="learned at a site with a battery, and this one has carbon"):
        backtest(plain.replace(battery=None, sensing="real"), {"m": PPO("MlpPolicy", env)}, "2025-04-07", "2025-04-07")
