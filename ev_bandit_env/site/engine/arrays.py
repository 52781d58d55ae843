"""The bundles of arrays that the kernel takes.

Each array costs time in every call from Python, so values that are read together are the fields of one record.
"""

from typing import NamedTuple

import numpy as np

from ev_bandit_env.site.calendar import Calendar
from ev_bandit_env.site.facility import Facility
from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.site.money import MEASURES, TERM_NAMES, TERMS, USUAL_TERMS, further_terms, prices_of
from ev_bandit_env.site.records.slots import DAY_MINUTES, WEEK_MINUTES, WEEKEND_MINUTE
from ev_bandit_env.site.records.stays import Stays
from ev_bandit_env.site.sharing.loading import Loading, empty_loading
from ev_bandit_env.site.timeline import Timeline
from ev_bandit_env.support.arrays import Array, records

# The columns of `SiteBatch.outcome`. Those that an env's `info` may have come first, led by the terms of money.
OUTCOME_NAMES = (*TERM_NAMES, "unmet_kwh", "ev_kw", "site_kw", "battery_kw", "stored_kwh", "carbon_kg")
LEFT_UNMET_KWH, EV_KW, SITE_KW, BATTERY_KW, STORED_KWH, CARBON_KG, REWARD, DONE = range(
    len(TERMS), len(OUTCOME_NAMES) + 2
)
FIRST_MEASURE = DONE + 1  # from which those of `money` follow
OUTCOMES = FIRST_MEASURE + MEASURES

# The two meters. The EVs pay the difference between their bills.
WITH_EVS = 0
WITHOUT_EVS = 1

CLOCK = np.dtype(
    [
        ("slot", np.int64),
        ("stop", np.int64),  # the slot at which the episode ends
        ("end_day", np.int64),  # the day after the span's last
        ("first_arrival", np.int64),  # the first session of those that arrived in this slot
        ("session", np.int64),  # the next to arrive
        ("end_session", np.int64),
        ("month", np.int64),  # of the open bill, from 0
        ("month_end", np.int64),  # the day after that bill's last
        ("month_share", np.float64),  # of that month's days, in the span
        ("year_end", np.int64),  # the day after the span's last in this year
        ("year_share", np.float64),
        ("bills", np.int64),  # how many months have been opened
        ("due", np.float64),  # what the ratchets add to the EVs' part of the open bill, until it is booked
        ("cap_kw", np.float64),  # the policy's own limit on the import in this slot
        ("battery_kw", np.float64),  # what it asks of the battery in this slot
        ("battery_cap_kw", np.float64),  # the import that the battery is to hold
        ("stored_kwh", np.float64),
    ]
)
SLOT = np.dtype(
    [
        ("tariff_minute", np.int64),  # of the week, in which a holiday is a Sunday
        ("window", np.int64),  # of the week, in which the slot begins
        ("day", np.int64),
        ("known_until", np.int64),  # the first slot whose price is not yet known
        ("price", np.float64),
        ("export_price", np.float64),
        ("net_kw", np.float64),  # base load less solar
        ("room_kw", np.float64),  # what the grid limit leaves the EVs
        ("seen_net_kw", np.float64),  # what a policy takes `net_kw` to be
        ("carbon", np.float64),  # kg per kWh imported
        ("money_prices", np.float64, len(TERMS)),
    ]
)
_WHOLE = ("arrives", "leaves", "connector", "phases", "follows")
SESSION = np.dtype(
    [(name, np.int64 if name in _WHOLE else np.float64) for name in (*Stays._fields, "follows", "discharge_kw")]
)
CAR = np.dtype(
    [
        # Fixed for its stay. Its charger's powers are scaled to the phases that it uses.
        ("phases", np.int64),
        ("charger_kw", np.float64),  # what an action of 1 asks for
        ("charger_min_kw", np.float64),
        ("step_kw", np.float64),
        ("top_kw", np.float64),  # the most that it takes before it tapers
        ("taper_hours", np.float64),
        ("pauses", np.int64),
        ("discharge_kw", np.float64),  # the most that it can give, or 0
        # For the present slot
        ("room_kwh", np.float64),
        ("max_kw", np.float64),  # 0 if it takes no more
        ("min_kw", np.float64),  # what it draws of the least offer
        # Scratch
        ("place", np.float64),  # in the queue for least powers
        ("floor_kw", np.float64),
    ]
)


class Terms(NamedTuple):
    slot_minutes: int
    window_minutes: int
    hours: float  # in a slot
    worth: float
    kw_scale: float  # of the observation
    limit_kw: float  # of the grid
    shows_cars: bool  # whether the observation has each car's power and phases
    has_further_terms: bool  # of money, past the usual ones
    charges: Array  # `tariff.charges.CHARGE`
    windows: Array  # bool [month, window of the week, charge]


class SlotTables(NamedTuple):
    slots: Array  # SLOT
    days: Array  # `calendar.DATE`
    seen_price: Array  # float32 [slot]: the price as observed once it is known
    seen_tariff: Array  # and until then
    seen_now: Array  # float32 [slot, feature]: the part of the observation that depends on the slot alone


class SiteModel(NamedTuple):
    """All that stays the same through an episode."""

    terms: Terms
    wiring: Wiring
    tables: SlotTables
    sessions: Array  # SESSION


