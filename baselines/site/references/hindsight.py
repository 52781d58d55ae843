"""The hindsight optimum of a span: the most that any schedule within the limits could have earned."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from baselines.site.accounting.accounts import Flows, accounts
from baselines.site.accounting.currents import within_lines
from baselines.site.accounting.schedules import Entries
from baselines.site.planning.inputs import Demand, PeakLinks, Peaks, Stocks, Supply
from baselines.site.planning.limit_rows import AROUND
from baselines.site.planning.plan import Plan, best_plan
from baselines.site.planning.program import LARGE
from baselines.site.references.replay import within_stores
from ev_bandit_env.site.bill import billed_windows, links_of
from ev_bandit_env.site.money import DELIVERED_KWH, UNMET_KWH, earned_by, import_price
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

EXACT_MONTHS = 3  # a span of up to this many is planned at once
TOLERANCE = 1e-3  # of the profit, for a longer span
LOOKAHEAD_DAYS = 3
GROWTH = 3  # of the pieces, while they are not near enough
MAX_PLANNED = 3_000_000  # slots of stays in one linear program

Advance = Callable[[float], None]


class Hindsight(NamedTuple):
    kw: Array  # a schedule within the limits
    slack: Array  # [month]: the optimum exceeds that schedule's profit by no more than the sum of these


class Planned(NamedTuple):
    """The same, as the linear program left it."""

    flows: Flows
    slack: Array


class _Piece(NamedTuple):
    """Slots of the span. The plan is kept from `first` to `end`, and knows of arrivals until `seen`."""

    first: int
    end: int
    seen: int
    stop: int  # when the last of those EVs has left
    evs: Array  # those that it plans for


def _silently(share: float) -> None:
    pass


def hindsight(span: Span, entries: Entries, advance: Advance = _silently) -> Hindsight:
    """`advance` is told of each share of the work."""
    return finished(span, entries, first_try(span, entries, advance))


def finished(span: Span, entries: Entries, tried: Planned) -> Hindsight:
    """From the `first_try` to a schedule that is near enough, and keeps every limit.

    Between two lines the plan may pass a limit in amps by a little, which keeps its profit a bound. At a negative
    price it may waste energy by charging and discharging at once. The schedule is cut to fit, and what that costs goes
    into the slack.
    """
    found = _near_enough(span, entries, tried)
    kw = found.flows.drawn - found.flows.given
    if span.site.wiring.has_amp_limits:
        kw = within_lines(span, entries, kw)
    if span.site.facility.has_storage:
        kw = within_stores(span, entries, kw)
    if np.array_equal(kw, found.flows.drawn):
        return Hindsight(kw, found.slack)
    return Hindsight(kw, found.slack + _profit(span, entries, found.flows) - _profit(span, entries, Flows.of(kw)))


def _profit(span: Span, entries: Entries, flows: Flows) -> Array:
    """[month]"""
    return accounts(span, entries, flows)["profit"].to_numpy()


def first_try(span: Span, entries: Entries, advance: Advance) -> Planned:
    """In the smallest pieces, which may not be near enough to the optimum."""
    return _in_pieces(span, entries, _first_piece_months(span), advance)


def has_quick_pieces(span: Span) -> bool:
    """Whether each piece of the first try takes a few seconds at most. Limits in amps need many rounds of cuts."""
    is_simple = not (span.site.wiring.has_amp_limits or span.site.facility.has_storage)
    return is_simple and _most_planned(span, _first_piece_months(span)) < LARGE


def _near_enough(span: Span, entries: Entries, found: Planned) -> Planned:
    """A long span is solved month by month, each with a look into the next.

    The months' dual prices then prove how near the optimum that is, and the pieces grow until it is near enough.
    """
    months = len(span.months)
    piece_months = _first_piece_months(span)
    while piece_months < months and _has_too_much_slack(span, entries, found):
        piece_months *= GROWTH
        if _most_planned(span, piece_months) > MAX_PLANNED:
            break  # what was found is still a bound, and its slack is noted
        found = _in_pieces(span, entries, piece_months, _silently)
    return found


def _has_too_much_slack(span: Span, entries: Entries, found: Planned) -> bool:
    profit = _profit(span, entries, found.flows).sum()
    return bool(found.slack.sum() > TOLERANCE * abs(profit))


def _first_piece_months(span: Span) -> int:
    """Pieces cannot be proven near the optimum if one month's peak raises another's bill, or energy is stored."""
    months = len(span.months)
    is_linked = span.site.tariff.links_months or span.site.facility.has_storage
    return months if months <= EXACT_MONTHS or is_linked else 1


def _edges(span: Span, piece_months: int) -> Array:
    """[piece + 1]: slots."""
    months = len(span.months)
    return np.searchsorted(span.month, [*range(0, months, piece_months), months])


def _most_planned(span: Span, piece_months: int) -> int:
    """The slots of stays in the largest piece, with those that it looks ahead to."""
    stay_slots = span.stays.leaves - span.stays.arrives
    return max(int(stay_slots[_piece(span, *ends).evs].sum()) for ends in pairwise(_edges(span, piece_months)))


def check_size(span: Span, fix: str) -> None:
    """Refuse a span whose first pieces are too large. `fix` says how to make it smaller."""
    planned = _most_planned(span, _first_piece_months(span))
    if planned > MAX_PLANNED:
        raise InputError(
            f"The hindsight optimum would plan {planned:,} slots of stays at once, over the limit of {MAX_PLANNED:,}. "
            f"{fix}, or leave it out with hindsight=False (--no-hindsight)."
        )


def _in_pieces(span: Span, entries: Entries, piece_months: int, advance: Advance) -> Planned:
    stays = span.stays
    edges = _edges(span, piece_months)
    first_entry = np.append(0, np.cumsum(stays.leaves - stays.arrives))  # [EV + 1]
    whole = Plan(*np.zeros((3, len(entries.ev))))
    wanted_kwh = stays.kwh.copy()
    for first, end in pairwise(edges):
        piece = _piece(span, first, end)
        demand = _demand(span, piece, wanted_kwh)
        terms = (_supply(span, piece), _peaks(span, piece), span.timeline.hours, AROUND, _stocks(span, piece))
        plan = best_plan(demand, span.site.wiring, *terms)
        if end - first == len(span):
            advance(1)
            return Planned(Flows(plan.kw, plan.given_kw), np.zeros(len(span.months)))
        slot = first + demand.entries.slot
        kept = slot < end
        ev = piece.evs[demand.entries.ev[kept]]
        entry = first_entry[ev] + slot[kept] - stays.arrives[ev]
        whole.kw[entry] = plan.kw[kept]
        whole.margin[entry] = plan.margin[kept]
        delivered_kwh = np.bincount(ev, plan.kw[kept] * span.timeline.hours, len(wanted_kwh))
        wanted_kwh = np.maximum(wanted_kwh - delivered_kwh, 0)
        advance((end - first) / len(span))
    return Planned(Flows(whole.kw, whole.given_kw), _duality_gap(span, whole, edges, first_entry))


def _piece(span: Span, first: int, end: int) -> _Piece:
    """If an EV stays past `end`, the piece looks some days past its departure."""
    stays = span.stays
    still_there = stays.leaves > first
    last_to_leave = int(stays.leaves[still_there & (stays.arrives < end)].max(initial=end))
    seen = end
    if last_to_leave > end:
        seen = min(len(span), last_to_leave + LOOKAHEAD_DAYS * span.timeline.slots.per_day)
    evs = np.flatnonzero(still_there & (stays.arrives < seen))
    stop = max(seen, int(stays.leaves[evs].max(initial=0)))
    return _Piece(first, end, seen, stop, evs)


def _demand(span: Span, piece: _Piece, wanted_kwh: Array) -> Demand:
    stays = span.stays.take(piece.evs).shifted(-piece.first)
    entries = Entries.of(np.maximum(stays.arrives, 0), stays.leaves)
    delivered, unmet = (span.during(earned_by(own, span.timeline))[piece.first :] for own in (DELIVERED_KWH, UNMET_KWH))
    worth = delivered[entries.slot] - unmet[stays.leaves - 1][entries.ev]
    return Demand(
        entries=entries,
        kwh=wanted_kwh[piece.evs],
        worth=_worth_of_any_kwh(span) if span.site.is_free else worth,
        connector=stays.connector,
        max_kw=stays.max_kw,
        phases=stays.phases,
        plug=np.where(stays.arrives >= 0, _plugs(span.follows)[piece.evs], -1),
    )


def _stocks(span: Span, piece: _Piece) -> Stocks:
    """The battery starts empty, and what it holds at the end is worth nothing."""
    storage = span.site.facility.storage
    spare_kwh = np.full(len(piece.evs), storage.discharging.lend_kwh)
    return Stocks(storage, 0.0, 0.0, span.discharge_kw[piece.evs], spare_kwh)


def _worth_of_any_kwh(span: Span) -> float:
    """More than a kWh can cost, even if it raises every peak. The plan then delivers all that it can, most cheaply."""
    line = span.timeline
    dearest = np.abs(span.during(import_price(line))).max() + span.demand_prices.sum() / line.hours + 1
    battery, discharging, _ = span.site.facility.storage
    kept = battery.efficiency * (discharging.efficiency if span.site.facility.has_discharging else 1)
    gross = span.site.wiring.offers["gross"].max() ** 3  # into one car, out of it, and into another
    return float(dearest * gross / kept)


def _plugs(follows: Array) -> Array:
    """[EV]: where several follow one another at a plug within a slot, the first of them. Otherwise -1."""
    plug = np.full(len(follows), -1)
    for ev in np.flatnonzero(follows):
        before = ev - follows[ev]
        if plug[before] < 0:
            plug[before] = before
        plug[ev] = plug[before]
    return plug


def _supply(span: Span, piece: _Piece) -> Supply:
    line = span.timeline
    whole = Supply(import_price(line), line.export_price, line.net_kw, line.room_kw)
    return whole.take(slice(span.first + piece.first, span.first + piece.stop))


def _peaks(span: Span, piece: _Piece) -> Peaks:
    """A peak for each month and charge. A month that is only looked into is charged for that share of it."""
    billed = billed_windows(span)
    inside = (billed.windows.first_slot >= piece.first) & (billed.windows.first_slot < piece.stop)
    window, charge = np.nonzero(billed.applies & inside[:, None])
    slots_seen = np.bincount(span.month[piece.first : piece.seen], minlength=len(span.months))
    share = slots_seen / np.bincount(span.month)
    prices = span.demand_prices * share[:, None]  # [month, charge]
    return Peaks(
        price=prices.ravel(),
        floor_kw=np.zeros(prices.size),
        peak=billed.month[window] * prices.shape[1] + charge,
        mean=billed.windows.mean[window][:, piece.first : piece.stop],
        so_far_kw=np.zeros(len(window)),
        links=_links(span) if span.site.tariff.links_months else None,
    )


def _links(span: Span) -> PeakLinks:
    links = links_of(span)
    charges = len(span.timeline.calendar.charges)
    return PeakLinks(links.month * charges + links.charge, links.source * charges + links.charge, links.share)


def _duality_gap(span: Span, plan: Plan, edges: Array, first_entry: Array) -> Array:
    """[month]: what the EVs that stay from one piece into the next could gain at the pieces' dual prices.

    Every other variable is already at its best against those prices.
    """
    stays = span.stays
    gap = np.zeros(len(span.months))
    crosses = np.searchsorted(edges, stays.arrives, "right") != np.searchsorted(edges, stays.leaves)
    for ev in np.flatnonzero(crosses):
        own = slice(first_entry[ev], first_entry[ev + 1])
        margins_best_first = np.sort(np.maximum(plan.margin[own], 0))[::-1]
        wanted_kw = stays.kwh[ev] / span.timeline.hours - stays.max_kw[ev] * np.arange(len(margins_best_first))
        best = np.clip(wanted_kw, 0, stays.max_kw[ev]) @ margins_best_first
        gap[span.month[stays.arrives[ev]]] += max(float(best - plan.kw[own] @ plan.margin[own]), 0.0)
    return gap
