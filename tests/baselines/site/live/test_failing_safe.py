import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import first_few
from sites_for_tests import amps_by_circuit_theory, random_real_site, random_site, series_of, small_site
from snapshots_for_tests import kw_of

from baselines import LiveController, Setpoints
from ev_bandit_env import InputError

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")]

STORED = Path(__file__).parents[3] / "stored"
START = pd.Timestamp("2025-06-04 08:00", tz="UTC")
TARIFF = {"energy": [{"price": 0.1}], "demand": [{"price": 5}]}


def site_of(**changes):
    rows = [(1, 5, 20, name) for name in "abc"]
    settings = {"limit_kw": 24, "tariff": TARIFF, "base_load": series_of([6] * 48), "slot_minutes": 15}
    return small_site(*rows, **settings | changes)


def at(minutes):
    return (START + pd.Timedelta(minutes=minutes)).isoformat()


def snapshot(minutes=0, names="ab", base_kw=6, changes=None, **more):
    connectors = {name: {"arrival": at(0), "delivered_kwh": minutes / 10, "kw": 6} for name in names}
    for name, own in (changes or {}).items():
        connectors[name] |= own
    return {"time": at(minutes), "base_kw": base_kw, "connectors": connectors, **more}


def powers(answer):
    return {name: round(own["kw"], 6) for name, own in answer["connectors"].items()}


class Greedy:
    def __init__(self, cap_kw=None):
        self.cap_kw = cap_kw
        self.seen = []

    def decide(self, now):
        self.seen.append(now)
        return Setpoints(now.layout.wiring.kw, self.cap_kw)


def test_the_plan_is_made_for_each_slot_and_each_ev_and_trimmed_on_every_reading():
    policy = Greedy(cap_kw=20)
    controller = LiveController(site_of(volts=250, lines="L1"), policy)
    answer = controller.step(snapshot(peaks_kw=[0]))
    assert answer == {
        "connectors": {name: {"kw": pytest.approx(7), "amps": pytest.approx(28)} for name in "ab"},
        "order": ["a", "b"],
        "cap_kw": 20,
        "battery_kw": None,
        "valid_until": at(20),
        "fallback_kw": pytest.approx({"a": 6, "b": 6, "c": 6}),
        "warnings": [],
    }
    assert powers(controller.step(snapshot(1, base_kw=14))) == {"a": 3, "b": 3}
    assert powers(controller.step(snapshot(2, base_kw=-5))) == {"a": 10, "b": 10} and len(policy.seen) == 1
    answer = controller.step(snapshot(3, "cab", base_kw=5, changes={"c": {"kw": 0}}))
    assert powers(answer) == dict.fromkeys("abc", 5) and answer["order"] == ["a", "b", "c"]
    controller.step(snapshot(4, "ab"))
    controller.step(snapshot(15, "ab"))
    assert len(policy.seen) == 4


def test_the_peak_is_the_mean_of_the_readings_and_of_what_the_evs_got():
    """For five minutes the building draws 3 kW and for ten 9, a mean of 7. Each EV gets 1.5 kWh, or 6 kW."""
    policy = Greedy()
    controller = LiveController(site_of(), policy)
    controller.step(snapshot())
    controller.step(snapshot(5, base_kw=None, site_kw=15))
    controller.step(snapshot(15, "a", base_kw=9, left={"b": {"delivered_kwh": 1.5, "full": True}}))
    controller.step(snapshot(30, "a", base_kw=1, peaks_kw=[10]))
    controller.step(snapshot(45, "a", peaks_kw=[23]))
    assert [now.peaks_kw[0] for now in policy.seen] == pytest.approx([0, 19, 19, 23])
    assert policy.seen[2].past(0).net_kw[-2:] == pytest.approx([7, 1])
    sessions = policy.seen[-1].past_sessions(0)
    assert (sessions.kwh.tolist(), sessions.full.tolist(), sessions.leaves.tolist()) == ([1.5], [True], [-2])


def test_a_charger_that_is_not_controllable_counts_at_its_full_power():
    for policy in (Greedy(), "equal-share", "llf"):
        answer = LiveController(site_of(), policy).step(snapshot(0, "abc", changes={"c": {"controllable": False}}))
        kw = powers(answer)
        assert kw["c"] == 10 and kw["a"] + kw["b"] == pytest.approx(8) and "full power: c" in answer["warnings"][-1]


def test_with_a_stale_reading_no_power_rises():
    controller = LiveController(site_of(), Greedy())
    assert powers(controller.step(snapshot(base_kw=16))) == {"a": 4, "b": 4}
    answer = controller.step(snapshot(10, "abc", base_kw=0, meter_time=at(1)))
    assert powers(answer) == {"a": 4, "b": 4, "c": 0} and "stale" in answer["warnings"][0]
    assert powers(controller.step(snapshot(11, "abc", base_kw=0, meter_time=at(10)))) == dict.fromkeys("abc", 8)


