"""Made-up records for sites, drawn by seed. Drivers come from the package's model of the bundled `workplace`."""

import numpy as np
import pandas as pd

from ev_bandit_env import Site
from ev_bandit_env.site.generation.drawing import charges_of, days_of, drawn_drivers
from ev_bandit_env.site.generation.drivers import PLUG, STATED_STAY, STAY, TURNED_AWAY
from ev_bandit_env.site.model import driver_fit
from ev_bandit_env.site.records.slots import Slots
from ev_bandit_env.support.arrays import records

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
    """`chargers` has each one's kW. Drivers come `busy` times as often as at `workplace`, `later_hours` later, and
    stay `stretch` times as long. A share of up to `stating` state their plans. One who finds no charger drives on.
    """
    model = driver_fit(Site.load("workplace")).model
    cars = model.cars.copy()
    cars["connector"] = random.integers(len(chargers), size=len(cars))
    tables = model.tables.copy()
    tables["values"][[STAY, STATED_STAY]] *= stretch
    ones = np.ones(len(chargers), int)
    plugs = records(PLUG, kw=np.array(list(chargers.values())), phases=ones, pool=0 * ones)
    model = model._replace(cars=cars, tables=tables, plugs=plugs, quiet_hour=(model.quiet_hour + later_hours) % 24)

    slots = Slots(days[0].tz_localize(None), days[-1].tz_localize(None), days.tz, 15)
    drivers = drawn_drivers(model, days_of(slots), random.integers(2**63), busy)
    parked = drivers[drivers["connector"] != TURNED_AWAY]
    states = np.where(random.random(len(parked)) < stating / 0.95, 1, np.nan)  # 95% do at `workplace`

    def to_the_minute(seconds: np.ndarray) -> pd.DatetimeIndex:
        return days[0] + pd.to_timedelta(np.floor(seconds / 60), "min")

    columns = {
        "arrival": to_the_minute(parked["arrival"]),
        "departure": to_the_minute(parked["departure"]),
        "energy_kwh": np.maximum(np.floor(100 * charges_of(model, parked)["kwh"]) / 100, 0.01),
        "charger": np.array(list(chargers))[parked["connector"]],
        "stated_departure": to_the_minute(parked["stated_departure"] * states),
        "stated_kwh": np.ceil(parked["stated_kwh"] * states),
    }
    return pd.DataFrame(columns)


def series(
    random: np.random.Generator, days: pd.DatetimeIndex, building_kw: float, solar_kw: float
) -> dict[str, pd.Series]:
    """Hourly prices that dip when the sun shines, and an office's load and solar output by quarter-hours."""
    times = pd.date_range(days[0], days[-1] + pd.Timedelta(days=3), freq="15min", inclusive="left", name="start")
    hour = np.asarray(times.hour + times.minute / 60)
    day = np.arange(len(times)) // 96
    is_working_day = np.asarray(times.day_of_week < 5)

    def wander(count: int, memory: float) -> np.ndarray:
        """Autoregressive noise of variance 1."""
        warm_up = 50
        shocks = pd.Series(random.standard_normal(count + warm_up))
        return shocks.ewm(alpha=1 - memory).mean().to_numpy()[warm_up:] * np.sqrt((1 + memory) / (1 - memory))

    def bump(centre: float, width: float) -> np.ndarray:
        return np.exp(-(((hour - centre) / width) ** 2))

    season = 0.65 - 0.35 * np.cos(2 * np.pi * (np.asarray(times.day_of_year) + 10) / 365)
    clear_sky = np.clip(0.65 + 0.3 * wander(day[-1] + 1, 0.5), 0.1, 1)[day]
    half_day_hours = 3.5 + 4 * season
    sun = season * clear_sky * np.maximum(1 - ((hour - 12.7) / half_day_hours) ** 2, 0) ** 1.5

    daily_price = 90 + 20 * wander(day[-1] + 1, 0.7)[day] - 20 * ~is_working_day
    prices = daily_price + 35 * bump(8, 1.8) + 60 * bump(19.3, 2.2) - 130 * sun + 8 * wander(len(times), 0.9)
    office_hours = is_working_day / (1 + np.exp(2 * (np.abs(hour - 12.5) - 5)))
    load = building_kw * (0.3 + 0.62 * office_hours) * (1 + 0.06 * wander(len(times), 0.8))
    solar = solar_kw * np.clip(sun * (1 + 0.12 * wander(len(times), 0.7)), 0, 1)
    found = {
        "prices": pd.Series(prices, times).iloc[::4].round(2),
        "base_load": pd.Series(load, times).round(1),
        "solar": pd.Series(solar, times).round(1),
    }
    for name, values in found.items():
        values.attrs["unit"] = "MWh" if name == "prices" else "kW"
    return found


def varied_site(seed: int) -> Site:
    """Three months of a site whose size, drivers, wiring and tariff are all drawn."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    first = pd.Timestamp(2025, pick(1, 3, 5, 9), 1)
    days = pd.date_range(first, first + pd.offsets.MonthEnd(3), tz=pick("America/Los_Angeles", "Europe/Berlin"))
    count = pick(8, 16, 30, 60)
    kw = pick(6.6, 7.4, 11.0, 22.0)
    chargers = {f"{'ab'[at % 2]}-{at}": kw for at in range(count)}
    later, stretch = pick((0, 1), (0, 1), (2, 0.5), (10, 1.4))  # an office, a shop, or homes
    log = sessions(random, days, chargers, count / 52 * pick(0.5, 0.8, 1), later, stretch, pick(0.5, 0.95))
    every_series = series(random, days, count * pick(1, 3), count * pick(1, 3))
    kept = {name: values for name, values in every_series.items() if random.random() < 0.5}
    flat = {"price": pick(4, 10, 16)}
    peak_hours = {"price": pick(5, 12), "days": "weekdays", "hours": [pick("08:00-12:00", "16:00-21:00")]}
    tariff = {
        "energy": pick([{"price": 0.06}], TOU_EV_4, [{"price": 0.05}, {"price": 0.18, "hours": ["16:00-21:00"]}]),
        "demand": pick([], [flat], [flat], [flat, peak_hours]),
        "demand_minutes": pick(15, 15, 30),
        "export_price": pick(0, 0.04),
    }
    building = kept["base_load"].max() if "base_load" in kept else 0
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
        published=pick("13:00", "13:00", None) if "prices" in kept else None,
        **kept,
    )
