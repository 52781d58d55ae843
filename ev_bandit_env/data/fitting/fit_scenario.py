"""`fit_scenario`: a scenario from a site's prices, its charging log, or both."""

import warnings
from dataclasses import fields, replace
from inspect import signature
from typing import Any

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import Span, date_range_text, in_years, period_of, slot_means, slots_of_days
from ev_bandit_env.data.fitting.arrivals import fit_arrivals
from ev_bandit_env.data.fitting.costs import KWH_PER_UNIT, costs_of, fit_solar
from ev_bandit_env.data.fitting.fit_report import Fit, logged_profile
from ev_bandit_env.data.fitting.fit_settings import FitSettings
from ev_bandit_env.data.fitting.inputs import as_series, as_sessions, localised
from ev_bandit_env.data.fitting.parking import Room, charger_count, logged_days, park
from ev_bandit_env.data.fitting.price_chain import fit_price_chain
from ev_bandit_env.data.reading import DataWarning, read_prices, read_sessions, read_solar
from ev_bandit_env.data.reading.spelling.zones import site_zone
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.scenario.distributions import Arrivals, Prices
from ev_bandit_env.scenario.units import SiteUnits, chargers_within
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, check_keys

DEFAULT_CHARGER_KW = 6.6
DEFAULT_MEAN_COST = 0.8
MONEY_CAVEAT = (
    "Money from this scenario leaves out demand charges, and assumes that each EV's true departure is known. "
    "For a real site's bill, use ev-bandit backtest: see docs/site.md."
)
_READER_OPTIONS = {name for read in (read_prices, read_sessions) for name in signature(read).parameters} - {"timezone"}


def fit_scenario(prices: Any = None, sessions: Any = None, *, solar: Any = None, **settings: Any) -> Fit:
    """Fit a scenario. The result has `.scenario`, and for checking it `.notes`, `.table` and `.plot()`.

    `prices`, `sessions` and `solar` are paths, or what the readers return. `settings` are the fields of `FitSettings`.
    With no prices the cost is constant, and with no log the arrivals are the paper's.
    """
    if misplaced := _READER_OPTIONS & set(settings):
        raise InputError(
            f"{min(misplaced)}= is a reader's option. Call read_prices or read_sessions with it, and fit the result."
        )
    check_keys("fit setting", settings, [], [field.name for field in fields(FitSettings)])
    chosen = FitSettings(**settings)
    if prices is None and sessions is None:
        raise InputError("There is nothing to fit. Give prices (--prices), a charging log (--sessions) or both.")
    if (solar is None) != (chosen.solar_kw is None):
        raise InputError("Give the solar series (--solar) and the plant's size (--solar-kw) together.")
    log, series = as_sessions(sessions, chosen.timezone), as_series(prices, read_prices, chosen.timezone)
    return _Fitter(chosen, series, log, as_series(solar, read_solar, chosen.timezone)).fit()


