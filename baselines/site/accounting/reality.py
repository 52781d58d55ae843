"""Simulated uncontrolled charging, against which every saving is measured, beside what the utility metered."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.site.bill import Bill, bill
from ev_bandit_env.site.records.series import interval_minutes
from ev_bandit_env.site.span import Span
from ev_bandit_env.site.timeline import slotted
from ev_bandit_env.support.arrays import Array

APART = 0.15  # of the metered value
WHOLE = 0.8  # of a month. A billed peak may lie in days that a shorter span lacks.
UNCHECKED = (
    "The baseline of uncontrolled charging is simulated, and has not been checked against a bill. To check it, put the "
    "billed peaks or the whole meter's export under [metered] in the site file."
)
_CAUSES_OF_MORE = {
    "peak": (
        "Likely causes are cars that are slower than their chargers (set [cars]), plugs that share a cabinet (a "
        "circuit with built_in = true), or a load manager that was already there."
    ),
    "energy": "Likely causes are a [base_load] that already holds the chargers, or chargers on another meter.",
}
_CAUSES_OF_LESS = "Likely causes are a building on the same meter (add [base_load]), or sessions that the log lacks."


class RealityCheck(NamedTuple):
    months: pd.DataFrame  # `simulated_peak_kw`, `metered_peak_kw`, `simulated_kwh` and `metered_kwh`, or NaN
    verdict: str
    is_off: bool
    overstated: float  # by how much the simulated bill is above that at the real peaks


def check_against_meter(span: Span, ev_kw: Array) -> RealityCheck:
    """`ev_kw` [slot] is that of uncontrolled charging."""
    metered = span.site.metered
    net_kw = span.during(span.timeline.net_kw)
    simulated = bill(span, ev_kw)
    months = pd.DataFrame({"simulated_peak_kw": simulated.peak_kw}, span.months)
    months = months.assign(metered_peak_kw=np.nan, simulated_kwh=np.nan, metered_kwh=np.nan)
    if metered.files is not None:
        months.update(_where_recorded(span, metered.files, net_kw + ev_kw))
    is_billed = span.months.astype(str).isin(metered.peaks_kw)
    months.loc[is_billed, "simulated_peak_kw"] = simulated.peak_kw[is_billed]
    months.loc[is_billed, "metered_peak_kw"] = [metered.peaks_kw[str(month)] for month in span.months[is_billed]]

    verdict, is_off = _verdict(months, is_partly_seen=is_billed & (span.month_shares < WHOLE))
    real_peak_kw = simulated.peak_kw * months["metered_peak_kw"] / months["simulated_peak_kw"]
    overstated = _saved_by(span, ev_kw, simulated, real_peak_kw.fillna(np.inf).to_numpy())
    return RealityCheck(months, verdict, is_off, overstated)


def _saved_by(span: Span, ev_kw: Array, before: Bill, peak_kw: Array) -> float:
    """What the charges for peaks and for the connection would fall by, if the EVs were held to `peak_kw` [month]."""
    held_kw = np.clip(peak_kw[span.month] - span.during(span.timeline.net_kw), 0, ev_kw)
    after = bill(span, held_kw)
    spared_kw = before.peak_kw.max() - after.peak_kw.max()
    return float((before.demand - after.demand).sum() + span.site.capacity_price * spared_kw * span.month_shares.sum())


def _where_recorded(span: Span, recorded: pd.Series, site_kw: Array) -> pd.DataFrame:
    """Both over the slots that the meter has, and in its own intervals if those are longer than a demand window."""
    line = span.timeline
    values, is_recorded = (span.during(part) for part in slotted("metered", recorded, line.slots))
    imports = pd.DataFrame({"simulated": site_kw, "metered": values}, span.during(line.slots.starts)).clip(lower=0)
    is_compared = is_recorded & (np.arange(len(span)) < span.end - span.first)
    minutes = max(line.calendar.window_minutes, interval_minutes(recorded))
    windows = np.arange(len(span)) * line.slots.minutes // minutes
    compared = imports[is_compared]
    month = span.months[span.month[is_compared]]
    peak_kw = compared.groupby(windows[is_compared]).transform("mean").groupby(month).max()
    kwh = compared.groupby(month).sum() * line.hours
    return pd.concat([peak_kw.add_suffix("_peak_kw"), kwh.add_suffix("_kwh")], axis=1)


def _verdict(months: pd.DataFrame, is_partly_seen: Array) -> tuple[str, bool]:
    """The sentences, and whether they are a warning."""
    peak = months["simulated_peak_kw"] / months["metered_peak_kw"] - 1
    energy = months["simulated_kwh"] / months["metered_kwh"] - 1
    apart = pd.DataFrame({"peak": peak.mask(is_partly_seen & (peak < -APART)), "energy": energy}).stack().dropna()
    if apart.empty:
        return "[metered] has no month that these days cover well enough, so the baseline is unchecked.", True
    checked = apart.index.unique("month")
    (month, measure), worst = max(apart.items(), key=lambda item: abs(item[1]))
    if abs(worst) <= APART:
        within = f"Simulated uncontrolled charging is within {abs(worst):.0%} of the meter."
        return f"{within} Months checked: {len(checked)}.", False

    column, unit = ("peak_kw", "kW") if measure == "peak" else ("kwh", "kWh")
    simulated, metered = months.loc[month, [f"simulated_{column}", f"metered_{column}"]]
    off = apart[apart.abs() > APART].index.unique("month")
    causes = _CAUSES_OF_LESS if worst < 0 else _CAUSES_OF_MORE[measure]
    verdict = (
        f"Simulated uncontrolled charging is over {APART:.0%} away from the meter in {len(off)} of {len(checked)} "
        f"months. In {month} its {measure} is {simulated:,.0f} {unit}, against {metered:,.0f}. {causes}"
    )
    return verdict, True
