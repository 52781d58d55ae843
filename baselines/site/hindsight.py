"""The hindsight optimum of a span: the most that any schedule within the limits could have earned."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from baselines.site.accounts import accounts
from baselines.site.planning import Peaks, Supply, best_plan
from baselines.site.schedules import Entries
from ev_bandit_env.site.bill import span_windows
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array

EXACT_MONTHS = 3
TOLERANCE = 1e-3  # of the profit, for a longer span
LOOKAHEAD_DAYS = 3


class Hindsight(NamedTuple):
    kw: Array  # [entry]: a schedule within the limits
    slack: Array  # [month]: the optimum exceeds that schedule's profit by no more than the sum of these


def hindsight(span: Span, entries: Entries, advance: Callable[[float], None] = lambda share: None) -> Hindsight:
    """A long span is solved month by month, each with a look into the next. The months' dual prices then prove how
    near the optimum that is, and the pieces grow until it is near enough.
    """
    months = len(span.months)
    size = months if months <= EXACT_MONTHS else 1
    while True:
        found = _in_pieces(span, entries, size, advance)
        if size >= months or found.slack.sum() <= TOLERANCE * abs(accounts(span, entries, found.kw)["profit"].sum()):
            return found
        size, advance = 3 * size, lambda share: None


def _in_pieces(span: Span, entries: Entries, size: int, advance: Callable[[float], None]) -> Hindsight:
    line, stays, site = span.timeline, span.stays, span.site
    edges = np.searchsorted(span.month, [*range(0, len(span.months), size), len(span.months)])
    kw, margin, wanted = np.zeros(len(entries.ev)), np.zeros(len(entries.ev)), stays.kwh.copy()
    first_entry = np.append(0, np.cumsum(stays.leaves - stays.arrives))
    for first, end in pairwise(edges):
        evs = np.flatnonzero((stays.leaves > first) & (stays.arrives < end))
        last_to_leave = int(stays.leaves[evs].max(initial=end))
        seen = min(len(span), last_to_leave + LOOKAHEAD_DAYS * line.slots.per_day) if last_to_leave > end else end
        evs = np.flatnonzero((stays.leaves > first) & (stays.arrives < seen))
        stop = max(seen, int(stays.leaves[evs].max(initial=0)))
        part = Entries.of(np.maximum(stays.arrives[evs] - first, 0), stays.leaves[evs] - first)
        supply = Supply(
            *(
                span.during(by_slot)[first:stop]
                for by_slot in (line.price, line.export_price, line.net_kw, line.room_kw)
            )
        )
        worth = site.worth
        plan = best_plan(
            part,
            stays.connector[evs],
            wanted[evs],
            worth,
            site.wiring,
            supply,
            _peaks(span, first, seen, stop),
            line.hours,
        )
        kept = part.slot < end - first
        ev = evs[part.ev[kept]]
        place = first_entry[ev] + part.slot[kept] + first - stays.arrives[ev]
        kw[place], margin[place] = plan.kw[kept], plan.margin[kept]
        wanted = np.maximum(wanted - np.bincount(ev, plan.kw[kept] * line.hours, len(wanted)), 0)
        advance((end - first) / len(span))
    slack = np.zeros(len(span.months))
    for ev in np.flatnonzero(np.searchsorted(edges, stays.arrives, "right") != np.searchsorted(edges, stays.leaves)):
        own = slice(first_entry[ev], first_entry[ev + 1])
        slack[span.month[stays.arrives[ev]]] += _regret(
            kw[own], margin[own], site.wiring.kw[stays.connector[ev]], stays.kwh[ev] / line.hours
        )
    return Hindsight(kw, slack)


def _peaks(span: Span, first: int, seen: int, stop: int) -> Peaks:
    """For slots `first` to `stop`. A month that is only looked into, up to `seen`, is charged for that share of it."""
    windows, month, applies = span_windows(span)
    inside = (windows.first_slot >= first) & (windows.first_slot < stop)
    window, charge = np.nonzero(applies & inside[:, None])
    share = np.bincount(span.month[first:seen], minlength=len(span.months)) / np.bincount(span.month)
    prices = (span.demand_prices * share[:, None]).ravel()
    peak = month[window] * applies.shape[1] + charge
    return Peaks(prices, np.zeros(len(prices)), peak, windows.mean[window][:, first:stop], np.zeros(len(window)))


def _regret(kw: Array, margin: Array, most_kw: float, total_kw: float) -> float:
    """What an EV that stays from one piece into the next could gain at the pieces' dual prices.

    Every other variable is already at its best against those prices, so the sum of these is the duality gap.
    """
    best = np.clip(total_kw - most_kw * np.arange(len(kw)), 0, most_kw)
    return max(float(best @ np.sort(np.maximum(margin, 0))[::-1] - kw @ margin), 0.0)