@pytest.mark.parametrize("answer", [lambda: 1 / 0, lambda: [np.nan] * 3, lambda: [1], lambda: Setpoints([1] * 3, -4)])
def test_if_the_policy_fails_the_answer_is_equal_shares(answer):
    class Failing:
        def decide(self, now):
            return answer()

    controller = LiveController(site_of(), Failing())
    for minutes in (0, 1):
        found = controller.step(snapshot(minutes))
        assert powers(found) == {"a": 9, "b": 9} and "equal-share" in found["warnings"][-1]


def test_it_goes_on_after_a_gap_and_says_what_it_could_not_see():
    policy = Greedy()
    controller = LiveController(site_of(prices=series_of([50] * 48, "MWh")), policy)
    first = controller.step(snapshot(carbon={at(0): 0.3}))["warnings"]
    assert [word in warning for word, warning in zip(("peaks_kw", "carbon", "price"), first, strict=True)] == [True] * 3
    controller.step(snapshot(15, prices={at(0): 0.2}))
    (gap,) = controller.step(snapshot(60 * 24 * 200, "", prices={at(60 * 24 * 200): 0.3}))["warnings"]
    assert "saw nothing from 2025-06-04 08:15" in gap
    assert [now.price for now in policy.seen] == pytest.approx([0.15, 0.3, 0.4])
    assert [now.peaks_kw[0] for now in policy.seen] == pytest.approx([0, 18, 0]) and policy.seen[-1].days_left == 11


@pytest.mark.parametrize(
    ("bad", "field"),
    [
        ([], "snapshot"),
        ({"time": at(20), "base_kw": 6}, "connectors"),
        (snapshot(20, time="2025-06-04T08:20"), "time"),
        (snapshot(20, time=1749025200), "time"),
        (snapshot(20, time="1970-01-01T00:00Z"), "time"),
        (snapshot(20, time="2031-01-01T00:00Z"), "time"),
        (snapshot(5), "time"),
        (snapshot(20, base_kw=None), "base_kw"),
        (snapshot(20, base_kw="6"), "base_kw"),
        (snapshot(20, base_kw=float("nan")), "base_kw"),
        (snapshot(20, base_kw=6000), "base_kw"),
        (snapshot(20, site_kw=18), "site_kw"),
        (snapshot(20, bass_kw=6), "bass_kw"),
        (snapshot(20, meter_time=at(200)), "meter_time"),
        (snapshot(20, prices={at(0): 85}), "prices"),
        (snapshot(20, prices={"noon": 0.1}), "prices"),
        (snapshot(20, peaks_kw=[1, 2]), "peaks_kw"),
        (snapshot(20, "az"), "connectors"),
        (snapshot(20, "a", left={"b": {"delivered_kwh": 0}}), "left.b.delivered_kwh"),
        *[
            (snapshot(20, changes={"b": {key: value}}), f"connectors.b.{key}")
            for key, value in [
                ("kw", -1),
                ("kw", 6000),
                ("delivered_kwh", 0.2),
                ("delivered_kwh", 2000),
                ("wanted_kwh", 20000),
                ("arrival", at(200)),
                ("departure", "2099-01-01T00:00Z"),
                ("phases", 4),
                ("full", "no"),
            ]
        ],
    ],
)
def test_a_bad_snapshot_is_refused_by_its_field_and_changes_nothing(bad, field, tmp_path):
    files = [tmp_path / "tried.json", tmp_path / "spared.json"]
    site = site_of()
    tried, spared = (LiveController(site, "llf", file) for file in files)
    assert tried.step(snapshot(10)) == spared.step(snapshot(10))
    before = files[0].read_bytes()
    with pytest.raises(InputError, match=f"^{field}"):
        tried.step(bad)
    assert files[0].read_bytes() == before
    assert tried.step(snapshot(15)) == spared.step(snapshot(15))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text[: len(text) // 2], "not valid JSON"),
        (lambda text: "[]", "not a valid state file"),
        (lambda text: '{"format": 1}', "damaged"),
        (lambda text: text.replace('"slots_before": 0', '"slots_before": 7'), "damaged"),
        (lambda text: text.replace('"format": 1', '"format": 2'), "Upgrade"),
        (lambda text: text.replace('["a", "b", "c"]', '["a", "b"]'), "other connectors"),
    ],
)
def test_a_damaged_state_file_is_refused_by_name_and_kept(spoil, message, tmp_path):
    path = tmp_path / "mine.json"
    LiveController(site_of(), "llf", path).step(snapshot())
    spoilt = spoil(path.read_text())
    path.write_text(spoilt)
    with pytest.raises(InputError, match=f"mine.json.*{message}"):
        LiveController(site_of(), "llf", path)
    assert path.read_text() == spoilt


