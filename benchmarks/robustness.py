"""Does the congestion policy ever lose to one of the paper's five? It prints its worst leads, in % of the bound."""

import numpy as np
import pandas as pd

from baselines import sweep
from ev_bandit_env import Scenario

BUNDLED = ["constant-cost", "caiso-2016", "caiso-2024"]


def random_scenario(seed: int) -> Scenario:
    """A rush hour, stays and demands that change through the day, and one of the bundled prices at a random scale."""
    random = np.random.default_rng(seed)
    n_chargers = int(random.integers(4, 25))
    max_lead_time = int(random.integers(4, 15))
    max_demand = int(random.integers(2, 9))
    rush_hour = random.uniform(0, 24)
    wave = np.cos(2 * np.pi * (np.arange(24) - rush_hour) / 24)  # [period]: 1 in the rush hour

    lead_time, demand = np.indices((max_lead_time + 1, max_demand + 1))
    excess_demand = random.integers(0, 2)  # with 1, some EVs arrive that cannot finish
    possible = (demand >= 1) & (lead_time >= 1) & (demand <= lead_time + excess_demand)
    weights = possible * random.gamma(1, size=possible.shape)
    tilt = random.normal(0, 0.2)  # above zero, stays are longer in the rush hour
    pmf = weights * np.exp(wave[:, None, None] * lead_time * tilt)

    mean_chance = random.uniform(0.2, 0.7)
    swing = random.uniform(0.1, 0.6)
    arrivals = {
        "probability": np.clip(mean_chance + swing * wave, 0.01, 1),
        "pmf": pmf / pmf.sum(axis=(1, 2), keepdims=True),
    }
    return Scenario.load(BUNDLED[seed % len(BUNDLED)]).replace(
        name=f"random-{seed}",
        n_chargers=n_chargers,
        max_active=int(random.integers(1, max(2, 0.7 * n_chargers))),
        arrivals=arrivals,
        penalty=random.uniform(0.05, 0.8) * np.arange(max_demand + 1) ** random.uniform(1, 2.5),
        mean_cost=random.uniform(0.3, 1.1),
    )


def leads(table: pd.DataFrame) -> pd.DataFrame:
    """For each lot of a sweep, how far the congestion policy is ahead of the best other."""
    lots = ["scenario", "n_chargers", "max_active"]
    returns = table.pivot(index=lots, columns="policy", values="discounted_return")
    rivals = returns.drop(columns="congestion")
    bound = table.groupby(lots)["congestion_bound"].first()
    lead = returns["congestion"] - rivals.max(axis=1)
    return pd.DataFrame(
        {"best rival": rivals.idxmax(axis=1), "lead": lead, "bound": bound, "%": 100 * lead / bound.abs()}
    )


def main() -> None:
    grids = {
        "N = 10, every M": (BUNDLED, {"max_active": "all", "episodes": 16}),
        "N = 100": (BUNDLED, {"n_chargers": 100, "max_active": [1, *range(10, 101, 10)], "episodes": 2}),
        "random scenarios": ([random_scenario(seed) for seed in range(30)], {"episodes": 8}),
    }
    for title, (scenarios, axes) in grids.items():
        found = leads(sweep(scenarios, **axes, progress=True).table)
        print(f"{title}: {len(found)} lots, median lead {found['%'].median():.2f}%")
        print(found.nsmallest(4, "%").round(2), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
