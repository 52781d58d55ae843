"""The tables of docs/site-results.md. The first argument is the folder of real files, and the rest choose tables."""

import sys
import warnings
from pathlib import Path

import made_up
import numpy as np
import pandas as pd

from baselines import TrainSettings, backtest, train
from ev_bandit_env import Site
from ev_bandit_env.data import DataWarning, read_prices
from ev_bandit_env.site.facility import KNOWS

sys.path.append(str(Path(__file__).parents[1] / "tests"))
from real_sites import real_site

SIMPLE = ["equal-share", "edf", "llf"]
SEPTEMBER = ("2018-09", "2018-09")
HALF_YEAR = ("2019-07", "2019-12")
MAY_AND_JUNE = ("2019-05", "2019-06")
JULY_AND_AUGUST = ("2019-07", "2019-08")
DRAWS = 5
NOVEMBER = ("2019-11", "2019-11")
LIMITS_KW = {"jpl-2019-real": range(80, 131, 5), "jpl": range(90, 141, 5), "caltech": range(28, 49, 2)}
SHARES_OF_BEST_PEAK = np.array([0.8, 0.9, 1, 1.1, 1.2, 1.35])
COLUMNS = ["profit", "share", "limit", "demand_met", "starts_per_session", "most_of_a_line"]


def table(site: Site, policies: list[str] | dict, dates) -> pd.DataFrame:
    """With the highest share of its limit that any line carried, where the site has limits in amps."""
    result = backtest(site, policies, *dates, hindsight=False)
    rows = result.table.drop("uncontrolled")
    if site.wiring.has_amp_limits:
        rows["most_of_a_line"] = [most_of_a_line(site, result.amps(name)) for name in rows.index]
    return rows


def most_of_a_line(site: Site, amps: pd.DataFrame) -> float:
    limits = {circuit["name"]: circuit["limit_amps"] for circuit in site.circuits}
    return max(peak / limits[circuit] for (circuit, _), peak in amps.max().items() if circuit in limits)


def best_of(site: Site, dates) -> pd.Series:
    return backtest(site, [], *dates).table.loc["hindsight"]


def at_best_limits(site: Site, limits, dates) -> pd.DataFrame:
    """Each simple rule at the fixed limit that suits it best, chosen afterwards."""
    rows = pd.concat(table(site.replace(limit_kw=limit), SIMPLE, dates).assign(limit=limit) for limit in limits)
    best_first = rows.sort_values("profit", ascending=False, kind="stable")
    return best_first.groupby("policy").head(1).loc[SIMPLE]


def show(title: str, tables: list[pd.DataFrame], best: float) -> None:
    rows = pd.concat(tables)
    rows["share"] = 100 * rows["profit"] / best
    print(f"\n{title}; hindsight {best:,.2f}\n{rows.filter(COLUMNS).round(4).to_string()}", flush=True)


def acn(data: Path) -> None:
    """ACN's scenarios, as shares of the one optimum that it publishes."""
    real = real_site(data, "acn-2018-real")
    line_kinds = [kind for kind in real.kinds if "lines" in kind]
    any_power = {"min_kw": 0, "step_kw": 0, "pauses": True, "kinds": line_kinds}
    scenarios = {
        "V": real,
        "IV": real.replace(**any_power),
        "III": real.replace(taper_from=None),
        "II": real.replace(**any_power, taper_from=None),
    }
    best = best_of(real, SEPTEMBER)["profit"]
    for name, site in scenarios.items():
        show(f"ACN's scenario {name}", [table(site, ["llf", "congestion"], SEPTEMBER)], best)


def by_knows(data: Path, name: str, sensing: str = "ideal") -> None:
    site = real_site(data, name).replace(sensing=sensing)
    best = best_of(site, HALF_YEAR)["profit"]
    for knows in KNOWS:
        told = site.replace(knows=knows)
        rows = [table(told, ["congestion"], HALF_YEAR), at_best_limits(told, LIMITS_KW[name], HALF_YEAR)]
        show(f"{name}, {knows}", rows, best)


def real_cars(data: Path) -> None:
    by_knows(data, "jpl-2019-real", "real")
    for knows in KNOWS:
        site = real_site(data, "jpl-2019-real").replace(knows=knows)
        print(f"{knows}, under ideal sensing: {table(site, ['congestion'], HALF_YEAR)['profit'].item():,.2f}")


def sensing(data: Path) -> None:
    """The last month of each bundled site. The table is in docs/live.md."""
    for name, month in {"workplace": "2025-07", "office": "2025-05", "garage": "2025-07", "campus": "2025-05"}.items():
        site = Site.load(name)
        real = site.replace(sensing="real")
        dates = (month, month)
        best = best_of(site, dates)
        limits = np.round(best["peak_kw"] * np.arange(0.8, 1.6, 0.04))
        rows = [
            table(own, ["congestion", "agent"], dates).add_suffix(f", {own.sensing}", axis=0) for own in (site, real)
        ]
        show(name, [*rows, at_best_limits(real, limits, dates)], best["profit"])


def ideal_cars(data: Path) -> None:
    by_knows(data, "jpl")
    by_knows(data, "caltech")