def test_a_failure_while_saving_leaves_the_last_state_and_the_answer_comes(tmp_path, monkeypatch):
    def fail(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "state.json"
    controller = LiveController(site_of(), "llf", path)
    controller.step(snapshot())
    monkeypatch.setattr("os.fsync", fail)
    assert "not saved" in controller.step(snapshot(15))["warnings"][-1]
    assert json.loads(path.read_text())["state"]["last"]["time"].startswith("2025-06-04T08:00")
    assert list(tmp_path.iterdir()) == [path]


def test_a_state_file_of_format_1_opens_whole(tmp_path):
    """It was written after snapshots at 0 and 15 minutes, and one at 20 without b."""
    policy = Greedy()
    controller = LiveController(site_of(), policy, shutil.copy(STORED / "live-state-format-1.json", tmp_path))
    assert "restarted" in controller.step(snapshot(30, "a"))["warnings"][0]
    now = policy.seen[-1]
    assert len(policy.seen) == 4 and now.peaks_kw == pytest.approx([18])
    assert now.past_sessions().kwh == pytest.approx([20, 20, 20, 2])


def test_a_policy_that_needs_observations_is_refused():
    class Observing:
        def predict(self, observation): ...

    with pytest.raises(InputError, match="decide"):
        LiveController(site_of(), Observing())


def passed_limits(site, kw, phases, net_kw):
    """By circuit theory. A limit that the building passes alone leaves the EVs nothing."""
    hardware = site.facility.hardware
    for circuit in hardware.circuits:
        beside_kw = net_kw if circuit is hardware.circuits[-1] else 0
        inside = [i for i, name in enumerate(hardware.charger_names) if name in circuit.chargers and kw[i] > 0]
        if kw[inside].sum() > max(circuit.limit_kw - beside_kw, 0) + 1e-6:
            yield circuit.name
        if circuit.limit_amps < np.inf:
            building = beside_kw * 1000 / 3 / 230 * np.exp(-2j * np.pi * np.arange(3) / 3)
            amps = building.copy()
            for i in inside:
                charger = hardware.chargers[hardware.charger_names[i]]
                amps += amps_by_circuit_theory(
                    " ".join(charger.lines), charger.volts, min(phases[i], charger.phases), kw[i]
                )
            if (np.abs(amps) > np.maximum(circuit.limit_amps, np.abs(building)) + 1e-6).any():
                yield f"the amps of {circuit.name}"


@pytest.mark.parametrize("policy", [Greedy(), "congestion", "agent"], ids=["greedy", "congestion", "agent"])
@pytest.mark.parametrize("make", [random_site, random_real_site])
@pytest.mark.parametrize("seed", first_few(range(12), 3))
def test_whatever_the_snapshots_no_answer_passes_a_limit(seed, make, policy):
    site = make(seed).replace(knows="stated")
    random = np.random.default_rng(seed)
    controller = LiveController(site, policy)
    time = site.sessions["arrival"].iloc[-1]
    names = site.connectors.index
    parked = {}
    total_kw = 0
    for _ in range(60):
        time += pd.Timedelta(seconds=random.choice([0, 20, 400, 900, 30000]))
        parked = {name: own for name, own in parked.items() if random.random() < 0.85}
        for name in random.choice(names, 2).tolist():
            parked.setdefault(name, {"arrival": time.isoformat(), "delivered_kwh": 0, "kw": 0})
        for own in parked.values():
            own["full"] = bool(random.random() < 0.1)
            own["controllable"] = bool(random.random() < 0.9)
            own["phases"] = int(random.integers(1, 4))
            own["max_kw"] = [None, 0, 0.4, 3.7, 90][random.integers(5)]
            own["wanted_kwh"] = [None, 0, 30][random.integers(3)]
            own["departure"] = (time + pd.Timedelta(hours=random.uniform(-9, 30))).isoformat()
        base_kw, solar_kw = random.uniform(0, [36, 20]).tolist()
        meters = {
            "base_kw": base_kw,
            "solar_kw": solar_kw,
            "meter_time": (time - pd.Timedelta(minutes=random.choice([0, 0, 0, 60]))).isoformat(),
        }
        answer = controller.step({"time": time.isoformat(), **meters, "connectors": parked})
        assert not [warning for warning in answer["warnings"] if "policy failed" in warning]

        kw = kw_of(answer, site)
        is_unruly = np.array([name in parked and not parked[name]["controllable"] for name in names])
        phases = np.where(is_unruly, 3, [parked.get(name, {"phases": 3})["phases"] for name in names])
        at_worst = np.where(is_unruly, site.wiring.kw, kw)
        net_kw = base_kw - solar_kw
        assert (kw >= 0).all() and (kw <= site.wiring.kw).all() and not list(passed_limits(site, kw, phases, net_kw))
        by_the_unruly = set(passed_limits(site, site.wiring.kw * is_unruly, phases, net_kw))
        assert set(passed_limits(site, at_worst, phases, net_kw)) <= by_the_unruly
        fallback_kw = np.array(list(answer["fallback_kw"].values()))
        assert not list(passed_limits(site, fallback_kw, [3] * len(names), base_kw))
        total_kw += kw.sum()
    assert total_kw > 100
