from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd

from baselines import make_site_policy
from ev_bandit_env import Site

MADE_UP = Path(__file__).parent / "reference" / "sites" / "made-up" / "site.toml"
MADE_UP_LINES = MADE_UP.parents[1] / "made-up-lines" / "site.toml"
MONDAY = "2025-06-02"


def log_of(*rows, day=MONDAY, zone="UTC"):
    """Each row is (arrival hour, departure hour, kWh, charger), and perhaps the stated hour and kWh."""
    names = ["arrival", "departure", "energy_kwh", "charger", "stated_departure", "stated_kwh"]
    log = pd.DataFrame(rows, columns=names[: len(rows[0])])
    for name in {"arrival", "departure", "stated_departure"} & set(log):
        log[name] = pd.Timestamp(day, tz=zone) + pd.to_timedelta((log[name] * 60).round(), "min")
    return log


def series_of(values, unit="kW", day=MONDAY, zone="UTC", minutes=60):
    series = pd.Series(values, pd.date_range(day, periods=len(values), freq=f"{minutes}min", tz=zone), float)
    series.attrs = {"unit": unit, "interval_minutes": minutes}
    return series


def small_site(*rows, **changes):
    """Hourly slots, 10 kW chargers, power at 0.1 and sales at 0.5."""
    settings = {
        "timezone": "UTC",
        "slot_minutes": 60,
        "kw": 10,
        "sell_price": 0.5,
        "tariff": {"energy": [{"price": 0.1}]},
    }
    return Site(**settings | ({"sessions": log_of(*rows)} if rows else {}) | changes)


