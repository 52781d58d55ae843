"""One HTML page that an analyst can hand on. It fetches nothing, and the template escapes all text."""

import base64
import io
from pathlib import Path
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from baselines.site.accounts import SHORT_KWH
from baselines.site.backtesting import Backtest
from baselines.site.decision.charts import limit_curves, monthly_bills, one_day
from ev_bandit_env.site.model import Site
from ev_bandit_env.support.text import printable
from ev_bandit_env.support.version import __version__

MOST_SHORT = 10
_BANDS = {"under 1 kWh": SHORT_KWH, "1 to 5 kWh": 1, "5 to 10 kWh": 5, "10 kWh or more": 10}


def page(decision: Any, result: Backtest) -> str:
    """`result` is the backtest of the `Decision`'s policy and limit over both of its periods."""
    policy, site = decision.policy, decision.site
    sessions, plain = result.sessions(policy), result.sessions("uncontrolled")
    curves = [
        limit_curves(decision.curve, {name: dates}, policy, decision.limit_kw, site)
        for name, dates in decision.periods.items()
    ]
    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters |= {"picture": _picture, "number": _number, "text": printable}
    template = environment.from_string(Path(__file__).with_name("report.html").read_text(encoding="utf-8"))
    return template.render(
        decision=decision,
        result=result,
        site=site,
        money=site.currency or "money",
        bills=monthly_bills(result, policy),
        months=[*_months(result.months, policy), ("all", result.table.loc[policy], result.table.loc["uncontrolled"])],
        curves=curves,
        days=[(title, day, one_day(result, policy, day)) for title, day in _days(sessions)],
        bands=pd.concat([_bands(sessions), _bands(plain)], axis=1).to_numpy().tolist(),
        band_names=list(_BANDS),
        shortest=sessions[sessions["short_kwh"] >= SHORT_KWH].nlargest(MOST_SHORT, "short_kwh").to_dict("records"),
        assumptions=_assumptions(site),
        release=__version__,
    )


def _picture(figure: Figure) -> str:
    """An SVG as a data address. Inside <img>, nothing in it can run or be fetched."""
    drawing = io.BytesIO()
    with mpl.rc_context({"svg.hashsalt": "ev-bandit", "svg.fonttype": "path"}):
        figure.savefig(drawing, format="svg", metadata=dict.fromkeys(["Date", "Creator", "Format", "Type"]))
    return "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()


def _number(value: float, spec: str = ",.0f") -> str:
    return "\N{EN DASH}" if pd.isna(value) else format(value, "z" + spec)


def _months(months: pd.DataFrame, policy: str) -> list[tuple[str, pd.Series, pd.Series]]:
    return [(str(month), row, months.loc[("uncontrolled", month)]) for month, row in months.loc[policy].iterrows()]


def _days(sessions: pd.DataFrame) -> list[tuple[str, Any]]:
    """The day of the median kWh, and the one that leaves the most energy undelivered, or else the busiest."""
    daily = sessions.groupby(sessions["arrival"].dt.date)[["energy_kwh", "short_kwh"]].sum()
    if daily.empty:
        return []
    by_energy = daily["energy_kwh"].sort_values().cumsum()
    typical = by_energy.index[np.searchsorted(by_energy, by_energy.iloc[-1] / 2)]
    short = daily["short_kwh"].max()
    why = f"{short:,.0f} kWh not delivered" if short >= 1 else "the most energy wanted"
    return [
        ("A typical day", typical),
        (f"The worst day ({why})", daily["short_kwh" if short >= 1 else "energy_kwh"].idxmax()),
    ]


def _bands(sessions: pd.DataFrame) -> pd.Series:
    return pd.cut(sessions["short_kwh"], [*_BANDS.values(), np.inf], right=False).value_counts(sort=False)


def _assumptions(site: Site) -> list[str]:
    tariff, money, kw = site.tariff, site.currency or "", site.wiring.kw
    charges = ", ".join(f"{charge.price:g}" for charge in tariff.demand)
    powers = f"{kw.min():g}" + f" to {kw.max():g}" * int(kw.max() > kw.min())
    prices = f"{tariff.energy.min():g}" + f" to {tariff.energy.max():g}" * int(np.ptp(tariff.energy) > 0)
    known = f"published at {site.published} the day before" if site.published else "known only as each begins"
    return [
        f"Drivers pay {site.sell_price:g} {money} a kWh, and each kWh that the log shows but a policy fails to deliver "
        f"costs a further {site.unmet_penalty:g}. Profit is sales, less that penalty, less what the EVs "
        f"add to the bill.",
        f"The tariff's energy costs {prices} {money} a kWh"
        + f", plus wholesale prices that are {known}" * (site.prices is not None)
        + ".",
        f"Demand charges are {charges} {money} for each kW of a month's highest "
        f"{max(tariff.demand_minutes, site.slot_minutes)}-minute "
        "mean, each in its own hours. A part of a month is charged by its share of days."
        if charges
        else "The tariff has no demand charge.",
        f"The bill covers the EVs, {'the building' if site.base_load is not None else 'no building'} and "
        f"{'solar output' if site.solar is not None else 'no solar'}. Fixed fees, and the cost of "
        f"chargers and wiring, are left out.",
        f"There are {len(kw):,} connectors of {powers} kW. "
        + f"Circuits with limits of their own: {len(site.circuits)}. " * bool(site.circuits)
        + (
            f"A charger is off, or gives {site.min_kw:g} kW at least."
            if site.min_kw
            else "A charger can give any lower power."
        ),
        f"Time runs in slots of {site.slot_minutes} minutes. Drivers come, leave and want what the log shows, whatever "
        "the policy. An EV takes full power until it is full, with no losses.",
        "Uncontrolled charging gives every EV full power on arrival, and ignores every limit.",
    ]