class _Fitter:
    """Holds what the steps of one fit share: the site as it takes shape, and the notes."""

    def __init__(
        self, settings: FitSettings, prices: pd.Series | None, log: pd.DataFrame | None, solar: pd.Series | None
    ) -> None:
        self.settings, self.prices, self.log, self.solar = settings, prices, log, solar
        self.span, self.notes = Span(settings.start, settings.end), list[str]()
        self.price_note = ""
        self.site = SiteUnits(
            slot_minutes=settings.slot_minutes,
            timezone=self._timezone(),
            charger_kw=self._charger_kw(),
            sell_price=settings.sell_price,
            currency=settings.currency or (None if prices is None else prices.attrs.get("currency")),
            weekdays=settings.weekdays,
        )

    def fit(self) -> Fit:
        settings = self.settings
        n_chargers, arrivals, profile = self._paper_arrivals() if self.log is None else self._fit_arrivals(self.log)
        max_active = self._max_active(n_chargers)
        chain, costs = self._fit_prices(max_active)
        discount = 0.999**settings.slot_hours if settings.discount is None else settings.discount
        penalty = self._penalty(arrivals.pmf.shape[2] - 1)
        labels = settings.name, settings.source, self.site
        scenario = Scenario(n_chargers, max_active, discount, penalty, chain, (arrivals,), *labels)
        if settings.sell_price is not None:
            self.notes.append(MONEY_CAVEAT)
        self.notes.append(f"Days and hours are those of {self.site.timezone}.")
        if scenario.n_periods * (scenario.n_price_states * scenario.max_demand * scenario.max_lead_time) ** 2 > 3e10:
            self.notes.append("The Whittle table will take minutes. A lower --cap-hours or --price-states shortens it.")
        return Fit(scenario, self.notes, profile, costs, self.price_note)

    def _timezone(self) -> str:
        if self.settings.timezone is not None:
            return str(site_zone(self.settings.timezone))
        zones = [] if self.log is None else [self.log["arrival"].dt.tz]
        for zone in zones if self.prices is None else [*zones, self.prices.index.tz]:
            if str(zone) != "UTC":
                return str(zone)
        message = "The files name no local time zone, so days and hours are in UTC. Give the site's with --timezone."
        warnings.warn(message, DataWarning, stacklevel=2)
        return "UTC"

    def _charger_kw(self) -> float | None:
        settings = self.settings
        needs = self.log is not None or settings.power_limit_kw or settings.sell_price or settings.solar_kw
        if settings.charger_kw is None and needs:
            self.notes.append(f"Chargers are taken to give {DEFAULT_CHARGER_KW} kW. Set that with --charger-kw.")
            return DEFAULT_CHARGER_KW
        return settings.charger_kw

    def _paper_arrivals(self) -> tuple[int, Arrivals, None]:
        """The paper's distribution, with its stays, demands and idle times kept in hours."""
        self.notes.append("There is no log, so arrivals follow the paper's distribution.")
        per_hour = 60 // self.settings.slot_minutes
        distribution = Arrivals.uniform(0.7 / (0.7 + 0.3 * per_hour), 12 * per_hour, 9 * per_hour)
        return self.settings.n_chargers or 10, distribution, None

    def _fit_arrivals(self, log: pd.DataFrame) -> tuple[int, Arrivals, Any]:
        settings, site = self.settings, self.site
        log = localised(log, site.zone)
        log = log[self.span.holds(pd.DatetimeIndex(log["arrival"]), "sessions")]
        days = logged_days(log)
        days = days[days.day_of_week < 5] if settings.weekdays else days
        if days.empty:
            raise InputError("The log has no weekday. Drop --weekdays.")
        slots, longest = slots_of_days(days, site), int(settings.cap_hours / settings.slot_hours)
        room = Room(settings.n_chargers or charger_count(log), longest, longest)
        parked = park(log, slots, site, room)
        self.notes += [
            f"Arrivals: {len(parked.sessions):,} sessions and {parked.sessions['energy_kwh'].sum():,.0f} kWh at "
            f"{room.n_chargers} chargers, on {len(days):,} {'weekdays' if settings.weekdays else 'days'} from "
            f"{date_range_text(days)}.",
            *parked.notes,
        ]
        period = period_of(slots, site.slot_minutes)
        distribution = fit_arrivals(period, parked.lead_time, parked.demand, 1440 // site.slot_minutes)
        return room.n_chargers, distribution, logged_profile(log, parked.sessions, slots, site)

    def _max_active(self, n_chargers: int) -> int:
        limit = self.settings.power_limit_kw
        if limit is None:
            self.notes.append("The power limit is taken as half the chargers. Set it with --power-limit-kw.")
            return max(1, n_chargers // 2)
        return chargers_within(limit, self.site, n_chargers)

    def _fit_prices(self, max_active: int) -> tuple[Prices, pd.Series | None]:
        settings, solar = self.settings, None if self.solar is None else slot_means(self.solar, self.site)
        if self.prices is None:
            flat = (
                (settings.mean_cost or 0.5) if settings.adder is None else settings.adder / (settings.sell_price or 1)
            )
            self.notes.append(f"There are no prices, so power costs {flat:.0%} of the selling price at all times.")
            self.site = replace(self.site, price_offset=flat)
            if solar is None:
                return Prices.constant(flat), None
            by_slot = solar * 0
        else:
            by_slot = slot_means(self.prices, self.site)
            by_slot = by_slot[self.span.holds(by_slot.index, "prices")]
            self.price_note = (
                f"Prices: {len(by_slot):,} slots from {date_range_text(by_slot.index)}, "
                f"with a mean of {by_slot.mean():.5g}."
            )
            self.notes.append(self.price_note)
            self._set_tariff(by_slot, self.prices.attrs.get("unit"))
            if len(by_slot) * settings.slot_hours / 24 < 3 * settings.price_states:
                message = (
                    f"These are few days for {settings.price_states} price states. Add days or lower --price-states."
                )
                warnings.warn(message, DataWarning, stacklevel=2)
        if self.solar is not None:
            self._set_solar(solar, float(self.solar.max()), by_slot.index, max_active)
        costs = costs_of(by_slot, solar, self.site)
        return fit_price_chain(costs, settings.slot_minutes, settings.price_states), costs

    def _set_tariff(self, prices: pd.Series, unit: str | None) -> None:
        settings = self.settings
        if settings.sell_price is None:
            mean_cost = settings.mean_cost or DEFAULT_MEAN_COST
            if prices.mean() <= 0:
                raise InputError("The mean price is not above zero, so it sets no scale. Give --sell-price.")
            self.notes.append(
                f"With no --sell-price, costs are scaled to a mean of {mean_cost:g} of the selling price."
            )
            scale, offset = mean_cost / float(prices.mean()), 0.0
        elif unit in KWH_PER_UNIT:
            scale = 1 / KWH_PER_UNIT[unit] / settings.sell_price
            offset = (settings.adder or 0.0) / settings.sell_price
            mean = offset + scale * prices.mean()
            if not 0.01 < mean < 3:
                message = (
                    f"Power costs {mean:.3g} times the selling price on average. Are both per kWh or MWh as meant?"
                )
                warnings.warn(message, DataWarning, stacklevel=2)
        else:
            raise InputError(
                "The price file does not say whether its prices are per MWh or per kWh. Give --price-unit MWh or "
                f"--price-unit kWh (unit= in read_prices), or ct/kWh or p/kWh for cents or pence. The median is "
                f"{prices.median():g}."
            )
        self.site = replace(self.site, price_scale=scale, price_offset=offset, price_unit=unit)

    def _set_solar(self, solar: pd.Series, peak: float, slots: pd.DatetimeIndex, max_active: int) -> None:
        limit = max_active * (self.site.charger_kw or DEFAULT_CHARGER_KW)
        share, scale = fit_solar(solar, peak, self.site, (self.settings.solar_kw or 0.0) / limit)
        self.site = replace(self.site, solar_share=share, solar_scale=scale)
        matched = slots.isin(in_years(solar, slots[0].year, slots[-1].year).index).mean()
        self.notes.append(
            f"Solar covers {np.mean(share):.0%} of the {limit:g} kW limit on average. {matched:.0%} of the slots have "
            "a reading of their own, and the others take the mean for their time of day."
        )

    def _penalty(self, max_demand: int) -> Array:
        settings, unmet = self.settings, np.arange(max_demand + 1)
        if settings.penalty_per_kwh is None and settings.penalty_per_kwh2 is None:
            self.notes.append("The penalty is the paper's: 0.2 hours' sales for each squared hour of charge left.")
            return 0.2 * settings.slot_hours * unmet**2
        kwh = unmet * (self.site.kwh_per_slot or 1.0)
        money = (settings.penalty_per_kwh or 0.0) * kwh + (settings.penalty_per_kwh2 or 0.0) * kwh**2
        return money / (self.site.money_per_reward or 1.0)