class SiteBatch(NamedTuple):
    """What changes at any site, with a leading lane axis."""

    clock: Array  # CLOCK
    arrived: Array  # int32 [lane, connector]: the slot, or 0 if empty
    leaves: Array  # int32 [lane, connector]: the slot, or 0 if empty
    wants: Array  # [lane, connector]: kWh
    had: Array  # [lane, connector]: kWh
    told_leaves: Array  # float32 [lane, connector]: the slot, or NaN
    told_kwh: Array  # [lane, connector], or NaN
    power: Array  # [lane, connector]: kW in the last step
    peaks: Array  # [lane, meter, charge]: the kW that are billed so far
    measured: Array  # [lane, meter, charge, month]: the peaks of as many months as a ratchet looks back, as a ring
    window_kw: Array  # [lane, meter]: what the open demand window has added to its mean
    outcome: Array  # [lane, OUTCOMES]


class Fleet(NamedTuple):
    """What else changes at a site with real cars, steps, no pauses, limits in amps, losses or storage.

    An ideal site has None in its place, and its kernel is compiled without any of that.
    """

    cars: Array  # CAR [lane, connector]
    seen: Array  # float32 [lane, 2 x connector]: the cars' part of the observation, kept up as they change
    giving_shares: Array  # float32 [lane, connector]: each car's `discharge_kw` over its connector's power
    # Scratch
    loading: Loading
    waiting: Array  # the connectors whose EV takes more, which are mostly few
    inside: Array  # those of one circuit that are on


def info_names(facility: Facility) -> list[str]:
    """Those of `OUTCOME_NAMES` that say something at this site."""
    names = [*TERM_NAMES[:USUAL_TERMS], "unmet_kwh", "ev_kw", "site_kw", *further_terms(facility)]
    if facility.has_battery:
        names += ["battery_kw", "stored_kwh"]
    return [*names, "carbon_kg"] if facility.has_carbon else names


def empty_batch(lanes: int, connectors: int, charges: Array) -> SiteBatch:
    remembered_months = 1 + charges["ratchet_months"].max(initial=0)
    shape = (lanes, connectors)
    return SiteBatch(
        clock=np.zeros(lanes, CLOCK),
        arrived=np.zeros(shape, np.int32),
        leaves=np.zeros(shape, np.int32),
        wants=np.zeros(shape),
        had=np.zeros(shape),
        told_leaves=np.full(shape, np.nan, np.float32),
        told_kwh=np.full(shape, np.nan),
        power=np.zeros(shape),
        peaks=np.zeros((lanes, 2, len(charges))),
        measured=np.zeros((lanes, 2, len(charges), remembered_months)),
        window_kw=np.zeros((lanes, 2)),
        outcome=np.zeros((lanes, OUTCOMES)),
    )


def empty_fleet(lanes: int, wiring: Wiring) -> Fleet:
    connectors = len(wiring.kw)
    return Fleet(
        cars=np.zeros((lanes, connectors), CAR),
        seen=np.zeros((lanes, 2 * connectors), np.float32),
        giving_shares=np.zeros((lanes, connectors), np.float32),
        loading=empty_loading(len(wiring.limit_kw)),
        waiting=np.zeros(connectors, np.uint64),  # unsigned, which spares the compiler a check for negative indices
        inside=np.zeros(connectors, np.uint64),
    )


def model_of(line: Timeline, sessions: Array) -> SiteModel:
    terms = terms_of(line.site.facility, line.calendar)
    return SiteModel(terms, line.site.wiring, _tables_of(line, terms), sessions)


def terms_of(facility: Facility, calendar: Calendar) -> Terms:
    return Terms(
        slot_minutes=facility.slot_minutes,
        window_minutes=calendar.window_minutes,
        hours=facility.slot_minutes / 60,
        worth=facility.worth,
        kw_scale=facility.kw_scale,
        limit_kw=float(facility.wiring.limit_kw[GRID]),
        shows_cars=not facility.cars.are_ideal,
        has_further_terms=bool(further_terms(facility)),
        charges=calendar.charges,
        windows=calendar.windows,
    )


def _tables_of(line: Timeline, terms: Terms) -> SlotTables:
    slots = line.slots
    base_kw, solar_kw = line.latest_readings.T
    return SlotTables(
        slots=records(
            SLOT,
            tariff_minute=line.calendar.tariff_minute,
            window=line.calendar.tariff_minute // terms.window_minutes,
            day=slots.day,
            known_until=line.known_until,
            price=line.price,
            export_price=line.export_price,
            net_kw=line.net_kw,
            room_kw=line.room_kw,
            seen_net_kw=base_kw - solar_kw,
            carbon=line.carbon,
            money_prices=np.column_stack([prices_of(term, line) for term in TERMS]),
        ),
        days=line.calendar.days,
        seen_price=squashed_series(line.price / line.site.worth),
        seen_tariff=squashed_series(line.calendar.tariff_price / line.site.worth),
        seen_now=_seen_now(line, terms),
    )


def _seen_now(line: Timeline, terms: Terms) -> Array:
    slots = line.slots
    turns = 2 * np.pi * np.stack([slots.minute / DAY_MINUTES, slots.week_minute / WEEK_MINUTES])
    features = [
        *np.sin(turns),
        *np.cos(turns),
        slots.week_minute >= WEEKEND_MINUTE,
        *squashed_series(line.latest_readings.T / terms.kw_scale),
        slots.week_minute % terms.window_minutes / terms.window_minutes,
    ]
    return np.ascontiguousarray(np.column_stack(features), np.float32)


def squashed_series(values: Array) -> Array:
    """A series has no value just past its end, where only an episode's last observation looks."""
    return np.nan_to_num(values / (1 + np.abs(values))).astype(np.float32)
