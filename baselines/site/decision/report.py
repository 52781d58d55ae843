"""One HTML page that an analyst can hand on. It fetches nothing, and the template escapes all text."""

import base64
import io
from pathlib import Path
from typing import Any, NamedTuple

import jinja2
import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from baselines.site.accounting.accounts import SHORT_KWH
from baselines.site.backtesting import Backtest
from baselines.site.decision.assumptions import assumptions
from baselines.site.decision.charts import limit_curves, monthly_bills, one_day
from baselines.site.decision.summary import FirstScreen
from baselines.site.registry import UNCONTROLLED
from ev_bandit_env.site.money import billed_of, cash_of
from ev_bandit_env.support.text import printable
from ev_bandit_env.support.version import __version__

WORST_SERVED = 10  # sessions that are listed one by one
_BANDS = {
    "under 1 kWh": SHORT_KWH,
    "1 to 5 kWh": 1,
    "5 to 10 kWh": 5,
    "10 kWh or more": 10,
}  # from this many kWh
_NOTABLY_SHORT_KWH = 1  # if no day leaves this much undelivered, the busiest is shown as the worst


class _TableRow(NamedTuple):
    """One row of a table that sets the chosen policy beside uncontrolled charging."""

    name: str
    chosen: Any
    uncontrolled: Any


class _ShownDay(NamedTuple):
    title: str
    date: Any
    figure: Figure


def page(decision: Any, result: Backtest) -> str:
    """`result` is the backtest of the `Decision`'s policy and limit over both of its periods."""
    policy = decision.policy
    site = decision.site
    sessions = result.sessions(policy)
    left_short = sessions[sessions["short_kwh"] >= SHORT_KWH]
    curves = [
        limit_curves(decision.curve, {period: dates}, policy, decision.limit_kw, site)
        for period, dates in decision.periods.items()
    ]
    summary = FirstScreen(decision)
    return _rendered(
        "report.html",
        decision,
        summary=summary,
        figures=summary.figures(),
        result=result,
        bills=monthly_bills(result, policy),
        months=_months(result, policy),
        curves=curves,
        days=_days(result, policy, sessions),
        bands=_bands(sessions, result.sessions(UNCONTROLLED)),
        worst_served=left_short.nlargest(WORST_SERVED, "short_kwh").to_dict("records"),
    )


def battery_page(choice: Any) -> str:
    """Of a `BatteryChoice`."""
    return _rendered("battery.html", choice, figures=choice._figures(), trust=choice._trust(), savings=choice.plot())


def _rendered(template: str, decision: Any, **contents: Any) -> str:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "picture": _picture,
        "number": _number,
        "text": printable,
        "billed": billed_of,
        "cash": cash_of,
    }
    site = decision.site
    return environment.get_template(template).render(
        decision=decision,
        site=site,
        money=site.currency or "money",
        warnings=decision._warnings,
        assumptions=assumptions(site),
        release=__version__,
        **contents,
    )


def _picture(figure: Figure) -> str:
    """An SVG as a data address. Inside <img>, nothing in it can run or be fetched."""
    drawing = io.BytesIO()
    no_metadata = dict.fromkeys(["Date", "Creator", "Format", "Type"])
    with mpl.rc_context({"svg.hashsalt": "ev-bandit", "svg.fonttype": "path"}):  # the same bytes each time
        figure.savefig(drawing, format="svg", metadata=no_metadata)
    return "data:image/svg+xml;base64," + base64.b64encode(drawing.getvalue()).decode()


def _number(value: float, spec: str = ",.0f") -> str:
    """A dash for what is undefined, and never a negative zero."""
    return "\N{EN DASH}" if pd.isna(value) else format(value, "z" + spec)


def _months(result: Backtest, policy: str) -> list[_TableRow]:
    """The accounts of each month, and then of the whole span."""
    lines = [
        _TableRow(str(month), row, result.months.loc[(UNCONTROLLED, month)])
        for month, row in result.months.loc[policy].iterrows()
    ]
    return [*lines, _TableRow("all", result.table.loc[policy], result.table.loc[UNCONTROLLED])]


def _days(result: Backtest, policy: str, sessions: pd.DataFrame) -> list[_ShownDay]:
    """The day of the median kWh, and the one that leaves the most energy undelivered, or else the busiest."""
    daily = sessions.groupby(sessions["arrival"].dt.date)[["energy_kwh", "short_kwh"]].sum()
    if daily.empty:
        return []
    cumulative_kwh = daily["energy_kwh"].sort_values().cumsum()
    halfway = np.searchsorted(cumulative_kwh, cumulative_kwh.iloc[-1] / 2)
    dates = {"A typical day": cumulative_kwh.index[halfway]}

    most_short = daily["short_kwh"].max()
    if most_short >= _NOTABLY_SHORT_KWH:
        dates[f"The worst day ({most_short:,.0f} kWh not delivered)"] = daily["short_kwh"].idxmax()
    else:
        dates["The worst day (the most energy wanted)"] = daily["energy_kwh"].idxmax()
    return [_ShownDay(title, date, one_day(result, policy, date)) for title, date in dates.items()]


def _bands(chosen: pd.DataFrame, uncontrolled: pd.DataFrame) -> list[_TableRow]:
    """How many sessions left short by each of `_BANDS`."""

    def counts(sessions: pd.DataFrame) -> pd.Series:
        bands = pd.cut(sessions["short_kwh"], [*_BANDS.values(), np.inf], right=False)
        return bands.value_counts(sort=False)

    return [_TableRow(*cells) for cells in zip(_BANDS, counts(chosen), counts(uncontrolled), strict=True)]
