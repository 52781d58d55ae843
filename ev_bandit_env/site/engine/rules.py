"""The rules of a site, written once, as a compiled kernel over a batch of lanes. `Lanes` checks what comes in."""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.arrays import (
    DEMAND_CHARGE,
    DONE,
    ENERGY_COST,
    EV_KW,
    PENALTY,
    REVENUE,
    REWARD,
    SITE_KW,
    UNMET_KWH,
    Batch,
    Calendar,
    Terms,
)
from ev_bandit_env.site.engine.encoding import encode
from ev_bandit_env.site.records.stays import Stays
from ev_bandit_env.site.records.wiring import Wiring
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined, lean_kernel

TINY = 1e-9  # kW or kWh that are rounding error
SHARE_ERROR = 1e-6  # of a share that has passed through float32


class Model(NamedTuple):
    terms: Terms
    wiring: Wiring
    calendar: Calendar
    stays: Stays


@lean_kernel
def step(model: Model, batch: Batch, action: Array, observation: Array) -> bool:
    """Advance the lanes that have not ended, and fill the rows that `observation` has, which may be none.

    `action` is [lane, connector]. If it holds anything but shares, nothing changes and the answer is False.
    """
    valid = True
    for share in action.flat:
        valid &= (share >= -SHARE_ERROR) & (share <= 1 + SHARE_ERROR)
    if not valid:
        return False
    for lane in range(len(action)):
        if batch.clock[lane]["slot"] < batch.clock[lane]["stop"]:
            _request(model, batch, lane, action[lane])
            _keep_limits(model, batch, lane)
            _pay(model, batch, lane, _charge(model, batch, lane))
            batch.clock[lane]["slot"] += 1
            _settle(model, batch, lane)
            _begin_slot(model, batch, lane)
    observe(model, batch, observation)
    return True


@lean_kernel
def reset(model: Model, batch: Batch, lanes: Array) -> None:
    """Start these lanes, which are empty and have their span set."""
    for lane in lanes:
        _begin_slot(model, batch, lane)


@lean_kernel
def observe(model: Model, batch: Batch, observation: Array) -> None:
    for lane in range(len(observation)):
        encode(model.terms, model.wiring, model.calendar, batch, lane, observation[lane])


@inlined
def _request(model: Model, batch: Batch, lane: int, shares: Array) -> None:
    """What each connector asks for. It is off below its least power, and where no EV takes more."""
    kw, least, power, wants = model.wiring.kw, model.wiring.min_kw, batch.power[lane], batch.wants[lane]
    for i in range(len(kw)):
        asked = min(np.float64(shares[i]), 1.0) * kw[i]
        power[i] = max(asked, least[i]) if (asked >= least[i] * (1 - SHARE_ERROR)) & (wants[i] > 0) else 0.0


@inlined
def _keep_limits(model: Model, batch: Batch, lane: int) -> None:
    wiring, grid = model.wiring, len(model.wiring.limit_kw) - 1
    for circuit in range(grid + 1):
        room = model.calendar.room_kw[batch.clock[lane]["slot"]] if circuit == grid else wiring.limit_kw[circuit]
        members = wiring.members[wiring.first_member[circuit] : wiring.first_member[circuit + 1]]
        _scale_down(batch.power[lane], wiring.min_kw, members, room)


@inlined
def _scale_down(power: Array, least: Array, members: Array, room: float) -> None:
    """Scale what is asked above the least power. While even that is too much, switch off the smallest request."""
    total = floor = 0.0
    for i in members:
        total += power[np.uint64(i)]
        floor += min(power[np.uint64(i)], least[np.uint64(i)])
    if total <= room + TINY:
        return
    while floor > room + TINY:
        smallest = -1
        for i in members:
            if power[i] > 0 and (smallest < 0 or power[i] <= power[smallest]):
                smallest = i
        total, floor = total - power[smallest], floor - min(power[smallest], least[smallest])
        power[smallest] = 0.0
    if total > room + TINY:
        factor = max(room - floor, 0.0) / (total - floor)
        for i in members:
            kept = min(power[np.uint64(i)], least[np.uint64(i)])
            power[np.uint64(i)] = kept + factor * (power[np.uint64(i)] - kept)


