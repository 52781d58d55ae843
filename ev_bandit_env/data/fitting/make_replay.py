"""`make_replay`: a site's recorded prices and EVs, on a scenario's grid."""

from typing import Any

import pandas as pd

from ev_bandit_env.data.clock import (
    MINUTES_PER_DAY,
    DateRange,
    date_range_text,
    day_of,
    period_of,
    slot_means,
    slots_of_days,
    weekdays_among,
)
from ev_bandit_env.data.fitting.costs import KWH_PER_UNIT, costs_of, same_currency
from ev_bandit_env.data.fitting.inputs import as_series, as_sessions, localised
from ev_bandit_env.data.fitting.parking import Capacity, logged_days, park
from ev_bandit_env.data.reading import DataWarning, read_prices, read_solar
from ev_bandit_env.scenario import Scenario, ScenarioLike
from ev_bandit_env.scenario.replay import Replay
from ev_bandit_env.scenario.units import SiteUnits
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, warn_caller

CARRY_HOURS = 3  # the last known price stands in for this long; a day with a longer gap is left out
_MANY_OUTSIDE = 0.5  # a larger share of costs beyond the fitted range suggests another market or unit


def make_replay(
    scenario: ScenarioLike,
    prices: Any = None,
    sessions: Any = None,
    *,
    solar: Any = None,
    start: Any = None,
    end: Any = None,
) -> Replay:
    """Recorded prices, EVs or both, by the tariff, units and caps that were fitted into a scenario.

    The replay is the whole local days from `start` to `end` that both the prices and the log cover, joined end to end.

    Args:
        scenario: A fitted scenario, or its name or path.
        prices: A path or a list of paths, or the Series that `read_prices` returns. Prices that name no unit are
            taken in that of the fit. Without them, the env draws prices from the scenario.
        sessions: A charging log: a path or a list of paths, or the DataFrame that `read_sessions` returns. Without
            it, the env draws EVs from the scenario.
        solar: Solar output, in the unit of the series that was fitted: a path or a list of paths, or the Series that
            `read_solar` returns. It needs `prices`. Slots with no reading take the fitted mean for their time of day.
        start: The first local date: a year, a month or a day, as 2016, "2016-05" or "2016-05-31". By default the first
            that the files cover.
        end: The last local date, in the same forms. It is included.

    Returns:
        The replay, for `compare` or the env. Its `notes` say what was left out or changed.

    Raises:
        InputError: The files share no whole day, or the scenario was fitted without what they need.
    """
    fitted = Scenario.load(scenario)
    site = _checked_site(fitted, prices, sessions, solar)
    recorded_prices = as_series(prices, read_prices, site.zone)
    log = as_sessions(sessions, site.zone)

    known_prices = None
    filled_prices = None
    if recorded_prices is not None:
        known_prices = _in_site_terms(recorded_prices, site)
        filled_prices = _carried_forward(known_prices, site)
    if log is not None:
        log = localised(log, site.zone)

    days = _covered_days(filled_prices, log, site, DateRange(start, end))
    slots = slots_of_days(days, site)
    notes = [_days_note(days, site)]
    recorded: dict[str, Any] = {}  # the fields of the Replay that the files give

    if known_prices is not None and filled_prices is not None:
        sunshine = None
        if solar is not None:
            sunshine = slot_means(as_series(solar, read_solar, site.zone), site)
        cost = costs_of(filled_prices.reindex(slots), sunshine, site).to_numpy()
        recorded["cost"] = cost
        n_filled = (~slots.isin(known_prices.index)).sum()
        notes += _price_notes(recorded_prices, n_filled, cost, fitted)

    if log is not None:
        room = Capacity(fitted.n_chargers, fitted.max_lead_time, fitted.max_demand)
        parked = park(log, slots, site, room)
        logged_kwh = float(parked.sessions["energy_kwh"].sum())
        recorded["lead_time"] = parked.lead_time
        recorded["demand"] = parked.demand
        recorded["logged_kwh"] = logged_kwh
        notes.append(f"{len(parked.sessions):,} sessions want {logged_kwh:,.0f} kWh.")
        notes += parked.notes

    period = period_of(slots, site.slot_minutes) % fitted.n_periods
    return Replay(period, notes=tuple(notes), **recorded)


