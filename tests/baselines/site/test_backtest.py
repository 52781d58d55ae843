import json

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from cases import first_few, thorough
from real_sites import real_site
from sites_for_tests import MADE_UP, Random, RandomPriorities, episode, log_of, random_site, series_of, small_site

from baselines import Wrapped, backtest, compare, make_site_policy
from baselines.site.references import hindsight
from ev_bandit_env import InputError, Replay, Scenario, Site
from ev_bandit_env.site.span import Span

pytestmark = pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning", "error::UserWarning:baselines")
NAMES = ["equal-share", "edf", "llf", "mpc", "congestion"]


def check_reference(result, sessions, kwh, uncontrolled, best):
    table = result.table
    assert table.loc["uncontrolled", ["sessions", "wanted_kwh"]].tolist() == pytest.approx([sessions, kwh], abs=0.006)
    found = table.loc["uncontrolled", ["profit", "energy_cost", "demand_charge", "peak_kw"]].tolist()
    assert found == pytest.approx(uncontrolled, abs=0.0051)
    assert table.loc["hindsight", "profit"] == pytest.approx(best, abs=0.0051)


def test_the_made_up_reference():
    check_reference(
        backtest(MADE_UP, [], "2025-03-24", "2025-04-06"), 148, 2415.75, [85.00, 297.00, 463.51, 133.99], 600.63
    )


@pytest.mark.parametrize(
    ("name", "start", "end", "expected"),
    [
        ("acn-2018", "2018-09", "2018-09", (2315, 20615.23, [616.53, 2193.62, 3369.52, 217.25], 2898.83)),
        ("jpl", "2019-09", "2019-09", (1421, 19872.28, [-873.85, 2472.54, 4359.86, 281.10], 1597.82)),
        ("jpl", "2019-10", "2019-11", (3025, 45121.51, [1374.01, 3286.21, 8872.40, 294.26], 7056.50)),
        ("caltech", "2019-09", "2019-09", (829, 7308.30, [-294.16, 973.99, 1502.30, 96.86], 580.68)),
    ],
)
def test_the_real_references(real_data, name, start, end, expected):
    check_reference(backtest(real_site(real_data, name), [], start, end), *expected)


@pytest.mark.parametrize("seed", range(3))
def test_on_whole_slots_with_on_off_chargers_a_site_equals_a_replay(seed):
    random = np.random.default_rng(seed)
    slots = 72
    count = 6
    cost = random.uniform(-0.2, 1.5, slots)
    lead_time, demand = np.zeros((2, slots, count), int)
    rows = []
    for charger in range(count):
        slot = random.integers(3)
        while slot < slots - 8:
            stay = lead_time[slot, charger] = random.integers(1, 9)
            demand[slot, charger] = random.integers(1, stay + 1)
            rows.append((slot, slot + stay, 10.0 * demand[slot, charger], f"c{charger}"))
            slot += stay + random.integers(3)
    scenario = Scenario.build(n_chargers=count, max_active=2, penalty=0.4 * np.arange(10))
    theirs = compare(scenario, ["llf"], replay=Replay(np.zeros(slots), cost, lead_time, demand))
    money = {"sell_price": 0.1, "unmet_penalty": 0.04, "tariff": {"energy": [{"price": 0}]}}
    site = small_site(*rows, min_kw=10, limit_kw=20, knows="truth", prices=series_of(cost / 10, "kWh"), **money)
    ours = backtest(site, ["llf"]).table["profit"]
    assert ours["llf"] == pytest.approx(theirs.table.loc["llf", "total_reward"], abs=1e-5)
    assert ours["hindsight"] == pytest.approx(theirs.bounds["hindsight"], abs=1e-5)
    assert ours["hindsight"] > ours["llf"] + 0.1


def acting(policy):
    return lambda: policy.predict(None)[0]


