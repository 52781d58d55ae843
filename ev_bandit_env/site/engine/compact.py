"""The observation forms "compact" and "dict". docs/site-env.md lists their entries, and `encoding` their scales."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.engine.arrays import EV_KW, WITH_EVS, SiteBatch, SlotTables, Terms, squashed_series
from ev_bandit_env.site.engine.charging import list_waiting
from ev_bandit_env.site.engine.encoding import (
    CAR_FEATURES,
    CHARGE_FEATURES,
    CONNECTOR_FEATURES,
    HOURS_SCALE,
    SITE_FEATURES,
    encode_connectors,
    encode_site,
    squashed,
)
from ev_bandit_env.site.engine.snapshot import Chargers, describe_ev
from ev_bandit_env.site.hardware.lines import MOST_PHASES
from ev_bandit_env.site.known.evs import EV
from ev_bandit_env.site.known.urgency import believed_hours, believed_kwh
from ev_bandit_env.site.timeline import Timeline
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, lean_kernel

HOURS_AHEAD = (0, 1, 2, 4, 8, 16, 24)  # the edges of the stretches whose mean prices are shown
PRICE_FEATURES = 2 + len(HOURS_AHEAD) - 1
TOTAL_FEATURES = 3
WAITING_FEATURES = 9
DICT_FEATURES = CONNECTOR_FEATURES + CAR_FEATURES  # of each connector
CAR_KW_SCALE = 10.0


class Summary(NamedTuple):
    """What the compact observation needs besides the model."""

    prices: Array  # float32 [slot, feature]
    # Scratch
    waiting: Array
    ev: Array  # EV [1]


def compact_size(charges: int) -> int:
    return SITE_FEATURES + CHARGE_FEATURES * charges + PRICE_FEATURES + TOTAL_FEATURES + WAITING_FEATURES


def summary_of(line: Timeline) -> Summary:
    return Summary(_seen_prices(line), np.zeros(len(line.site.wiring.kw), np.uint64), np.zeros(1, EV))


def _seen_prices(line: Timeline) -> Array:
    """The prices of import and export now, and by how much each stretch ahead is dearer than now.

    A wholesale price that is not yet published is taken to be the last that is.
    """
    slot = np.arange(len(line.slots))
    wholesale = np.nan_to_num(line.wholesale)
    unknown_from = np.maximum(line.known_until, slot + 1)
    wholesale_before = np.append(0, np.cumsum(wholesale))
    tariff_before = np.append(0, np.cumsum(line.calendar.tariff_price))

    def sum_until(hours: int) -> Array:
        """Of the prices from the timeline's start, as they are known in each slot."""
        end = np.minimum(slot + round(hours / line.hours), len(slot))
        known_end = np.minimum(end, unknown_from)
        return tariff_before[end] + wholesale_before[known_end] + (end - known_end) * wholesale[unknown_from - 1]

    means = [(sum_until(end) - sum_until(start)) * line.hours / (end - start) for start, end in pairwise(HOURS_AHEAD)]
    columns = [line.price, line.export_price, *(mean - line.price for mean in means)]
    return np.ascontiguousarray(squashed_series(np.column_stack(columns) / line.site.worth))


@lean_kernel
def observe_compact(
    terms: Terms,
    tables: SlotTables,
    chargers: Chargers,
    batch: SiteBatch,
    cars: Array | None,
    summary: Summary,
    out: Array,
) -> None:
    """`out` is [lane, feature]. The sums over the EVs are left out if it has no room for them."""
    prices_at = SITE_FEATURES + CHARGE_FEATURES * len(terms.charges)
    totals_at = prices_at + PRICE_FEATURES
    for lane in range(len(out)):
        row = out[lane]
        encode_site(terms, tables, batch, lane, row)
        for feature in range(PRICE_FEATURES):
            row[prices_at + feature] = summary.prices[batch.clock[lane]["slot"], feature]
        _totals(terms, tables, chargers.most_kw, batch, lane, row[totals_at:])
        if len(row) > totals_at + TOTAL_FEATURES:
            _waiting(chargers, batch, cars, summary, lane, row[totals_at + TOTAL_FEATURES :])


