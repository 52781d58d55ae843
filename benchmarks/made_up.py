"""Made-up records for sites, drawn by seed. Drivers come from `jpl-drivers.json`, which `make_sites.py` fits."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from ev_bandit_env import Site

DRIVERS = Path(__file__).with_name("jpl-drivers.json")
SUMMER = [6, 7, 8, 9]
TOU_EV_4 = [
    {"price": 0.06087},
    {"price": 0.07492, "days": "weekdays", "hours": ["08:00-23:00"]},
    {"price": 0.0869, "days": "weekdays", "hours": ["12:00-18:00"]},
    {"price": 0.05623, "months": SUMMER},
    {"price": 0.0925, "months": SUMMER, "days": "weekdays", "hours": ["08:00-23:00"]},
    {"price": 0.26668, "months": SUMMER, "days": "weekdays", "hours": ["12:00-18:00"]},
]


def sessions(
    random: np.random.Generator,
    days: pd.DatetimeIndex,
    chargers: dict[str, float],
    busy: float = 1.0,
    later_hours: float = 0.0,
    stretch: float = 1.0,
    stating: float = 0.95,
) -> pd.DataFrame:
    """`chargers` has each one's kW. Drivers come `busy` times as often as at JPL, `later_hours` later, and stay
    `stretch` times as long. A share `stating` state their plans. One who finds no charger free drives on.
    """
    model, names, rows = json.loads(DRIVERS.read_text()), list(chargers), []
    free_from = np.full(len(names), -np.inf)
    for day in days:
        kind = model["weekend" if day.day_of_week >= 5 else "weekday"]
        mean, spread = (busy * part for part in model["per_day"][day.day_of_week])
        count = max(0, round(random.normal(mean, spread / np.sqrt(busy))))
        part = random.choice(len(kind["weights"]), count, p=np.divide(kind["weights"], sum(kind["weights"])))
        noise = np.linalg.cholesky(kind["covariances"])[part] @ random.standard_normal((count, 5, 1))
        drawn = np.array(kind["means"])[part] + noise[:, :, 0]
        for hour, *logs in drawn[np.argsort(drawn[:, 0])].tolist():
            stay, kwh, told_stay, told_kwh = np.minimum(np.exp(logs), [20, 70, 20, 100]) * [stretch, 1, stretch, 1]
            came = (day - days[0]).total_seconds() / 3600 + min(max(hour, 0), 23.9) + later_hours
            if (free_from <= came).any():
                charger, states = random.choice(np.flatnonzero(free_from <= came)), random.random() < stating
                stay = max(stay, 0.25)
                free_from[charger], kwh = came + stay + 0.25, max(min(kwh, 0.97 * stay * chargers[names[charger]]), 0.5)
                told = (came + max(told_stay, 0.25), np.ceil(told_kwh)) if states else (np.nan, np.nan)
                rows.append((came, came + stay, round(kwh, 2), names[charger], *told))
    log = pd.DataFrame(
        rows, columns=["arrival", "departure", "energy_kwh", "charger", "stated_departure", "stated_kwh"]
    )
    for name in ("arrival", "departure", "stated_departure"):
        log[name] = days[0] + pd.to_timedelta((log[name] * 60).round(), "min")
    return log[log["arrival"].dt.date <= days[-1].date()].sort_values("arrival", ignore_index=True)


def series(
    random: np.random.Generator, days: pd.DatetimeIndex, building_kw: float, solar_kw: float
) -> dict[str, pd.Series]:
    """Hourly prices that dip when the sun shines, and an office's load and solar output by quarter-hours."""
    times = pd.date_range(days[0], days[-1] + pd.Timedelta(days=3), freq="15min", inclusive="left", name="start")
    hour, day = np.asarray(times.hour + times.minute / 60), np.arange(len(times)) // 96

    def wander(count: int, memory: float) -> np.ndarray:
        shocks = pd.Series(random.standard_normal(count + 50))
        return shocks.ewm(alpha=1 - memory).mean().to_numpy()[50:] * np.sqrt((1 + memory) / (1 - memory))

    def bump(centre: float, width: float) -> np.ndarray:
        return np.exp(-(((hour - centre) / width) ** 2))

    season = 0.65 - 0.35 * np.cos(2 * np.pi * (np.asarray(times.day_of_year) + 10) / 365)
    clear = np.clip(0.65 + 0.3 * wander(day[-1] + 1, 0.5), 0.1, 1)[day]
    sun = season * clear * np.maximum(1 - ((hour - 12.7) / (3.5 + 4 * season)) ** 2, 0) ** 1.5
    working = np.asarray(times.day_of_week < 5)
    level = 90 + 20 * wander(day[-1] + 1, 0.7)[day] - 20 * ~working
    prices = level + 35 * bump(8, 1.8) + 60 * bump(19.3, 2.2) - 130 * sun + 8 * wander(len(times), 0.9)
    load = building_kw * (0.3 + 0.62 * working / (1 + np.exp(2 * (np.abs(hour - 12.5) - 5))))
    found = {
        "prices": (pd.Series(prices, times).iloc[::4].round(2), "MWh"),
        "base_load": (pd.Series(load * (1 + 0.06 * wander(len(times), 0.8)), times).round(1), "kW"),
        "solar": (
            pd.Series(solar_kw * np.clip(sun * (1 + 0.12 * wander(len(times), 0.7)), 0, 1), times).round(1),
            "kW",
        ),
    }
    for values, unit in found.values():
        values.attrs["unit"] = unit
    return {name: values for name, (values, _) in found.items()}