def day_ahead(data: Path) -> None:
    prices = read_prices(data / "prices" / "oasis_dam_2019-11.csv", where={"LMP_TYPE": "LMP"}, unit="MWh")
    site = real_site(data, "jpl").replace(prices=prices, published="13:00")
    variants = {
        "on TOU-EV-4": site,
        "plus 0.05, no demand charge": site.replace(tariff={"energy": [{"price": 0.05}]}),
    }
    for title, variant in variants.items():
        best = best_of(variant, NOVEMBER)["profit"]
        for knows in KNOWS:
            told = variant.replace(knows=knows)
            rows = [table(told, ["congestion"], NOVEMBER), at_best_limits(told, [*LIMITS_KW["jpl"], 150], NOVEMBER)]
            show(f"jpl, November's day-ahead prices {title}, {knows}", rows, best)


def varied(data: Path) -> None:
    """The second and third month of made-up sites that played no part in choosing the policy's settings."""
    rows = {seed: _lead_on(made_up.varied_site(seed)) for seed in range(100, 130)}
    found = pd.DataFrame.from_dict(rows, orient="index").sort_values("lead")
    print(found.round(2).to_string())
    print(found[["ours", "lead", "starts"]].describe().round(2))


def _lead_on(site: Site) -> dict[str, object]:
    first_month = site.sessions["arrival"].iloc[0].tz_localize(None).to_period("M")
    dates = [str(first_month + 1), str(first_month + 2)]
    best = best_of(site, dates)
    ours = table(site, ["congestion"], dates).iloc[0]
    near_best_peak = best["peak_kw"] * SHARES_OF_BEST_PEAK if site.tariff.demand else []
    limits = {*np.minimum(near_best_peak, site.limit_kw), site.limit_kw}
    simple_profit = at_best_limits(site, limits, dates)["profit"].max()
    return {
        "knows": site.knows,
        "connectors": len(site.wiring.kw),
        "kw": site.kw,
        "min_kw": site.min_kw,
        "charges": len(site.tariff.demand),
        "ours": 100 * ours["profit"] / best["profit"],
        "lead": 100 * (ours["profit"] - simple_profit) / abs(best["profit"]),
        "starts": ours["starts_per_session"],
    }


def learned(data: Path) -> None:
    """Trained on weeks that are generated from May and June alone, under the tariff of July to December."""
    start, end = HALF_YEAR
    for name in ("jpl-2019-real", "caltech"):
        whole = real_site(data, name)
        policies = {"bundled": "agent", "congestion": "congestion"}
        for net in ("shared", "bids"):
            policies[net] = train(_may_and_june(whole), TrainSettings(net=net), start=start, end=end).agent
        show(f"{name}, learned", [table(whole, policies, HALF_YEAR)], best_of(whole, HALF_YEAR)["profit"])


def _may_and_june(site: Site) -> Site:
    return site.replace(sessions=site.sessions[site.sessions["arrival"].dt.strftime("%Y-%m").isin(MAY_AND_JUNE)])


def generator_fit(data: Path) -> None:
    """Fitted to May and June 2019: against those months, and then against July and August, which it did not see."""
    for name in ("jpl", "caltech"):
        whole = real_site(data, name)
        seen = _may_and_june(whole)
        for measure, dates, past_days in ((_use, MAY_AND_JUNE, 0), (_use_and_shares, JULY_AND_AUGUST, 61)):
            found = pd.DataFrame({"log": measure(whole, dates), "drawn": _drawn(seen, measure, dates, past_days)})
            if dates == JULY_AND_AUGUST:  # how much of the difference is only the change in use
                growth = found.loc["kWh a day", "log"] / found.loc["kWh a day", "drawn"]
                found[f"growth {growth:.2f}"] = _drawn(seen, measure, dates, past_days, growth)
            print(f"\n{name}, {dates[0]} to {dates[1]}\n{found.round(1)}", flush=True)


def _drawn(site: Site, measure, dates, past_days: int, growth: float = 1.0) -> pd.Series:
    draws = (site.generate(*dates, seed=seed, growth=growth, past_days=past_days) for seed in range(DRAWS))
    return pd.DataFrame(measure(drawn, dates) for drawn in draws).mean()


def _use(site: Site, dates) -> dict[str, float]:
    days = (pd.Period(dates[1]).end_time - pd.Period(dates[0]).start_time).days + 1
    uncontrolled = backtest(site, [], *dates, hindsight=False).table.loc["uncontrolled"]
    return {"kWh a day": uncontrolled["delivered_kwh"] / days, "uncontrolled peak, kW": uncontrolled["peak_kw"]}


def _use_and_shares(site: Site, dates) -> dict[str, float]:
    profits = backtest(site, [*SIMPLE, "congestion"], *dates).table["profit"]
    shares = 100 * profits.drop("hindsight") / profits["hindsight"]
    return {**_use(site, dates), **shares.add_suffix(", % of hindsight")}


if __name__ == "__main__":
    warnings.simplefilter("ignore", DataWarning)
    jobs = (acn, real_cars, ideal_cars, sensing, day_ahead, varied, learned, generator_fit)
    tables = {job.__name__: job for job in jobs}
    for chosen in sys.argv[2:] or tables:
        tables[chosen](Path(sys.argv[1]))
