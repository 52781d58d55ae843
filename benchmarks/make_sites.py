"""Remake the records of the bundled sites `garage`, `campus` and `depot`. The other two are as they are."""

import made_up
import numpy as np
import pandas as pd

from ev_bandit_env.site.model import BUNDLED

HEADERS = {
    "stated_departure": "stated departure",
    "stated_kwh": "stated energy (kWh)",
    "prices": "price (EUR/MWh)",
    "base_load": "load (kW)",
    "solar": "solar (kW)",
    "carbon": "carbon intensity (gCO2/kWh)",
}
VANS = 16
SORTING_KW = 30  # of the parcels for the next day
TWO_WAY = 6  # of their chargers
VANS_OUT = np.array([0.92] * 5 + [0.4, 0])  # the chance that a van drives, by weekday
SLOW_KW = 3.3
SLOW_SHARE = 0.5  # of the cars for which that is enough
BATTERIES_KWH = np.array([12, 24, 40, 60, 75, 100])


def write(table: pd.DataFrame, site: str, name: str) -> None:
    text = table.rename(columns=HEADERS).to_csv(index=False, date_format="%Y-%m-%d %H:%M%z")
    (BUNDLED / site / f"{name}.csv").write_text(f"Made-up records: not from any real site\n{text}")


def garage() -> None:
    """Slow cars have the smallest battery that holds their energy. The others may have one of the next two sizes."""
    random = np.random.default_rng(3)
    days = pd.date_range("2025-04-01", "2025-07-31", tz="America/Los_Angeles")
    sizes = {"1": 16, "2": 18, "3": 18}
    chargers = {f"{floor}F-{at + 1:02}": 6.656 for floor, size in sizes.items() for at in range(size)}
    log = made_up.sessions(random, days, chargers)
    hours = (log["departure"] - log["arrival"]).dt.total_seconds() / 3600
    is_slow = (log["energy_kwh"] < 0.8 * SLOW_KW * hours) & (random.random(len(log)) < SLOW_SHARE)
    size = np.searchsorted(BATTERIES_KWH, log["energy_kwh"] / 0.8) + ~is_slow * random.integers(3, size=len(log))
    log["max_kw"] = np.where(is_slow, SLOW_KW, 6.656)
    log["battery_kwh"] = BATTERIES_KWH[np.minimum(size, len(BATTERIES_KWH) - 1)]
    write(log, "garage", "sessions")


def campus() -> None:
    random = np.random.default_rng(4)
    days = pd.date_range("2025-02-01", "2025-05-31", tz="Europe/Amsterdam")
    chargers = {f"{side}-{at + 1:02}": 11.04 for side in ("north", "south") for at in range(12)}
    write(made_up.sessions(random, days, chargers, busy=0.45, later_hours=1, stating=0.8), "campus", "sessions")
    for name, values in made_up.series(random, days, building_kw=50, solar_kw=60).items():
        write(values.rename(name).rename_axis("interval start").reset_index(), "campus", name)


def depot() -> None:
    """Vans come back in the evening from Monday to Saturday, and each has its own charger and its usual round."""
    random = np.random.default_rng(5)
    days = pd.date_range("2025-03-01", "2025-05-31", tz="Europe/Berlin")
    day, van = np.nonzero(random.random((len(days), VANS)) < VANS_OUT[days.day_of_week, None])
    comes = np.clip(random.normal(17.5, 0.8, VANS)[van] + random.normal(0, 0.7, len(van)), 14, 22)
    starts = random.choice([6, 6.5, 7, 8], VANS)[van] + 24 * (1 + (days.day_of_week[day] == 5))
    kwh = np.clip(random.uniform(20, 42, VANS)[van] * random.lognormal(0, 0.18, len(van)), 8, 60)

    def at(hours: np.ndarray) -> pd.DatetimeIndex:
        return (days[day].tz_localize(None) + pd.to_timedelta((60 * hours).round(), "min")).tz_localize(days.tz)

    log = {
        "arrival": at(comes),
        "departure": at(starts + random.normal(0.1, 0.25, len(van))),
        "energy_kwh": kwh.round(2),
        "charger": [f"{'two-way' if own < TWO_WAY else 'bay'}-{own + 1:02}" for own in van],
        "stated_departure": at(starts),
        "stated_kwh": (kwh * random.lognormal(0, 0.05, len(van))).round(),
    }
    write(pd.DataFrame(log).sort_values("arrival"), "depot", "sessions")

    series = made_up.series(random, days, building_kw=25, solar_kw=40)
    times = series["base_load"].index
    series["base_load"] += SORTING_KW * ((times.hour >= 16) & (times.hour < 22) & (times.day_of_week < 5))
    prices = series["prices"] = (1.25 * series["prices"] - 25).round(2)
    sun = series["solar"].iloc[::4] / 40
    series["carbon"] = (330 + 1.1 * (prices - 90) - 130 * sun + random.normal(0, 12, len(sun))).clip(40).round()
    for name, values in series.items():
        write(values.rename(name).rename_axis("interval start").reset_index(), "depot", name)


if __name__ == "__main__":
    garage()
    campus()
    depot()
