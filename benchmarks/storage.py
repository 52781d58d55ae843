"""The figures of docs/storage.md.

python benchmarks/storage.py [--rows battery discharging depot carbon speed]
"""

import argparse
import warnings
from itertools import product
from pathlib import Path
from typing import Any

import gymnasium as gym
import pandas as pd

from baselines import backtest
from baselines.site.congestion.policy import Congestion
from baselines.workers.pool import run_all
from ev_bandit_env import Site
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.shaving.battery_rule import BatteryRule
from ev_bandit_env.support.figures import new_figure

LAST_MONTHS = {"workplace": (6, 7), "office": (4, 5), "garage": (6, 7), "campus": (4, 5)}
BATTERIES = ((100, 50), (300, 100))
CARBON_PRICES = (0, 0.1, 0.2, 0.4, 0.7, 1.0)
PICTURE = Path(__file__).parents[1] / "docs" / "img" / "carbon.png"


class CongestionWithTheRule:
    """Its EVs are planned as if there were no battery, which the usual rule then runs."""

    def __init__(self, site: Site) -> None:
        self._layout = gym.make("EVChargingSite-v0", site=site.replace(battery=None)).unwrapped._lanes.layout
        self._for_evs = Congestion()
        self._rule = BatteryRule(evs_are_spread=True)

    def decide(self, now: Knowledge) -> Any:
        layout = now.layout
        now.layout = self._layout
        answer = self._for_evs.decide(now)
        now.layout = layout
        return self._rule.added_to(answer, now)


def profits(task: tuple[str, int, dict[str, Any]]) -> dict[str, Any]:
    """Of one month, with these changes to the site."""
    name, month, changes = task
    warnings.simplefilter("ignore")
    site = Site.load(name).replace(**changes)
    policies = {"congestion": "congestion", "equal-share": "equal-share"} | (
        {"rule": CongestionWithTheRule(site)} if site.battery else {}
    )
    result = backtest(site, policies, f"2025-{month:02}", f"2025-{month:02}", hindsight=site.sensing == "ideal")
    kwh = site.battery["kwh"] if site.battery else 0
    labels = {"site": name, "month": month, "kwh": kwh, "sensing": site.sensing, "knows": site.knows}
    return labels | {"discharges": site.discharging is not None} | result.table["profit"].to_dict()


def last_months(variants: list[dict[str, Any]]) -> pd.DataFrame:
    tasks = [(name, month, own) for name, months in LAST_MONTHS.items() for month, own in product(months, variants)]
    return pd.DataFrame(run_all(profits, tasks))


def battery() -> None:
    """What it gains each controller, and that as a share of what it gains hindsight."""
    batteries = [None, *({"kwh": kwh, "kw": kw} for kwh, kw in BATTERIES)]
    rows = last_months([{"battery": own, "sensing": sensing} for own in batteries for sensing in ("ideal", "real")])
    rows = rows.assign(rule=rows["rule"].fillna(rows["congestion"]))
    table = rows.pivot_table(["hindsight", "congestion", "rule", "equal-share"], ["kwh", "site", "month"], "sensing")
    gains = table.drop(0) - table.loc[0]
    print(gains.round().unstack("kwh").to_string())
    print((gains.sum() / gains["hindsight", "ideal"].sum()).round(3).to_string())


def discharging() -> None:
    """What it gains if every car can, and may go 10 kWh below its charge on arrival."""
    settings = product((None, {"lend_kwh": 10}), ("truth", "stated", "nothing"))
    rows = last_months([{"discharging": own, "knows": knows} for own, knows in settings])
    sums = rows.groupby(["discharges", "site", "knows"])[["congestion", "hindsight"]].sum()
    gains = sums.loc[True] - sums.loc[False]
    print(gains.assign(of_hindsight=100 * gains["hindsight"] / sums.loc[False, "hindsight"]).round(2).to_string())


def depot() -> None:
    site = Site.load("depot")
    columns = ["profit", "demand_met", "carbon_kg", "battery_cycles", "discharged_kwh"]
    print(backtest(site, ["equal-share", "llf", "mpc", "congestion", "agent"]).table[columns].round(3).to_string())
    for changes in (
        {"sensing": "real"},
        {"discharging": None},
        {"battery": None},
        {"battery": None, "discharging": None},
    ):
        table = backtest(site.replace(**changes), ["congestion"]).table
        print(changes, table["profit"].round().to_dict(), table["site_bill"].round().to_dict())


def carbon() -> None:
    """It draws what a price on carbon costs in cash, and saves in kg."""
    tables = {
        price: backtest(Site.load("depot").replace(carbon_price=price), ["congestion"], "2025-05").table
        for price in CARBON_PRICES
    }
    rows = pd.concat(tables, names=["price"])
    rows["cash"] = rows["profit"] + rows["penalty"] + rows["carbon_cost"]
    print(rows[["cash", "carbon_kg", "demand_met"]].round(3).to_string())
    figure, (axes,) = new_figure(size=(6, 3.6))
    for label, colour in (("congestion", "#009e73"), ("hindsight", "black")):
        own = rows.xs(label, level="policy")
        axes.plot(own["carbon_kg"], own["cash"], "o-", color=colour, label=label)
    for price, row in rows.xs("congestion", level="policy").iterrows():
        axes.annotate(f"{price:g}", (row["carbon_kg"], row["cash"]), (4, -12), textcoords="offset points")
    axes.set(xlabel="carbon added (kg)", ylabel="cash (EUR)", title="depot in May, by the price of a kg in EUR")
    axes.margins(0.08)
    axes.legend(frameon=False, loc="lower left")
    figure.savefig(PICTURE, dpi=110)


def speed() -> None:
    """Of 1,024 lanes under random actions, with all four features against none."""
    from speed import race, random_steps  # only here, since it puts the tests' folders in the way of workers' imports

    full = Site.load("depot")
    plain = full.replace(battery=None, discharging=None, carbon=None, efficiency=1, storage_export_kw=0)
    everything = {"battery": full.battery, "discharging": {"share": 0.3}, "carbon": full.carbon, "efficiency": 0.93}
    sites = {"depot": (plain, full)}
    for name in ("office", "campus", "workplace"):
        sites[name] = (Site.load(name), Site.load(name).replace(**everything))
    dates = {"start": "2025-04-02", "end": "2025-05-25"}
    for name, pair in sites.items():
        works = (random_steps(gym.make_vec("EVChargingSite-v0", 1024, site=own, **dates), 192, 1) for own in pair)
        without, with_all = race(*works, 7)
        print(f"{name}: {without / with_all:.2f} of its speed without")


if __name__ == "__main__":
    rows = {row.__name__: row for row in (battery, discharging, depot, carbon, speed)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", choices=rows, default=rows)
    warnings.simplefilter("ignore")
    for name in sorted(parser.parse_args().rows, key=list(rows).index):
        print(f"\n{name}")
        rows[name]()
