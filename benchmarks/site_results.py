"""The tables of docs/site-results.md. The first argument is the folder of real files, and the rest choose tables."""

import sys
import warnings
from pathlib import Path

import made_up
import numpy as np
import pandas as pd

from baselines import backtest
from baselines.site.congestion.policy import TUNED, Congestion
from ev_bandit_env import Site
from ev_bandit_env.data import DataWarning, read_prices
from ev_bandit_env.site.model import KNOWS

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from sites_for_tests import real_site

SIMPLE = ["equal-share", "edf", "llf"]
HALF_YEAR = ("2019-07", "2019-12")
LIMITS = {"jpl": range(90, 141, 5), "caltech": range(28, 49, 2)}


def table(site: Site, policies, dates) -> pd.DataFrame:
    return backtest(site, policies, *dates, hindsight=False).table.drop("uncontrolled")


def best_of(site: Site, dates) -> pd.Series:
    return backtest(site, [], *dates).table.loc["hindsight"]


def at_best_limits(site: Site, limits, dates) -> pd.DataFrame:
    """Each simple rule at the fixed limit that suits it best, chosen afterwards."""
    rows = pd.concat(table(site.replace(limit_kw=limit), SIMPLE, dates).assign(limit=limit) for limit in limits)
    return rows.sort_values("profit", ascending=False, kind="stable").groupby("policy").head(1).loc[SIMPLE]


def show(title: str, rows: pd.DataFrame, best: float) -> None:
    rows = rows.assign(share=100 * rows["profit"] / best).filter(
        ["profit", "share", "limit", "demand_met", "starts_per_session"]
    )
    print(f"\n{title}; hindsight {best:,.2f}\n{rows.round(3).to_string()}", flush=True)


def acn(data: Path) -> None:
    site, dates = real_site(data, "acn-2018"), ("2018-09", "2018-09")
    rows = [table(site, [*SIMPLE, "mpc", "congestion"], dates), at_best_limits(site, range(60, 91, 5), dates)]
    show("acn-2018", pd.concat(rows), best_of(site, dates)["profit"])


def half_year(data: Path) -> None:
    for name, limits in LIMITS.items():
        best = best_of(real_site(data, name), HALF_YEAR)["profit"]
        for knows in KNOWS:
            site = real_site(data, name).replace(knows=knows)
            rows = [table(site, ["congestion", "mpc"], HALF_YEAR), at_best_limits(site, limits, HALF_YEAR)]
            show(f"{name}, {knows}", pd.concat(rows), best)


def last_slots(data: Path) -> None:
    """Two ways to take away what an EV leaves undrawn in its last slot."""
    for name in LIMITS:
        site = real_site(data, name)
        whole = site.sessions.assign(energy_kwh=(site.sessions["energy_kwh"] / 1.65).round().clip(lower=1) * 1.65)
        for title, variant in (
            ("5-minute slots", site.replace(slot_minutes=5)),
            ("whole slots", site.replace(sessions=whole, min_kw=6.6)),
        ):
            rows = {
                knows: table(variant.replace(knows=knows), ["congestion"], HALF_YEAR) for knows in ("stated", "nothing")
            }
            show(f"{name}, {title}", pd.concat(rows), best_of(variant, HALF_YEAR)["profit"])


def starts(data: Path) -> None:
    """The cost of few starts: the same policy with no preference for an EV that is charging, and no sharing
    of near ties.
    """
    site, restless = real_site(data, "jpl"), TUNED._replace(stickiness=0.0, spread=1e-4)
    rows = {
        knows: table(
            site.replace(knows=knows), {"congestion": "congestion", "restless": Congestion(restless)}, HALF_YEAR
        )
        for knows in KNOWS
    }
    show("jpl", pd.concat(rows), best_of(site, HALF_YEAR)["profit"])


def day_ahead(data: Path) -> None:
    prices = read_prices(data / "prices" / "oasis_dam_2019-11.csv", where={"LMP_TYPE": "LMP"}, unit="MWh")
    site, dates = real_site(data, "jpl").replace(prices=prices, published="13:00"), ("2019-11", "2019-11")
    for title, variant in (
        ("on TOU-EV-4", site),
        ("plus 0.05, no demand charge", site.replace(tariff={"energy": [{"price": 0.05}]})),
    ):
        for knows in KNOWS:
            told = variant.replace(knows=knows)
            rows = [table(told, ["congestion"], dates), at_best_limits(told, [*LIMITS["jpl"], 150], dates)]
            show(
                f"jpl, November's day-ahead prices {title}, {knows}", pd.concat(rows), best_of(variant, dates)["profit"]
            )


def varied(data: Path) -> None:
    """The second and third month of made-up sites that played no part in choosing the policy's settings."""
    rows = {}
    for seed in range(100, 130):
        site = made_up.varied_site(seed)
        dates = [str(site.sessions["arrival"].iloc[0].tz_localize(None).to_period("M") + later) for later in (1, 2)]
        best, ours = best_of(site, dates), table(site, ["congestion"], dates).iloc[0]
        near = best["peak_kw"] * np.array([0.8, 0.9, 1, 1.1, 1.2, 1.35] if site.tariff.demand else [])
        simple = at_best_limits(site, {*np.minimum(near, site.limit_kw), site.limit_kw}, dates)["profit"].max()
        shares = {
            "ours": 100 * ours["profit"] / best["profit"],
            "lead": 100 * (ours["profit"] - simple) / abs(best["profit"]),
        }
        rows[seed] = {
            "knows": site.knows,
            "connectors": len(site.wiring.kw),
            "kw": site.kw,
            "min_kw": site.min_kw,
            "charges": len(site.tariff.demand),
            **shares,
            "starts": ours["starts_per_session"],
        }
    found = pd.DataFrame.from_dict(rows, orient="index").sort_values("lead")
    print(found.round(2).to_string(), found[["ours", "lead", "starts"]].describe().round(2), sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    tables = {job.__name__: job for job in (acn, half_year, last_slots, starts, day_ahead, varied)}
    for chosen in sys.argv[2:] or tables:
        tables[chosen](Path(sys.argv[1]))
