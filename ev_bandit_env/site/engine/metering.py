"""The bill, slot by slot. `site.bill` works out the same from a whole schedule, and a test holds the two together."""

from ev_bandit_env.site.engine.arrays import (
    DEMAND_CHARGE,
    ENERGY_COST,
    EV_KW,
    REVENUE,
    SITE_KW,
    WITH_EVS,
    WITHOUT_EVS,
    Batch,
    Model,
)
from ev_bandit_env.support.compiled import inlined


@inlined
def pay(model: Model, batch: Batch, lane: int, ev_kw: float) -> None:
    """Book the sales, and what the EVs add to the bill of the building alone."""
    terms = model.terms
    now = model.calendar.slots[batch.clock[lane]["slot"]]
    imported = max(now["net_kw"] + ev_kw, 0.0)
    imported_without = max(now["net_kw"], 0.0)
    bought_kw = imported - imported_without
    solar_kw = ev_kw - bought_kw  # which would have been exported
    demand_charge = _meter(model, batch, lane, WITH_EVS, imported)
    demand_charge_without = _meter(model, batch, lane, WITHOUT_EVS, imported_without)

    outcome = batch.outcome[lane]
    outcome[EV_KW] = ev_kw
    outcome[SITE_KW] = now["net_kw"] + ev_kw
    outcome[REVENUE] = ev_kw * terms.hours * terms.sell_price
    outcome[ENERGY_COST] = (bought_kw * now["price"] + solar_kw * now["export_price"]) * terms.hours
    outcome[DEMAND_CHARGE] = demand_charge - demand_charge_without


@inlined
def _meter(model: Model, batch: Batch, lane: int, meter: int, imported_kw: float) -> float:
    """Add a slot to the demand windows that it lies in, and return what the rise of the peaks costs."""
    terms = model.terms
    clock = batch.clock[lane]
    peaks = batch.peaks[lane, meter]
    now = model.calendar.slots[clock["slot"]]
    minute = now["week_minute"]
    window = now["window"]
    slot_end = minute + terms.slot_minutes
    cost = 0.0
    while minute < slot_end:
        window_end = (window + 1) * terms.window_minutes
        until = min(slot_end, window_end)
        mean_kw = batch.window_kw[lane, meter] + imported_kw * (until - minute) / terms.window_minutes
        for charge in range(len(peaks)):
            if terms.windows[clock["month"], window, charge] and mean_kw > peaks[charge]:
                cost += (mean_kw - peaks[charge]) * terms.demand_prices[charge] * clock["month_share"]
                peaks[charge] = mean_kw
        batch.window_kw[lane, meter] = 0.0 if until == window_end else mean_kw
        minute = until
        window += 1
    return cost


@inlined
def open_bill_if_due(model: Model, batch: Batch, lane: int) -> None:
    """At the start of an episode, and of each month within its days."""
    clock = batch.clock[lane]
    today = model.calendar.slots[clock["slot"]]["day"]
    if not clock["month_end"] <= today < clock["end_day"]:
        return
    day = model.calendar.days[today]
    clock["month"] = day["month"]
    clock["month_end"] = min(day["month_end"], clock["end_day"])
    clock["month_share"] = (clock["month_end"] - today) / day["month_days"]
    for charge in range(len(model.terms.demand_prices)):
        batch.peaks[lane, WITH_EVS, charge] = 0.0
        batch.peaks[lane, WITHOUT_EVS, charge] = 0.0