@pytest.mark.parametrize("seed", first_few(range(12), 2))
def test_schedules_keep_every_limit_balance_and_stay_under_hindsight(seed):
    site = random_site(seed)
    names = [name for name in NAMES if name != "mpc" or site.slot_minutes >= 30 or seed == 2]
    result = backtest(site, {"random": Random, "priorities": RandomPriorities, **{name: name for name in names}})
    table = result.table
    building = result.conditions["base_kw"] - result.conditions["solar_kw"]
    assert (building > 30).any() and (result.conditions["price"] < 0).any()
    assert {24, 23 if seed % 2 == 0 else 25} <= set(
        building.groupby(building.index.date).size() * site.slot_minutes / 60
    )
    for name in [*names, "random", "priorities", "hindsight"]:
        kw = result.schedule(name)
        sessions = result.sessions(name)
        assert (kw >= 0).all(axis=None) and (kw <= site.connectors["kw"] + 1e-9).all(axis=None)
        assert kw.filter(regex="^a").sum(axis=1).max() <= 11 + 1e-6
        assert kw.filter(regex="^[ab]").sum(axis=1).max() <= 20 + 1e-6
        assert (kw.sum(axis=1) <= (30 - building).clip(lower=0) + 1e-6).all()
        assert kw.sum(axis=1).to_numpy() == pytest.approx(result.power[name].to_numpy())
        assert kw.sum(axis=None) * site.slot_minutes / 60 * 0.4 == pytest.approx(table.loc[name, "revenue"])
        assert (sessions["delivered_kwh"] + sessions["short_kwh"]).to_numpy() == pytest.approx(sessions["energy_kwh"])
        assert table.loc[name, "profit"] <= table.loc["hindsight", "profit"] + 1e-6
        if name != "hindsight":  # only an EV that fills up draws less than the least power
            assert ((kw > 0) & (kw < site.min_kw - 1e-6)).sum(axis=None) <= (sessions["short_kwh"] == 0).sum()
    assert result.months["profit"].groupby("policy", sort=False).sum().to_numpy() == pytest.approx(table["profit"])
    if not site.min_kw:
        shares = iter((result.schedule("hindsight") / site.connectors["kw"]).to_numpy())
        assert episode(site, lambda env: lambda: next(shares))[2].sum() == pytest.approx(
            table.loc["hindsight", "profit"]
        )
    _, _, rewards, infos = episode(site, lambda env: acting(Random(env)))
    parts = ["revenue", "penalty", "energy_cost", "demand_charge"]
    assert [rewards.sum(), *infos[parts].sum()] == pytest.approx(table.loc["random", ["profit", *parts]].tolist())


@pytest.mark.parametrize("seed", first_few(range(6), 3))
@pytest.mark.parametrize("name", NAMES)
def test_our_policies_ask_for_no_more_than_the_limits_allow(seed, name):
    site = random_site(seed, days=1 if name == "mpc" else 4)
    _, actions, _, infos = episode(site, lambda env: acting(make_site_policy(name, env)))
    asked = actions * site.wiring.kw
    drawn = np.stack(infos["power"])
    assert asked.any() and (np.abs(asked - drawn) > 1e-6).sum() <= len(site.sessions)  # each EV's last slot


def with_another_future(site, now):
    """Everything that is not yet known at `now`, the start of a slot, is changed."""
    log = site.sessions.copy()
    until = now + pd.Timedelta(minutes=site.slot_minutes)
    coming = log["arrival"] >= until
    unknown = coming | ((log["departure"] >= until) & (site.knows != "truth"))
    log.loc[unknown, "energy_kwh"] += 9
    log.loc[unknown, "departure"] += pd.Timedelta(minutes=site.slot_minutes)
    log.loc[coming | (site.knows != "stated"), "stated_kwh"] *= 3
    log.loc[coming | (site.knows != "stated"), "stated_departure"] += pd.Timedelta(hours=2)
    published = until if site.published is None else now.normalize() + pd.DateOffset(days=1 + (now.hour >= 13))
    changed = {}
    for name, first in (("prices", published), ("base_load", until), ("solar", until)):
        series = getattr(site, name)
        changed[name] = series.mask(series.index >= first, series * 7 + 5)
    return site.replace(sessions=log, **changed)


