"""The utility's bill for a span, given the EVs' power in each slot.

The kernel books the same bill slot by slot, as the reward. A test holds the two together.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array


class Windows(NamedTuple):
    """The demand windows of a run of slots."""

    mean: sparse.csr_array  # [window, slot]: the weights that give each window's mean power
    first_slot: Array  # [window]
    of_week: Array  # [window]: its place in the week


class BilledWindows(NamedTuple):
    """The demand windows of a span."""

    windows: Windows
    month: Array  # [window]: the place in the span's months of the one that it counts toward
    applies: Array  # bool [window, charge]


class Bill(NamedTuple):
    """[month], for the whole site."""

    energy: Array
    demand: Array
    peak_kw: Array  # the highest mean import of any demand window


def demand_windows(week_minute: Array, slot_minutes: int, window_minutes: int) -> Windows:
    """`week_minute` is each slot's start. A slot may lie in two windows, and the first and last may be incomplete."""
    # Time is cut into ticks, each of which lies in one slot and in one window.
    tick_minutes = math.gcd(slot_minutes, window_minutes)
    elapsed = np.arange(0, len(week_minute) * slot_minutes, tick_minutes)
    slot, into_slot = np.divmod(elapsed, slot_minutes)
    window = (week_minute[0] % window_minutes + elapsed) // window_minutes
    first_tick = np.flatnonzero(np.diff(window, prepend=-1))
    weight = np.full(len(slot), tick_minutes / window_minutes)
    return Windows(
        mean=sparse.csr_array((weight, (window, slot))),
        first_slot=slot[first_tick],
        of_week=(week_minute[slot] + into_slot)[first_tick] // window_minutes,
    )


def billed_windows(span: Span) -> BilledWindows:
    line = span.timeline
    windows = demand_windows(span.during(line.calendar.tariff_minute), line.slots.minutes, line.calendar.window_minutes)
    month = span.month[windows.first_slot]
    month_of_year = np.asarray(span.months.month - 1)[month]
    return BilledWindows(windows, month, line.calendar.windows[month_of_year, windows.of_week])


class Links(NamedTuple):
    """[link]: a month is billed on at least `share` of the peak of the month `source`, under one charge."""

    month: Array
    source: Array
    charge: Array
    share: Array


def links_of(span: Span) -> Links:
    """Between the span's months, by ratchets and by yearly charges. Earlier months count as having no peak."""
    charges = span.timeline.calendar.charges
    month, source, charge = np.indices((len(span.months), len(span.months), len(charges)))
    year = np.asarray(span.months.year)
    terms = charges[charge]
    is_in_reach = (source < month) & (month - source <= terms["ratchet_months"])
    sets_ratchet = charges["sets_ratchet"][charge, np.asarray(span.months.month - 1)[source]]
    is_same_year = terms["is_yearly"] & (year[month] == year[source]) & (month != source)
    share = np.where(is_in_reach & (sets_ratchet > 0), terms["ratchet"], is_same_year)
    return Links(*(part[share > 0] for part in (month, source, charge, share)))


def billed_peaks(span: Span, peaks_kw: Array) -> Array:
    """[month, charge], from the measured ones."""
    if not span.site.tariff.links_months:
        return peaks_kw
    links = links_of(span)
    billed_kw = peaks_kw.copy()
    np.maximum.at(billed_kw, (links.month, links.charge), links.share * peaks_kw[links.source, links.charge])
    return billed_kw


def bill(span: Span, ev_kw: Array) -> Bill:
    line = span.timeline
    months = len(span.months)
    site_kw = span.during(line.net_kw) + ev_kw
    price = np.where(site_kw > 0, span.during(line.price), span.during(line.export_price))
    billed = billed_windows(span)
    mean_kw = billed.windows.mean @ np.maximum(site_kw, 0)
    first_window = np.searchsorted(billed.month, np.arange(months))
    peaks_kw = np.maximum.reduceat(mean_kw[:, None] * billed.applies, first_window)  # [month, charge]
    return Bill(
        energy=np.bincount(span.month, site_kw * price * line.hours, months),
        demand=(billed_peaks(span, peaks_kw) * span.demand_prices).sum(axis=1),
        peak_kw=np.maximum.reduceat(mean_kw, first_window),
    )