@inlined
def _totals(terms: Terms, tables: SlotTables, most_kw: float, batch: SiteBatch, lane: int, out: Array) -> None:
    """Each as the action "total" that would ask for it: the grid's room, what raises no peak, and the last slot's."""
    clock = batch.clock[lane]
    now = tables.slots[clock["slot"]]
    room_kw = max(terms.limit_kw - now["seen_net_kw"], 0.0)
    paid_kw = room_kw
    for charge in range(len(terms.charges)):
        if terms.windows[clock["month"], now["window"], charge]:
            paid_kw = min(paid_kw, batch.peaks[lane, WITH_EVS, charge] - now["seen_net_kw"])
    for at, kw in enumerate((room_kw, paid_kw, batch.outcome[lane, EV_KW])):
        out[at] = min(max(2 * kw / most_kw - 1, -1.0), 1.0)


@inlined
def _waiting(chargers: Chargers, batch: SiteBatch, cars: Array | None, summary: Summary, lane: int, out: Array) -> None:
    """Sums over the EVs that take more, with drivers taken at their word."""
    count = list_waiting(batch.wants[lane], summary.waiting)
    ev = summary.ev[0]
    full_kw = 0.0
    steady_kw = 0.0  # that would fill each just as it leaves
    wanted_kwh = 0.0
    had_kwh = 0.0
    parked_hours = 0.0
    within_an_hour_kw = 0.0  # of those whose laxity is under that
    within_two_hours_kw = 0.0
    within_four_hours_kw = 0.0
    for connector in summary.waiting[:count]:
        describe_ev(chargers, batch, cars, lane, connector, ev)
        kw = ev["max_kw"]
        hours = believed_hours(ev, chargers.hours)
        kwh = believed_kwh(ev, chargers.hours, chargers.are_sure)
        spare_kwh = hours * kw - kwh  # its laxity, times its power
        full_kw += kw
        steady_kw += min(kwh / hours, kw)
        wanted_kwh += kwh
        had_kwh += ev["delivered_kwh"]
        parked_hours += ev["hours_parked"]
        within_an_hour_kw += kw * (spare_kwh < kw)
        within_two_hours_kw += kw * (spare_kwh < 2 * kw)
        within_four_hours_kw += kw * (spare_kwh < 4 * kw)
    per_kw = 1 / chargers.most_kw
    out[0] = count / len(summary.waiting)
    out[1] = squashed(full_kw * per_kw)
    out[2] = squashed(steady_kw * per_kw)
    out[3] = squashed(within_an_hour_kw * per_kw)
    out[4] = squashed(within_two_hours_kw * per_kw)
    out[5] = squashed(within_four_hours_kw * per_kw)
    out[6] = squashed(wanted_kwh * per_kw)
    out[7] = squashed(had_kwh * per_kw)
    out[8] = squashed(parked_hours / (HOURS_SCALE * max(count, 1)))


@lean_kernel
def observe_connectors(terms: Terms, scaled_kw: Array, batch: SiteBatch, seen: Array | None, out: Array) -> None:
    """`out` is [lane, feature x connector], `scaled_kw` the connectors' power, and `seen` is `Fleet.seen`."""
    count = len(scaled_kw)
    for lane in range(len(out)):
        row = out[lane]
        encode_connectors(terms, batch, lane, row)
        power = row[CONNECTOR_FEATURES * count :]
        phases = power[count:]
        share_of_power = row if seen is None else seen[lane]  # an ideal car takes all of it, while it takes more
        for i in range(count):
            power[i] = squashed(share_of_power[i] * scaled_kw[i])
        if seen is None:
            arrived = batch.arrived[lane]
            for i in range(count):
                phases[i] = np.float32(1 / MOST_PHASES) * np.float32(arrived[i] > 0)
        else:
            seen_phases = seen[lane, count:]
            for i in range(count):
                phases[i] = seen_phases[i]