@pytest.mark.parametrize("seed", first_few(range(6), 3))
@pytest.mark.parametrize("name", NAMES)
def test_nothing_that_is_not_yet_known_changes_an_observation_or_an_action(seed, name):
    site = random_site(seed, days=4)
    log = site.sessions.assign(charger=[f"{'ab'[at % 2]}-{at}" for at in range(len(site.sessions))])
    site = site.replace(sessions=log.assign(energy_kwh=log["energy_kwh"] + 80 * (log.index % 3 > 0)), kw_by_name={})
    day = site.sessions["arrival"].iloc[0].normalize() + pd.DateOffset(days=2)
    slots = (12 + seed % 2) * 60 // site.slot_minutes
    runs = []
    for version in (site, with_another_future(site, day + pd.Timedelta(hours=12 + seed % 2))):
        env = gym.make("EVChargingSite-v0", site=version, start=day, days="all")
        policy = make_site_policy(name, env)
        observation = env.reset()[0]
        steps = []
        for _ in range(slots + 6):
            steps.append(np.append(observation, action := policy.predict()[0]))
            observation = env.step(action)[0]
        runs.append(np.array(steps))
    filled = runs[0][: slots + 1, : len(site.wiring.kw)] != runs[1][: slots + 1, : len(site.wiring.kw)]
    known = filled.any(axis=1).argmax() - 1 if filled.any() else slots  # an EV that fills up shows what it wanted
    np.testing.assert_equal(runs[0][: known + 1], runs[1][: known + 1])
    assert known > slots / 2 and (runs[0][slots + 1 :] != runs[1][slots + 1 :]).any()


def test_a_span_with_no_sessions_earns_nothing():
    site = random_site(0).replace(sessions=log_of((8, 10, 5, "a-1"), (8, 9, 5, "b-1"), day="2025-03-27"), kw_by_name={})
    result = backtest(site, NAMES, "2025-03-29", "2025-04-01")
    assert not result.table[["profit", "demand_charge", "sessions"]].any(axis=None)
    assert (result.table["demand_met"] == 1).all() and result.table["gap_share"].isna().all()
    assert json.loads(result.to_json())["policies"]["llf"]["starts_per_session"] is None


@pytest.mark.parametrize("tolerance", [1e-3, thorough(0)])
def test_a_long_span_in_pieces_is_an_upper_bound_close_to_the_exact_optimum(monkeypatch, tolerance):
    random = np.random.default_rng(0)
    came = np.sort(random.uniform(0, 24 * 140, 700))
    rows = zip(came, came + random.uniform(5, 60, 700), random.uniform(5, 50, 700), map(str, range(700)), strict=True)
    tariff = {"energy": [{"price": 0.1}], "demand": [{"price": 20}]}
    site = small_site(*rows, tariff=tariff, limit_kw=12, prices=series_of(random.uniform(0, 200, 24 * 150), "MWh"))
    monkeypatch.setattr(hindsight, "TOLERANCE", tolerance)
    pieces = backtest(site, [])
    monkeypatch.setattr(hindsight, "EXACT_MONTHS", 12)
    exact = backtest(site, []).table.loc["hindsight", "profit"]
    row = pieces.table.loc["hindsight"]
    earned = row["revenue"] - row[["penalty", "energy_cost", "demand_charge"]].sum()
    assert earned - 1e-6 <= exact <= row["profit"] + 1e-6 <= exact * (1 + tolerance) + 2e-6
    assert pieces.power["hindsight"].max() <= 12 + 1e-6


def test_a_users_policy_is_scored_in_each_of_its_forms(tmp_path, monkeypatch):
    class InKw:
        def decide(self, now):
            return now.layout.wiring.kw * now.takes_more

    class ByObservation:
        def predict(self, observation):
            return observation[: len(site.connectors)], None

    (tmp_path / "site_policy.py").write_text(
        "class Mine:\n    def __init__(self, env):\n        self.env = env\n"
        "    def predict(self, observation):\n        return 1.0 * self.env.unwrapped.knowledge.takes_more\n"
    )
    monkeypatch.chdir(tmp_path)
    site = random_site(0).replace(limit_kw=None, circuits=[])
    profit = backtest(site, {"kw": InKw(), "obs": ByObservation(), "file": "site_policy:Mine"}, hindsight=False).table[
        "profit"
    ]
    assert profit.tolist() == pytest.approx([profit["uncontrolled"]] * 4)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["PPO", thorough("SAC")])