def random_site(seed, days=6):
    """Over a clock change and a month's end, with negative prices, solar, and a building that passes the grid limit."""
    random = np.random.default_rng(seed)
    day, zone = ("2025-03-27", "2021-10-28")[seed % 2], "Europe/Berlin"
    count, hours = 9 * days, 24 * (days + 3)
    came, stay = np.sort(random.uniform(0, 24 * days - 2, count)), random.uniform(0.1, 11, count)
    kwh, told = np.minimum(stay * 7, random.uniform(1, 40, count)), np.where(random.random(count) < 0.7, 1, np.nan)
    names = random.permutation(np.resize(["a-1", "a-2", "a-3", "b-1", "b-2", "fast"], count))
    stated = (came + stay * random.uniform(0.4, 1.6, count)) * told, kwh * random.uniform(0.5, 2, count) * told
    log = log_of(*zip(came, came + stay, kwh, names, *stated, strict=True), day=day, zone=zone)
    return Site(
        timezone=zone,
        sessions=log,
        slot_minutes=(60, 15, 10, 30, 15)[seed % 5],
        sell_price=0.4,
        unmet_penalty=0.15,
        knows=("stated", "truth", "nothing")[seed % 3],
        kw=7.4,
        kw_by_name={"fast": 22},
        min_kw=(0, 1.4, 7.4, 0)[seed % 4],
        limit_kw=30,
        circuits=[{"limit_kw": 20, "chargers": ["a-*", "b-*"]}, {"limit_kw": 11, "chargers": ["a-*"]}],
        tariff={
            "energy": [{"price": 0.05}, {"price": 0.15, "days": "weekdays", "hours": ["17:00-02:00"]}],
            "demand": [{"price": 3}, {"price": 5, "hours": ["08:00-12:00"]}, {"price": 2, "months": [4, 11]}],
            "demand_minutes": (15, 30, 15)[seed % 3],
            "export_price": 0.04,
        },
        prices=series_of(random.normal(30, 90, hours), "MWh", day, zone),
        published=("13:00", None)[seed // 2 % 2],
        base_load=series_of(
            random.uniform(0, 34, hours).repeat(4) + random.normal(0, 1, 4 * hours), "kW", day, zone, 15
        ),
        solar=series_of(random.uniform(0, 30, hours) * (random.random(hours) < 0.4), "kW", day, zone),
    )


def fault(name, **changes):
    """A small site on which release 0.2 was wrong."""
    return Site.load(MADE_UP.parents[2] / "faults" / name / "site.toml").replace(**changes)


WYE = {"a-1": "L1 L2 L3", "a-2": "L2 L3 L1", "a-3": "L3", "b-1": "L3 L1 L2", "b-2": "L1", "fast": "L1 L2 L3"}
DELTA = {"a-1": "L1-L2", "a-2": "L2-L3", "a-3": "L3-L1", "b-1": "L1-L2", "b-2": "L1", "fast": "L1 L2 L3"}


def random_real_site(seed, days=6):
    """`random_site` with real cars and wiring. Odd seeds have chargers between two lines."""
    site = random_site(seed, days)
    random = np.random.default_rng(seed)
    count = len(site.sessions)
    log = site.sessions.assign(
        max_kw=random.choice([2.3, 3.7, 7.4, 11, 50], count),
        phases=random.choice([1, 2, 3, 3], count),
        battery_kwh=site.sessions["energy_kwh"] + random.uniform(1, 30, count),
    )
    kinds = [
        {"chargers": [name], "lines": lines, "volts": 230 * 3**0.5 if "-" in lines else 230}
        for name, lines in (DELTA if seed % 2 else WYE).items()
    ]
    kinds.append({"chargers": ["a-1", "b-*"], "pauses": seed % 4 < 2, "step_kw": (0, 0.5, 2)[seed % 3]})
    return site.replace(
        sessions=log,
        from_log=True,
        taper_from=(0.8, None, 0.6)[seed // 2 % 3],
        min_kw=1.4,
        kinds=kinds,
        limit_amps=46,
        circuits=[
            {"name": "a and b", "limit_kw": 20, "limit_amps": 36, "chargers": ["a-*", "b-*"]},
            {"name": "a", "limit_amps": 20, "chargers": ["a-*"], "built_in": seed % 5 == 0},
        ],
    )


def random_storage_site(seed):
    """A random site with losses and carbon, and mostly with both a battery and discharging cars."""
    site = (random_site, random_real_site)[seed % 3 > 0](seed, days=4)
    random = np.random.default_rng(seed)
    carbon = site.prices.copy()
    carbon[:] = random.uniform(0, 0.6, len(carbon))
    carbon.attrs = {"unit": "kg/kWh"}
    battery = {"kwh": random.uniform(5, 60), "kw": random.uniform(5, 45), "efficiency": random.uniform(0.7, 1)}
    discharging = {"chargers": ["a-*", "fast"], "share": 0.8, "kw": 9, "lend_kwh": 6 * (seed % 2), "wear_price": 0.004}
    return site.replace(
        efficiency=0.9,
        kinds=[*site.kinds, {"chargers": ["fast"], "efficiency": 0.97}],
        battery=battery | {"wear_price": 0.002} if seed % 5 != 3 else None,
        discharging=discharging if seed % 5 != 4 else None,
        storage_export_kw=(0, 12, 40)[seed // 2 % 3],
        carbon=carbon,
        carbon_price=0.05,
        sensing=("ideal", "real")[seed // 3 % 2],
    )


VOLTAGES = {f"L{at + 1}": np.exp(-2j * np.pi * at / 3) for at in range(3)} | {"N": 0}


def amps_by_circuit_theory(lines, volts, phases, kw):
    """complex [line]: each phase in use is a resistor between its two conductors."""
    amps = dict.fromkeys(VOLTAGES, 0j)
    used = lines.split()[:phases]
    for connection in used:
        one, other = (*connection.split("-"), "N")[:2]
        across = VOLTAGES[one] - VOLTAGES[other]
        current = 1000 * kw / len(used) / volts * across / abs(across)
        amps[one] += current
        amps[other] -= current
    return np.array([amps["L1"], amps["L2"], amps["L3"]])


def episode(site, act, **options):
    """One episode of the whole span, as (observations, actions, rewards, infos).

    `act` takes the env, and gives a policy.
    """
    env = gym.make("EVChargingSite-v0", site=site, days="all", **options)
    policy, (observation, _), steps, done = act(env), env.reset(seed=0), [], False
    while not done:
        action = policy()
        after, reward, done, _, info = env.step(action)
        steps.append((observation, action, reward, info))
        observation = after
    observations, actions, rewards, infos = zip(*steps, strict=True)
    return np.array(observations), np.array(actions), np.array(rewards), pd.DataFrame(infos)


def under(name):
    """One of our policies, as `episode` takes it."""

    def act(env):
        policy = make_site_policy(name, env)
        return lambda: policy.predict()[0]

    return act


def linked_site(seed):
    """Five months over a new year, with holidays, ratchets and a yearly charge. Use falls, so the floors bind."""
    random = np.random.default_rng(seed)
    day, days = "2024-10-20", 130
    came = np.sort(24 * days * random.random(150) ** 1.5)
    rows = zip(
        came, came + random.uniform(2, 9, 150), random.uniform(4, 18, 150), np.resize([*"abcd"], 150), strict=True
    )
    hours = 24 * (days + 2)
    demand = [
        {"price": 3, "ratchet": 0.9, "ratchet_months": 2},
        {"price": 2, "ratchet": 1, "days": "weekdays", "months": [10, 11, 1]},
        {"price": 40, "per": "year"},
    ]
    energy = [{"price": 0.1}, {"price": 0.2, "days": "weekdays"}]
    return small_site(
        sessions=log_of(*rows, day=day),
        knows="truth",
        tariff={
            "energy": energy,
            "demand": demand,
            "holidays": "US",
            "export_price": ("wholesale", "retail")[seed % 2],
        },
        prices=series_of(random.normal(30, 50, hours), "MWh", day),
        base_load=series_of(random.uniform(0, 8, hours) * np.linspace(1, 0.4, hours), day=day),
        solar=series_of(random.uniform(0, 9, hours) * (random.random(hours) < 0.4), day=day),
    )


class Random:
    def __init__(self, env):
        self._space = env.action_space
        self._space.seed(0)

    def predict(self, observation):
        return self._space.sample().round(1), None


class RandomPriorities(Random):
    action_form = "priority"

    def __init__(self, env):
        self._space = gym.spaces.Box(-1, 1, (1 + env.action_space.shape[0],), seed=0)
