"""`make_replay`: a site's recorded prices and EVs, on a scenario's grid."""

import warnings
from typing import Any

import pandas as pd

from ev_bandit_env.data.clock import Span, date_range_text, day_of, period_of, slot_means, slots_of_days
from ev_bandit_env.data.fitting.costs import KWH_PER_UNIT, costs_of, same_currency
from ev_bandit_env.data.fitting.inputs import as_series, as_sessions, localised
from ev_bandit_env.data.fitting.parking import Room, logged_days, park
from ev_bandit_env.data.reading import DataWarning, read_prices, read_solar
from ev_bandit_env.scenario import Scenario, ScenarioLike
from ev_bandit_env.scenario.replay import Replay
from ev_bandit_env.scenario.units import SiteUnits
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

CARRY_HOURS = 3  # the last known price stands in for this long; a day with a longer gap is left out


def make_replay(
    scenario: ScenarioLike,
    prices: Any = None,
    sessions: Any = None,
    *,
    solar: Any = None,
    start: Any = None,
    end: Any = None,
) -> Replay:
    """Recorded prices, EVs or both, by the tariff, units and caps that were fitted into `scenario`.

    The inputs are paths, or what the readers return. The replay is the whole local days from `start` to `end` (each
    a year, a month or a day) that every input covers, joined end to end. Its `notes` say what was left out or changed.
    """
    loaded = Scenario.load(scenario)
    site = _checked_site(loaded, prices, sessions, solar)
    series, log = as_series(prices, read_prices, site.zone), as_sessions(sessions, site.zone)
    by_slot = None if series is None else _in_site_terms(series, site)
    log = None if log is None else localised(log, site.zone)
    carried = None if by_slot is None else _carried_forward(by_slot, site)
    slots, notes = _covered_slots(carried, log, site, Span(start, end))
    parts: dict[str, Any] = {}
    if by_slot is not None and carried is not None:
        sunshine = None if solar is None else slot_means(as_series(solar, read_solar, site.zone), site)
        parts["cost"] = cost = costs_of(carried.reindex(slots), sunshine, site).to_numpy()
        notes += _price_notes(series, (~slots.isin(by_slot.index)).sum(), cost, loaded)
    if log is not None:
        parked = park(log, slots, site, Room(loaded.n_chargers, loaded.max_lead_time, loaded.max_demand))
        logged_kwh = float(parked.sessions["energy_kwh"].sum())
        parts |= {"lead_time": parked.lead_time, "demand": parked.demand, "logged_kwh": logged_kwh}
        notes += [f"{len(parked.sessions):,} sessions want {logged_kwh:,.0f} kWh.", *parked.notes]
    return Replay(period_of(slots, site.slot_minutes) % loaded.n_periods, notes=tuple(notes), **parts)


def _checked_site(scenario: Scenario, prices: Any, sessions: Any, solar: Any) -> SiteUnits:
    site, name = scenario.site, repr(scenario.name)
    if prices is None and sessions is None:
        raise InputError("There is nothing to replay. Give prices (--prices), a charging log (--sessions) or both.")
    if site is None or scenario.n_periods not in (1, 1440 / site.slot_minutes):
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
        warnings.warn(message, DataWarning, stacklevel=3)
    factor = KWH_PER_UNIT[site.price_unit] / KWH_PER_UNIT[unit] if unit and site.price_unit else 1.0
    return slot_means(prices, site) * factor


def _price_notes(prices: pd.Series, carried: int, cost: Array, scenario: Scenario) -> list[str]:
    outside = (cost < scenario.cost.min()) | (cost > scenario.cost.max())
    notes = [
        f"Slots with no price, which take the last one known: {carried:,}.",
        f"Slots with a cost beyond every fitted state's, which are paid as recorded: {outside.sum():,}.",
    ]
    if prices.attrs.get("unit") is None:
        notes.append("The prices name no unit, and are taken in that of the fit. Say otherwise with --price-unit.")
    if outside.mean() > 0.5:
        message = f"{outside.mean():.0%} of these prices lie outside the fitted range. Is it the same market and unit?"
        warnings.warn(message, DataWarning, stacklevel=3)
    return notes


def _carried_forward(prices: pd.Series, site: SiteUnits) -> pd.Series:
    every_slot = slots_of_days(pd.date_range(*day_of(prices.index[[0, -1]])), site)
    return prices.reindex(every_slot).ffill(limit=max(1, CARRY_HOURS * 60 // site.slot_minutes))


def _covered_slots(
    carried: pd.Series | None, log: pd.DataFrame | None, site: SiteUnits, span: Span
) -> tuple[pd.DatetimeIndex, list[str]]:
    covers = {}
    if carried is not None:
        whole = carried.notna().groupby(day_of(carried.index)).all()
        covers["prices"] = whole.index[whole]
        if not whole.any():
            raise InputError(f"The prices cover no whole day, even with gaps of {CARRY_HOURS} hours filled. Give more.")
    if log is not None:
        covers["sessions"] = logged_days(log)
    first, *others = (days[span.holds(days, what)] for what, days in covers.items())
    days = first.intersection(others[0]) if others else first
    days = days[days.day_of_week < 5] if site.weekdays else days
    kind = "weekdays" if site.weekdays else "days"
    if days.empty:
        ranges = " and ".join(f"the {what} run from {date_range_text(days)}" for what, days in covers.items())
        raise InputError(f"There are no {kind} to replay: {ranges}. Give files of the same dates, or replay just one.")
    missing = len(pd.date_range(days.min(), days.max(), freq="B" if site.weekdays else "D")) - len(days)
    note = (
        f"Replaying {len(days):,} {kind} from {date_range_text(days)}, leaving out {missing:,} with gaps in the data."
    )
    return slots_of_days(days, site), [note]
