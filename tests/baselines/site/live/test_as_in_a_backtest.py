import json

import numpy as np
import pandas as pd
import pytest
from cases import thorough
from sites_for_tests import linked_site, random_real_site, random_site
from snapshots_for_tests import ending_at, kw_of, simulated

from baselines import LiveController, backtest, load_agent
from baselines.site.live.state import load_state
from baselines.site.policies.simple import EqualShare
from baselines.site.registry import MAKERS
from ev_bandit_env import Site
from ev_bandit_env.site.engine.trimming import trimmed
from ev_bandit_env.site.known.evs import evs_of
from ev_bandit_env.site.known.setpoints import Setpoints
from ev_bandit_env.site.starter import write_site_file

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")]


@pytest.mark.parametrize(
    ("name", "month", "policy", "days"),
    [
        ("office", "2025-04", "congestion", 30),
        ("depot", "2025-04", "congestion", 4),
        thorough("depot", "2025-05", "congestion", 30),
        thorough("depot", "2025-04", "llf", 9),
        thorough("garage", "2025-06", "bids", 9),
        thorough("garage", "2025-06", "congestion", 30),
        thorough("campus", "2025-04", "congestion", 30),
        thorough("campus", "2025-04", "mpc", 3),
        thorough("workplace", "2025-07", "agent", 31),
    ],
)
def test_it_decides_as_a_backtest_does_though_it_is_restarted_each_day(name, month, policy, days, tmp_path, bidder):
    site = Site.load(name)
    history = ending_at(site, month)
    make = MAKERS.get(policy, lambda: load_agent(bidder))
    charging_slots = 0
    for slot, (snapshot, kw) in zip(range(96 * days), simulated(site, make(), month, month), strict=False):
        if slot == 0 or slot % 96 == 7 * (slot // 96) % 96:  # at another time each day
            controller = LiveController(history, make(), tmp_path / "state.json")
        answer = json.loads(json.dumps(controller.step(json.loads(json.dumps(snapshot)))))
        np.testing.assert_allclose(kw_of(answer, site), kw, atol=1e-4, err_msg=snapshot["time"])
        assert all("restarted" in warning for warning in answer["warnings"])
        charging_slots += kw.any()
    assert charging_slots > 30 * days


@pytest.fixture
def bidder(pytestconfig):
    return pytestconfig.rootpath / "tests" / "stored" / "site-bids-format-4.npz"


class Spy(EqualShare):
    def __init__(self):
        self.seen = []

    def decide(self, now):
        self.seen.append(now)
        return Setpoints(trimmed(now.layout.wiring, evs_of(now), Setpoints(now.max_kw), now.net_kw), 25)


def shown(now):
    sessions = pd.DataFrame(now.past_sessions(100)._asdict()).to_numpy(float)
    ahead = now.ahead(12)
    by_connector = pd.DataFrame(evs_of(now)).to_numpy(float)
    numbers = [now.time.timestamp() % 1e6, now.price, now.base_kw, now.solar_kw, now.window_kw, now.days_left]
    series = [*now.past(2), ahead.wholesale_price, ahead.tariff_price]
    return np.hstack([numbers, now.peaks_kw, now.demand_prices, *series, by_connector.ravel(), sessions.ravel()])


@pytest.mark.parametrize(
    ("site", "start", "end"),
    [
        (lambda: random_real_site(2, days=9), "2025-04-01", "2025-04"),
        (lambda: random_site(1, days=9), "2021-11-01", "2021-11"),
        thorough(lambda: linked_site(0), "2024-11-01", "2025-01"),
    ],
)
def test_a_policy_is_shown_what_the_env_shows(site, start, end):
    """With demand windows of several slots, tapering cars, a ratchet and a yearly charge."""
    site = site()
    is_linked = site.tariff.links_months
    if not is_linked:  # so that the month is covered
        hours = pd.date_range(site.prices.index[0], periods=24 * 42, freq="h")
        names = ("prices", "base_load", "solar")
        site = site.replace(**{name: getattr(site, name).reindex(hours, method="ffill") for name in names})
    log = site.sessions
    first = pd.Timestamp(start, tz=site.zone)
    site = site.replace(sessions=log[(log["arrival"] >= first) | (log["departure"] < first)])
    in_env, live = Spy(), Spy()
    controller = LiveController(site, live)
    slots = (90 if is_linked else 3) * 1440 // site.slot_minutes
    for _, (snapshot, _) in zip(range(slots), simulated(site, in_env, start, end), strict=False):
        controller.step(snapshot)
        own, wanted = live.seen[-1], in_env.seen[-1]
        if is_linked:  # the yearly charge is then for the whole year
            wanted.demand_prices = np.append(wanted.demand_prices[:2], 40)
        np.testing.assert_allclose(shown(own), shown(wanted), atol=1e-6, err_msg=snapshot["time"])
    assert len(live.seen) == slots and (np.diff([now.slot for now in live.seen]) == 1).all()
    assert is_linked or not own.past_sessions().full.all()


def test_with_no_last_readings_it_still_decides_nearly_the_same():
    site = Site.load("office")
    controller = LiveController(ending_at(site, "2025-04"))
    run = simulated(site, MAKERS["congestion"](), "2025-04", "2025-04", tells_who_left=False)
    pairs = np.array([(kw_of(controller.step(own), site), kw) for _, (own, kw) in zip(range(480), run, strict=False)])
    assert np.abs(pairs[:, 0] - pairs[:, 1]).sum() < 0.01 * pairs[:, 1].sum()


def test_the_log_of_shadow_mode_backtests_to_the_bill_of_the_days_that_it_saw(tmp_path):
    class Uncontrolled:
        def decide(self, now):
            return now.max_kw

    site = Site.load("office").replace(limit_kw=None, circuits=[], kw_by_name={})
    controller = LiveController(ending_at(site, "2025-04"), "llf", shadow=tmp_path / "log")
    for _, (snapshot, _) in zip(range(96 * 5), simulated(site, Uncontrolled(), "2025-04", "2025-04"), strict=False):
        answer = controller.step(snapshot)
        assert answer["order"] == [] and "only advice" in answer["warnings"][-1]
    assert len((tmp_path / "log" / "snapshots.jsonl").read_text().splitlines()) == 96 * 5

    files = sorted((tmp_path / "log").glob("*.csv"))
    kinds = write_site_file(files, tmp_path / "site.toml", timezone=site.timezone, sell_price=0.39, kw=11)
    assert {kind: path.stem for kind, (path,) in kinds.items()} == {path.stem: path.stem for path in files}
    logged = Site.load(tmp_path / "site.toml").replace(tariff=site.tariff)
    own, wanted = (backtest(each, [], "2025-04-01", "2025-04-03", hindsight=False).table for each in (logged, site))
    columns = ["sessions", "delivered_kwh", "energy_cost", "demand_charge", "site_bill"]
    assert len(files) == 4 and own[columns].to_numpy() == pytest.approx(wanted[columns].to_numpy(), rel=1e-3)


def test_its_state_does_not_grow_with_the_months(tmp_path):
    site = random_site(0)
    path = tmp_path / "state.json"
    controller = LiveController(site, "llf", path)
    sizes = []
    for day in pd.date_range("2025-05-01 12:00", periods=150, freq="3D", tz="UTC"):
        ev = {"arrival": day.isoformat(), "delivered_kwh": 0, "kw": 0}
        controller.step({"time": day.isoformat(), "site_kw": 3, "connectors": {"fast": ev}})
        state = load_state(site.facility, path)
        sizes.append((len(state.sessions), len(state.series), len(state.decisions), path.stat().st_size))
    assert (np.max(sizes[100:], axis=0) <= 1.02 * np.max(sizes[50:100], axis=0)).all()
    assert 38 <= sizes[-1][0] <= 42  # those of 120 days
