"""The observation: what a policy knows, as float32 in [-1, 1]. docs/site-env.md lists its entries.

An unbounded quantity x becomes x / (1 + |x|), so nothing is clipped. Every scale comes from the site's settings,
never from its records.
"""

import numpy as np

from ev_bandit_env.site.engine.arrays import WITH_EVS, Fleet, SiteBatch, SiteModel, SlotTables, Terms
from ev_bandit_env.site.engine.metering import cost_of
from ev_bandit_env.site.hardware.lines import MOST_PHASES
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.records.slots import DAY_MINUTES
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined

CONNECTOR_FEATURES = 7
SITE_FEATURES = 10
CHARGE_FEATURES = 3
CAR_FEATURES = 2
HOURS_SCALE = 8.0
KWH_SCALE = 20.0
DAYS_SCALE = 31.0
PEAK_HOURS = 24.0  # a demand charge is scaled by what one kW earns in this time


def flat_size(site: Site) -> int:
    """Without the entries of `extras`."""
    connectors = len(site.wiring.kw)
    size = CONNECTOR_FEATURES * connectors + SITE_FEATURES + CHARGE_FEATURES * len(site.tariff.demand)
    size += 2 * DAY_MINUTES // site.slot_minutes
    return size + CAR_FEATURES * connectors if site.has_cars else size


@inlined
def squashed(value: float | np.floating) -> np.float32:
    single = np.float32(value)
    return single / (np.float32(1) + abs(single))


@inlined
def encode(model: SiteModel, batch: SiteBatch, fleet: Fleet | None, lane: int, out: Array) -> None:
    terms = model.terms
    connectors = len(model.wiring.kw)
    site_at = CONNECTOR_FEATURES * connectors
    prices_at = site_at + SITE_FEATURES + CHARGE_FEATURES * len(terms.charges)
    cars_at = prices_at + 2 * (DAY_MINUTES // terms.slot_minutes)
    encode_connectors(terms, batch, lane, out[:site_at])
    encode_site(terms, model.tables, batch, lane, out[site_at:prices_at])
    _prices(model.tables, batch.clock[lane]["slot"], out[prices_at:cars_at])
    if fleet is not None:  # noqa: SIM102 (Numba drops a branch only on this test alone)
        if terms.shows_cars:
            seen = fleet.seen[lane]
            cars = out[cars_at:]
            for at in range(len(seen)):
                cars[at] = seen[at]


@inlined
def encode_connectors(terms: Terms, batch: SiteBatch, lane: int, out: Array) -> None:
    """One short loop for each feature, which the compiler turns into vector instructions."""
    arrived = batch.arrived[lane]
    wants = batch.wants[lane]
    had = batch.had[lane]
    told_leaves = batch.told_leaves[lane]
    told_kwh = batch.told_kwh[lane]
    slot = np.float32(batch.clock[lane]["slot"])
    per_slot = np.float32(terms.hours / HOURS_SCALE)
    zero = np.float32(0)

    count = len(arrived)
    takes_more = out[:count]
    parked_for = out[count : 2 * count]
    received = out[2 * count : 3 * count]
    has_time = out[3 * count : 4 * count]
    time_left = out[4 * count : 5 * count]
    has_energy = out[5 * count : 6 * count]
    energy_left = out[6 * count : 7 * count]

    for i in range(count):
        takes_more[i] = wants[i] > 0
        received[i] = squashed(had[i] * (1 / KWH_SCALE))
    for i in range(count):
        parked_for[i] = squashed((slot + np.float32(1) - np.float32(arrived[i])) * per_slot) if arrived[i] else zero
    for i in range(count):
        is_told = not np.isnan(told_leaves[i])
        left = squashed((told_leaves[i] - slot) * per_slot) if is_told else zero
        has_time[i] = is_told
        time_left[i] = left
    for i in range(count):
        is_told = not np.isnan(told_kwh[i])
        left = squashed((told_kwh[i] - had[i]) * (1 / KWH_SCALE)) if is_told else zero
        has_energy[i] = is_told
        energy_left[i] = left


@inlined
def encode_site(terms: Terms, tables: SlotTables, batch: SiteBatch, lane: int, out: Array) -> None:
    """The time, the building, and the month's bill so far."""
    clock = batch.clock[lane]
    now = tables.slots[clock["slot"]]
    at = 0
    for feature in tables.seen_now[clock["slot"]]:
        out[at] = feature
        at += 1
    out[at] = squashed(batch.window_kw[lane, WITH_EVS] / terms.kw_scale)
    out[at + 1] = max(clock["month_end"] - now["day"], 0) / DAYS_SCALE
    for charge in range(len(terms.charges)):
        at = SITE_FEATURES + CHARGE_FEATURES * charge
        price = cost_of(1.0, terms.charges[charge], clock)
        out[at] = terms.windows[clock["month"], now["window"], charge]
        out[at + 1] = squashed(batch.peaks[lane, WITH_EVS, charge] / terms.kw_scale)
        out[at + 2] = squashed(price / (PEAK_HOURS * terms.worth))


@inlined
def _prices(tables: SlotTables, slot: int, out: Array) -> None:
    """A day of prices from now, and then a 1 for each that is so far only the tariff's part."""
    ahead = len(out) // 2
    prices = out[:ahead]
    marks = out[ahead:]
    known = tables.slots[slot]["known_until"] - slot
    whole_prices = tables.seen_price[slot:]
    tariff_prices = tables.seen_tariff[slot:]
    for j in range(ahead):
        # Both are read whichever is wanted, since a loop without branches is vectorised.
        whole_price = whole_prices[j]
        tariff_price = tariff_prices[j]
        prices[j] = whole_price if j < known else tariff_price
        marks[j] = j >= known


@inlined
def encode_car(model: SiteModel, fleet: Fleet, lane: int, connector: int) -> None:
    """Call this whenever the car at a connector has changed."""
    car = fleet.cars[lane, connector]
    power = fleet.seen[lane, : len(model.wiring.kw)]
    phases = fleet.seen[lane, len(model.wiring.kw) :]
    power[connector] = np.float32(car["max_kw"]) / np.float32(model.wiring.kw[connector])
    phases[connector] = car["phases"] * (1 / MOST_PHASES)
