"""The observation: what a policy knows, as float32 in [-1, 1]. docs/site-env.md lists its entries.

An unbounded quantity x becomes x / (1 + |x|), so nothing is clipped. Every scale comes from the site's settings,
never from its records.
"""

import numpy as np
from gymnasium import spaces

from ev_bandit_env.site.engine.arrays import Batch, Calendar, Terms
from ev_bandit_env.site.records.wiring import Wiring
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined

CONNECTOR_FEATURES = 7
SITE_FEATURES = 10
CHARGE_FEATURES = 3
HOURS_SCALE = 8.0
KWH_SCALE = 20.0
DAYS_SCALE = 31.0
PEAK_HOURS = 24.0  # a demand charge is scaled by what one kW earns in this time


def observation_space(terms: Terms, connectors: int) -> spaces.Box:
    ahead = 2 * 1440 // terms.slot_minutes
    size = CONNECTOR_FEATURES * connectors + SITE_FEATURES + CHARGE_FEATURES * len(terms.demand_prices) + ahead
    return spaces.Box(-1, 1, (size,), np.float32)


@inlined
def _squashed(value: float | np.floating) -> np.float32:
    single = np.float32(value)
    return single / (np.float32(1) + abs(single))


@inlined
def encode(terms: Terms, wiring: Wiring, calendar: Calendar, batch: Batch, lane: int, out: Array) -> None:
    at = CONNECTOR_FEATURES * len(wiring.kw)
    _connectors(terms, batch, lane, out[:at])
    clock = batch.clock[lane]
    for feature in calendar.seen_now[clock["slot"]]:
        out[at] = feature
        at += 1
    out[at] = _squashed(batch.window_kw[lane, 0] / terms.kw_scale)
    out[at + 1] = max(clock["month_end"] - calendar.day[clock["slot"]], 0) / DAYS_SCALE
    at += 2
    for charge in range(len(terms.demand_prices)):
        price = terms.demand_prices[charge] * clock["month_share"]
        out[at] = terms.windows[clock["month"], calendar.window[clock["slot"]], charge]
        out[at + 1] = _squashed(batch.peaks[lane, 0, charge] / terms.kw_scale)
        out[at + 2] = _squashed(price / (PEAK_HOURS * (terms.sell_price + terms.unmet_penalty)))
        at += CHARGE_FEATURES
    _prices(calendar, clock["slot"], out[at:])


@inlined
def _connectors(terms: Terms, batch: Batch, lane: int, out: Array) -> None:
    """One short loop for each feature, which the compiler turns into vector instructions."""
    arrived, wants, had = batch.arrived[lane], batch.wants[lane], batch.had[lane]
    told_leaves, told_kwh, n = batch.told_leaves[lane], batch.told_kwh[lane], len(arrived)
    slot, per_slot, zero = np.float32(batch.clock[lane]["slot"]), np.float32(terms.hours / HOURS_SCALE), np.float32(0)
    takes_more, parked_for, received = out[:n], out[n : 2 * n], out[2 * n : 3 * n]
    told_time, time_left, told_energy, energy_left = (
        out[3 * n : 4 * n],
        out[4 * n : 5 * n],
        out[5 * n : 6 * n],
        out[6 * n :],
    )
    for i in range(n):
        takes_more[i] = wants[i] > 0
        received[i] = _squashed(had[i] * (1 / KWH_SCALE))
    for i in range(n):
        parked_for[i] = _squashed((slot + np.float32(1) - np.float32(arrived[i])) * per_slot) if arrived[i] else zero
    for i in range(n):
        told = not np.isnan(told_leaves[i])
        told_time[i], time_left[i] = told, _squashed((told_leaves[i] - slot) * per_slot) if told else zero
    for i in range(n):
        told = not np.isnan(told_kwh[i])
        told_energy[i], energy_left[i] = told, _squashed((told_kwh[i] - had[i]) * (1 / KWH_SCALE)) if told else zero


@inlined
def _prices(calendar: Calendar, slot: int, out: Array) -> None:
    """A day of prices from now, and then a 1 for each that is so far only the tariff's part."""
    ahead = len(out) // 2
    known, prices, marks = calendar.known_until[slot] - slot, out[:ahead], out[ahead:]
    full, tariff = calendar.seen_price[slot:], calendar.seen_tariff[slot:]
    for j in range(ahead):
        whole, part = full[j], tariff[j]
        prices[j], marks[j] = whole if j < known else part, j >= known