def test_stable_baselines_trains_on_the_bare_env_and_its_model_is_scored(algorithm):
    import stable_baselines3

    site = random_site(0)
    options = {"n_steps": 128} if algorithm == "PPO" else {"buffer_size": 500, "batch_size": 16}
    env = gym.make("EVChargingSite-v0", site=site, days=1)
    model = getattr(stable_baselines3, algorithm)("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [16]}, **options)
    model.learn(256)
    env = gym.make("EVChargingSite-v0", site=site, days="all")
    observation, _ = env.reset()
    total = 0.0
    done = False
    while not done:
        observation, reward, done, _, _ = env.step(model.predict(observation, deterministic=True)[0])
        total += reward
    assert backtest(site, {"mine": model}, hindsight=False).table.loc["mine", "profit"] == pytest.approx(total)
    with pytest.raises(InputError, match="reads observations of shape"):
        backtest("office", {"mine": model}, "2025-02-03", "2025-02-03")


class OneShareForAll(gym.Wrapper):
    """Its spaces do not depend on the site's size."""

    def __init__(self, env):
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-1, 1, (1,))
        self.action_space = gym.spaces.Box(0.5, 1, (1,))

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        return observation[:1], info

    def step(self, action):
        observation, *rest = self.env.step(np.full(self.env.action_space.shape, action[0]))
        return observation[:1], *rest


def test_a_model_gets_its_wrappers_which_may_fit_it_to_a_site_of_another_size():
    import stable_baselines3

    env = OneShareForAll(gym.make("EVChargingSite-v0", site=random_site(0), days=1))
    model = stable_baselines3.PPO("MlpPolicy", env, seed=0)
    policies = {"found": model, "named": Wrapped(model, OneShareForAll)}
    profit = backtest(small_site((8, 10, 50, "a")), policies, hindsight=False).table["profit"]
    assert profit["found"] == profit["named"] < profit["uncontrolled"]


class TooMuch:
    def decide(self, now):
        return now.layout.wiring.kw * 2


@pytest.mark.parametrize(
    ("policies", "message"),
    [
        (["whittle"], "Unknown policy for a site"),
        ([TooMuch()], "Give each policy object a label"),
        ({"hindsight": "llf"}, "Use another label"),
        ({"mine": len}, "needs a method decide"),
        ({"mine": TooMuch()}, "from 0 to each connector's power"),
    ],
)
def test_a_bad_policy_is_refused(policies, message):
    with pytest.raises(InputError, match=message):
        backtest(small_site((8, 10, 5, "a")), policies)


def test_a_span_past_the_size_limit_is_refused_at_once(monkeypatch):
    monkeypatch.setattr(hindsight, "MAX_PLANNED", 1000)
    with pytest.raises(InputError, match=r"over the limit of 1,000.*--no-hindsight"):
        backtest(Site.load("workplace"), {"never run": TooMuch()})


def test_hindsights_pieces_stop_growing_at_the_size_limit(monkeypatch):
    site = small_site(*[(24 * day + 20, 24 * day + 32, 20, "a") for day in range(150)])
    piece_months = []
    in_pieces = hindsight._in_pieces
    monkeypatch.setattr(hindsight, "_in_pieces", lambda *given: piece_months.append(given[2]) or in_pieces(*given))
    monkeypatch.setattr(hindsight, "TOLERANCE", -1)  # so that no pieces are near enough
    stays = Span(site).stays
    monkeypatch.setattr(hindsight, "MAX_PLANNED", (stays.leaves - stays.arrives).sum() - 1)
    backtest(site, [])
    assert piece_months == [1, 3]


@pytest.mark.parametrize("steps", [5, 60])
def test_a_maker_that_trains_on_the_scored_days_is_scored_rightly_and_warned(steps):
    def make(env):
        env.reset()
        for _ in range(steps):
            if env.step(env.action_space.sample())[2]:
                env.reset()
        return make_site_policy("llf", env)

    with pytest.warns(UserWarning, match="has seen these very days"):
        profit = backtest(small_site((2, 10, 50, "a")), {"mine": make}).table["profit"]
    assert profit["mine"] == pytest.approx(50 * 0.4)


def test_a_policy_that_resets_the_env_while_it_is_scored_is_refused():
    class Meddler:
        def __init__(self, env):
            self.env = env

        def predict(self, observation):
            self.env.reset()
            return [0]

    with pytest.raises(InputError, match="stepped or reset the env"):
        backtest(small_site((2, 10, 50, "a")), {"mine": Meddler})
