"""The utility's bill for a span, given the EVs' power in each slot."""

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


class Bill(NamedTuple):
    """[month], for the whole site."""

    energy: Array
    demand: Array
    peak_kw: Array  # the highest mean import of any demand window


def demand_windows(week_minute: Array, slot_minutes: int, window_minutes: int) -> Windows:
    """`week_minute` is each slot's start. A slot may lie in two windows, and the first and last may be incomplete."""
    tick = math.gcd(slot_minutes, window_minutes)
    slot, within = np.divmod(np.arange(0, len(week_minute) * slot_minutes, tick), slot_minutes)
    window = (week_minute[0] % window_minutes + slot * slot_minutes + within) // window_minutes
    opens = np.flatnonzero(np.diff(window, prepend=-1))
    mean = sparse.csr_array((np.full(len(slot), tick / window_minutes), (window, slot)))
    return Windows(mean, slot[opens], (week_minute[slot] + within)[opens] // window_minutes)


def span_windows(span: Span) -> tuple[Windows, Array, Array]:
    """The span's windows, the month that each counts toward, and bool [window, charge]: which charges apply."""
    line = span.timeline
    windows = demand_windows(span.during(line.slots.week_minute), line.slots.minutes, line.window_minutes)
    month = span.month[windows.first_slot]
    return windows, month, line.windows[np.asarray(span.months.month - 1)[month], windows.of_week]


def bill(span: Span, ev_kw: Array) -> Bill:
    line, months = span.timeline, len(span.months)
    net = span.during(line.net_kw) + ev_kw
    cost = net * np.where(net > 0, span.during(line.price), span.during(line.export_price)) * line.hours
    windows, month, applies = span_windows(span)
    means = windows.mean @ np.maximum(net, 0)
    opens = np.searchsorted(month, np.arange(months))
    peaks = np.maximum.reduceat(means[:, None] * applies, opens)
    demand = (peaks * span.demand_prices).sum(axis=1)
    return Bill(np.bincount(span.month, cost, months), demand, np.maximum.reduceat(means, opens))