def varied_site(seed: int) -> Site:
    """Three months of a site whose size, drivers, wiring and tariff are all drawn."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    first = pd.Timestamp(2025, pick(1, 3, 5, 9), 1)
    days = pd.date_range(first, first + pd.offsets.MonthEnd(3), tz=pick("America/Los_Angeles", "Europe/Berlin"))
    count, kw = pick(8, 16, 30, 60), pick(6.6, 7.4, 11.0, 22.0)
    chargers = {f"{'ab'[at % 2]}-{at}": kw for at in range(count)}
    later, stretch = pick((0, 1), (0, 1), (2, 0.5), (10, 1.4))  # an office, a shop, or homes
    log = sessions(random, days, chargers, count / 52 * pick(0.5, 0.8, 1), later, stretch, pick(0.5, 0.95))
    records = series(random, days, count * pick(1, 3), count * pick(1, 3))
    records = {name: values for name, values in records.items() if random.random() < 0.5}
    flat, peak_hours = (
        {"price": pick(4, 10, 16)},
        {"price": pick(5, 12), "days": "weekdays", "hours": [pick("08:00-12:00", "16:00-21:00")]},
    )
    tariff = {
        "energy": pick([{"price": 0.06}], TOU_EV_4, [{"price": 0.05}, {"price": 0.18, "hours": ["16:00-21:00"]}]),
        "demand": pick([], [flat], [flat], [flat, peak_hours]),
        "demand_minutes": pick(15, 15, 30),
        "export_price": pick(0, 0.04),
    }
    building = records["base_load"].max() if "base_load" in records else 0
    return Site(
        name=f"varied-{seed}",
        timezone=str(days.tz),
        sessions=log,
        tariff=tariff,
        sell_price=pick(0.3, 0.45),
        unmet_penalty=pick(0, 0.15, 0.3),
        knows=pick("truth", "stated", "nothing"),
        kw=kw,
        min_kw=pick(0, 0, 1.4, kw),
        limit_kw=round(building + max(count * pick(1.5, 3, 5), 2 * kw)),
        circuits=pick([], [{"name": "a", "limit_kw": max(count * 1.2, kw), "chargers": ["a-*"]}]),
        published=pick("13:00", "13:00", None) if "prices" in records else None,
        **records,
    )
