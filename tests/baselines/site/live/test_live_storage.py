"""A live controller at a site with storage."""

import numpy as np
import pytest
from cases import first_few
from sites_for_tests import random_storage_site, small_site
from snapshots_for_tests import kw_of, simulated

from baselines import LiveController, Setpoints
from ev_bandit_env import InputError

pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")
NOON = "2025-06-03T12:00+00:00"
EV = {"arrival": "2025-06-03T11:00+00:00", "delivered_kwh": 4.0, "kw": 4.0}


class Wild:
    def decide(self, now):
        random = np.random.default_rng(now.slot)
        kw = random.uniform(-1, 1, len(now.max_kw)) * now.layout.wiring.kw
        battery_kw = None if now.layout.battery is None else random.uniform(-99, 99)
        return Setpoints(np.where(now.can_discharge, kw, abs(kw)), battery_kw=battery_kw)


class Fills:
    def decide(self, now):
        self.now = now
        return Setpoints(now.max_kw, battery_kw=20)


def controller(policy):
    return LiveController(
        small_site((0, 5, 6, "a"), battery={"kwh": 99, "kw": 20}, efficiency=0.8, limit_kw=30), policy
    )


def test_the_whole_meter_is_read_less_the_losses_and_the_battery():
    policy = Fills()
    snapshot = {"time": NOON, "connectors": {"a": EV}, "site_kw": 18.0, "battery_kw": 6.0, "battery_kwh": 9.0}
    answer = controller(policy).step(snapshot)
    assert (policy.now.base_kw, policy.now.stored_kwh) == (7, 9)
    assert answer["battery_kw"] == 30 - 7 - 10 / 0.8


def test_on_a_stale_reading_the_battery_does_not_charge():
    snapshot = {"time": NOON, "connectors": {}, "base_kw": 1.0, "battery_kwh": 9.0, "meter_time": EV["arrival"]}
    assert controller(Fills()).step(snapshot)["battery_kw"] == 0


@pytest.mark.parametrize(
    ("fields", "words"),
    [
        ({}, "battery_kwh"),
        ({"battery_kwh": 9000.0}, "battery_kwh"),
        ({"battery_kwh": 9.0, "site_kw": 5.0}, "battery_kw: site_kw"),
        ({"battery_kwh": 9.0, "carbon": {NOON: 350.0}}, "kg per kWh"),
        ({"battery_kwh": 9.0, "connectors": {"a": EV | {"kw": -3.0}}}, "connectors.a.kw"),
    ],
)
def test_a_bad_snapshot_is_refused_by_its_field(fields, words):
    with pytest.raises(InputError, match=words):
        controller("llf").step({"time": NOON, "connectors": {}, **fields})


@pytest.mark.slow
@pytest.mark.parametrize("seed", first_few(range(12), 2))
def test_no_answer_passes_the_grids_limits_or_empties_the_battery(seed):
    site = random_storage_site(seed).replace(knows="nothing")
    live = LiveController(site, Wild())
    first = str(site.sessions["arrival"].min().date())
    gross = site.wiring.offers["gross"]
    given_kw = 0.0
    for snapshot, _ in simulated(site, Wild(), first, first):
        answer = live.step(snapshot)
        kw = kw_of(answer, site)[: len(gross)]
        battery_kw = answer["battery_kw"] or 0
        building_kw = snapshot["base_kw"] - snapshot["solar_kw"]
        import_kw = building_kw + np.where(kw > 0, kw * gross, kw / gross).sum() + battery_kw
        assert min(building_kw, -site.storage_export_kw) - 1e-6 <= import_kw <= max(building_kw, site.limit_kw) + 1e-6
        assert -battery_kw * site.slot_minutes / 60 <= snapshot.get("battery_kwh", 0) + 1e-6
        given_kw += max(-battery_kw, 0) - kw.clip(max=0).sum()
    assert given_kw > 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:An agent does not use")
@pytest.mark.parametrize("policy", ["equal-share", "mpc", "congestion", "agent"])
def test_each_of_our_policies_runs_a_battery_live(policy):
    answer = controller(policy).step({"time": NOON, "connectors": {"a": EV}, "base_kw": 40.0, "battery_kwh": 90.0})
    assert answer["battery_kw"] <= -10 and answer["warnings"] == []


class Empties:
    def decide(self, now):
        return Setpoints(now.max_kw, battery_kw=-20)


def minute(at, car_kw, **fields):
    connectors = {"a": EV | {"kw": float(car_kw)}}
    return {"time": f"2025-06-03T12:{at:02}+00:00", "connectors": connectors, "battery_kwh": 90.0, **fields}


def test_the_cars_do_not_count_on_a_battery_that_has_failed_until_it_gives_again():
    live = controller(Empties())
    readings = [(0, 0.0), (10, 0.0), (4, 0.0), (4, -20.0)]
    answers = [live.step(minute(at, kw, base_kw=25.0, battery_kw=given)) for at, (kw, given) in enumerate(readings)]
    assert [answer["connectors"]["a"]["kw"] for answer in answers] == pytest.approx([10, 5 * 0.8, 5 * 0.8, 10])
    assert [answer["battery_kw"] for answer in answers] == pytest.approx([-20] * 4)
    assert ["battery gives 0.0 kW" in str(answer["warnings"]) for answer in answers] == [False, True, True, False]


def test_the_battery_does_not_export_what_a_slow_car_leaves():
    live = controller(Empties())
    answers = [live.step(minute(at, kw, base_kw=3.0)) for at, kw in enumerate([0, 2, 10])]
    assert [answer["battery_kw"] for answer in answers] == pytest.approx([-3 - 10 / 0.8, -3 - 2 / 0.8, -3 - 10 / 0.8])


def test_an_answer_ends_when_the_battery_that_it_counts_on_is_empty():
    answer = controller(Empties()).step(minute(0, 10, base_kw=25.0, battery_kwh=20 * 62 / 60 / 0.9**0.5))
    assert (answer["battery_kw"], answer["valid_until"]) == (-20, "2025-06-03T13:02:00+00:00")