@inlined
def _charge(model: Model, batch: Batch, lane: int) -> float:
    """Deliver the slot's energy, of which an EV takes no more than it wants, and return the EVs' total kW."""
    power, wants, had, hours = batch.power[lane], batch.wants[lane], batch.had[lane], model.terms.hours
    for i in range(len(power)):
        power[i] = min(power[i], wants[i] * (1 / hours))
        left = wants[i] - power[i] * hours
        wants[i] = left if left > TINY else 0.0
        had[i] += power[i] * hours
    total = 0.0
    for i in range(len(power)):
        total += power[i]
    return total


@inlined
def _pay(model: Model, batch: Batch, lane: int, ev_kw: float) -> None:
    """Book the sales, and what the EVs add to the bill of the building alone."""
    terms, calendar, slot, outcome = model.terms, model.calendar, batch.clock[lane]["slot"], batch.outcome[lane]
    alone = calendar.net_kw[slot]
    imported, imported_alone = max(alone + ev_kw, 0.0), max(alone, 0.0)
    bought = imported - imported_alone
    outcome[EV_KW], outcome[SITE_KW], outcome[REVENUE] = ev_kw, alone + ev_kw, ev_kw * terms.hours * terms.sell_price
    outcome[ENERGY_COST] = (
        bought * calendar.price[slot] + (ev_kw - bought) * calendar.export_price[slot]
    ) * terms.hours
    outcome[DEMAND_CHARGE] = _meter(model, batch, lane, 0, imported) - _meter(model, batch, lane, 1, imported_alone)


@inlined
def _meter(model: Model, batch: Batch, lane: int, meter: int, imported: float) -> float:
    """Add a slot to the demand windows that it lies in, and return what the rise of the peaks costs."""
    clock, length, peaks = batch.clock[lane], model.terms.window_minutes, batch.peaks[lane, meter]
    minute, cost = model.calendar.week_minute[clock["slot"]], 0.0
    end, window = minute + model.terms.slot_minutes, model.calendar.window[clock["slot"]]
    while minute < end:
        until = min(end, (window + 1) * length)
        mean = batch.window_kw[lane, meter] + imported * (until - minute) / length
        for charge in range(len(peaks)):
            if model.terms.windows[clock["month"], window, charge] and mean > peaks[charge]:
                cost += (mean - peaks[charge]) * model.terms.demand_prices[charge] * clock["month_share"]
                peaks[charge] = mean
        batch.window_kw[lane, meter] = 0.0 if until == (window + 1) * length else mean
        minute, window = until, window + 1
    return cost


@inlined
def _settle(model: Model, batch: Batch, lane: int) -> None:
    """Free the connectors of the EVs that leave, and pay for what they still wanted."""
    slot, outcome, leaves, unmet = batch.clock[lane]["slot"], batch.outcome[lane], batch.leaves[lane], 0.0
    for i in range(len(leaves)):
        if leaves[i] == slot:
            unmet += batch.wants[lane, i]
            batch.wants[lane, i] = batch.had[lane, i] = 0.0
            batch.arrived[lane, i] = leaves[i] = 0
            batch.told_leaves[lane, i] = batch.told_kwh[lane, i] = np.nan
    outcome[UNMET_KWH], outcome[PENALTY] = unmet, unmet * model.terms.unmet_penalty
    outcome[REWARD] = outcome[REVENUE] - outcome[PENALTY] - outcome[ENERGY_COST] - outcome[DEMAND_CHARGE]
    outcome[DONE] = slot >= batch.clock[lane]["stop"]


@inlined
def _begin_slot(model: Model, batch: Batch, lane: int) -> None:
    """Open a new month's bill if one begins, and admit the EVs that arrive."""
    clock, calendar, stays = batch.clock[lane], model.calendar, model.stays
    day = calendar.day[clock["slot"]]
    if clock["month_end"] <= day < clock["end_day"]:
        clock["month"], clock["month_end"] = calendar.month[day], min(calendar.month_end[day], clock["end_day"])
        clock["month_share"] = (clock["month_end"] - day) / calendar.month_days[day]
        for charge in range(batch.peaks.shape[2]):
            batch.peaks[lane, 0, charge] = batch.peaks[lane, 1, charge] = 0.0
    while clock["session"] < clock["end_session"] and stays.arrives[clock["session"]] == clock["slot"]:
        new, i = clock["session"], stays.connector[clock["session"]]
        batch.arrived[lane, i], batch.leaves[lane, i], batch.wants[lane, i] = (
            clock["slot"],
            stays.leaves[new],
            stays.kwh[new],
        )
        batch.told_leaves[lane, i], batch.told_kwh[lane, i] = stays.told_leaves[new], stays.told_kwh[new]
        clock["session"] += 1