def _checked_site(scenario: Scenario, prices: Any, sessions: Any, solar: Any) -> SiteUnits:
    """The scenario's units, which must include those that the given files need."""
    site = scenario.site
    name = repr(scenario.name)
    if prices is None and sessions is None:
        raise InputError("There is nothing to replay. Give prices (--prices), a charging log (--sessions) or both.")
    if site is None or scenario.n_periods not in (1, MINUTES_PER_DAY / site.slot_minutes):
        raise InputError(
            f"The scenario {name} has no clock or units to replay records by. Make one with ev-bandit fit."
        )
    if prices is not None and site.price_scale is None:
        raise InputError(
            f"The scenario {name} was fitted without prices. Fit it with --prices, or replay the log alone."
        )
    if sessions is not None and site.charger_kw is None:
        raise InputError(f"The scenario {name} has no charger power. Fit one with --sessions or --charger-kw.")
    if solar is not None and (prices is None or site.solar_scale is None):
        raise InputError("Replaying a solar series needs recorded prices, and a scenario fitted with --solar.")
    return site


def _in_site_terms(prices: pd.Series, site: SiteUnits) -> pd.Series:
    """One price a slot, in the unit that the scenario was fitted in."""
    unit = prices.attrs.get("unit")
    if not same_currency(prices.attrs.get("currency"), site.currency):
        message = (
            f"The prices are in {prices.attrs['currency']} and the scenario in {site.currency}. None is converted."
        )
        warn_caller(message, DataWarning)
    factor = KWH_PER_UNIT[site.price_unit] / KWH_PER_UNIT[unit] if unit and site.price_unit else 1.0
    return slot_means(prices, site) * factor


def _price_notes(prices: pd.Series, n_filled: int, cost: Array, scenario: Scenario) -> list[str]:
    outside = (cost < scenario.cost.min()) | (cost > scenario.cost.max())
    notes = [
        f"Slots with no price, which take the last one known: {n_filled:,}.",
        f"Slots with a cost beyond every fitted state's, which are paid as recorded: {outside.sum():,}.",
    ]
    if prices.attrs.get("unit") is None:
        notes.append("The prices name no unit, and are taken in that of the fit. Say otherwise with --price-unit.")
    if outside.mean() > _MANY_OUTSIDE:
        message = f"{outside.mean():.0%} of these prices lie outside the fitted range. Is it the same market and unit?"
        warn_caller(message, DataWarning)
    return notes


def _carried_forward(prices: pd.Series, site: SiteUnits) -> pd.Series:
    """A price for every slot from the first day to the last. Short gaps are filled, and longer ones end in NaN."""
    days = day_of(prices.index)
    every_slot = slots_of_days(pd.date_range(days[0], days[-1]), site)
    carry_slots = max(1, CARRY_HOURS * 60 // site.slot_minutes)
    return prices.reindex(every_slot).ffill(limit=carry_slots)


def _covered_days(
    prices: pd.Series | None, log: pd.DataFrame | None, site: SiteUnits, span: DateRange
) -> pd.DatetimeIndex:
    """The days in the span that have a price for every slot, and that lie in no gap of the log."""
    days_of = {}
    if prices is not None:
        is_whole = prices.notna().groupby(day_of(prices.index)).all()
        if not is_whole.any():
            raise InputError(f"The prices cover no whole day, even with gaps of {CARRY_HOURS} hours filled. Give more.")
        days_of["prices"] = is_whole.index[is_whole]
    if log is not None:
        days_of["sessions"] = logged_days(log)

    shared, *others = [days[span.holds(days, what)] for what, days in days_of.items()]
    for days in others:
        shared = shared.intersection(days)
    if site.weekdays:
        shared = weekdays_among(shared)
    if shared.empty:
        ranges = " and ".join(f"the {what} run from {date_range_text(days)}" for what, days in days_of.items())
        raise InputError(
            f"There are no {_kind_of_day(site)} to replay: {ranges}. Give files of the same dates, or replay just one."
        )
    return shared


def _days_note(days: pd.DatetimeIndex, site: SiteUnits) -> str:
    every_day = pd.date_range(days.min(), days.max())
    if site.weekdays:
        every_day = weekdays_among(every_day)
    return (
        f"Replaying {len(days):,} {_kind_of_day(site)} from {date_range_text(days)}, "
        f"leaving out {len(every_day) - len(days):,} with gaps in the data."
    )


def _kind_of_day(site: SiteUnits) -> str:
    return "weekdays" if site.weekdays else "days"
