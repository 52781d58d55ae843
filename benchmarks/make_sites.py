"""Remake the records of the bundled sites `garage` and `campus`. Those of `workplace` and `office` are frozen."""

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
}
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


if __name__ == "__main__":
    garage()
    campus()
