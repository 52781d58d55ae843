"""`fit_scenario`: a scenario from a site's prices, its charging log, or both."""

from dataclasses import fields, replace
from inspect import signature
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import (
    DateRange,
    date_range_text,
    in_years,
    period_of,
    slot_means,
    slots_of_days,
    slots_per_day,
    weekdays_among,
)
from ev_bandit_env.data.fitting.arrivals import fit_arrivals
from ev_bandit_env.data.fitting.costs import KWH_PER_UNIT, costs_of, fit_solar
from ev_bandit_env.data.fitting.fit_report import Fit
from ev_bandit_env.data.fitting.fit_settings import FitSettings
from ev_bandit_env.data.fitting.inputs import as_series, as_sessions, localised
from ev_bandit_env.data.fitting.parking import Capacity, charger_count, logged_days, park
from ev_bandit_env.data.fitting.price_chain import fit_price_chain
from ev_bandit_env.data.fitting.profiles import Profile, logged_profile
from ev_bandit_env.data.reading import DataWarning, read_prices, read_sessions, read_solar
from ev_bandit_env.data.reading.spelling.zones import site_zone
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.scenario.distributions import Arrivals, Prices
from ev_bandit_env.scenario.units import SiteUnits, chargers_within
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, check_keys, warn_caller

DEFAULT_CHARGER_KW = 6.6
DEFAULT_MEAN_COST = 0.8  # as a share of the selling price
_DEFAULT_FLAT_COST = 0.5  # the same, where there are no prices

# The paper's model, which has slots of an hour. It fills in whatever the files and the settings leave open.
_PAPER_CHARGERS = 10
_PAPER_ARRIVAL_CHANCE = 0.7  # that a free charger gets an EV
_PAPER_IDLE_CHANCE = 0.3  # that it gets none
_PAPER_LONGEST_STAY_HOURS = 12
_PAPER_LARGEST_DEMAND_HOURS = 9
_PAPER_DISCOUNT = 0.999
_PAPER_PENALTY = 0.2  # hours' sales, for each squared hour of charge left

_FEWEST_DAYS_PER_STATE = 3  # with fewer, a state's cost and moves rest on a day or two, and the fit warns
_LOWEST_LIKELY_COST = 0.01  # a mean cost outside these shares of the selling price suggests a wrong unit
_HIGHEST_LIKELY_COST = 3
_SLOW_WHITTLE_WORK = 4e11  # periods * (states * demand * stay)², which is about two minutes: 5.8e10 takes 17 s

MONEY_CAVEAT = (
    "Money from this scenario leaves out demand charges, and assumes that each EV's true departure is known. "
    "For a real site's bill, use ev-bandit backtest: see docs/site.md."
)
_READER_OPTIONS = {name for read in (read_prices, read_sessions) for name in signature(read).parameters} - {"timezone"}


def fit_scenario(prices: Any = None, sessions: Any = None, *, solar: Any = None, **settings: Any) -> Fit:
    """Fit a scenario to a site's prices, its charging log, or both.

    Args:
        prices: A path or a list of paths, or the Series that `read_prices` returns. Without it, the cost is constant.
        sessions: A charging log: a path or a list of paths, or the DataFrame that `read_sessions` returns. Without
            it, arrivals follow the paper's distribution.
        solar: Solar output in any unit: a path or a list of paths, or the Series that `read_solar` returns. It needs
            the setting `solar_kw`.
        **settings: The fields of `FitSettings`, such as `timezone`, `charger_kw` and `sell_price`.

    Returns:
        The fit. It has the `.scenario`, and for checking that, `.notes`, `.table` and `.plot()`.

    Raises:
        InputError: A file or a setting cannot be used. If a file needs a reader's option, read it first, and pass
            the result.

    Example:
        >>> from ev_bandit_env.data import fit_scenario, write_sample_files
        >>> prices, log = write_sample_files()
        >>> fit = fit_scenario(prices, log, timezone="Europe/Berlin", charger_kw=7.4, power_limit_kw=30)
        >>> fit.scenario.n_chargers, fit.scenario.max_active
        (12, 4)
    """
    misplaced = _READER_OPTIONS & set(settings)
    if misplaced:
        raise InputError(
            f"{min(misplaced)}= is a reader's option. Call read_prices or read_sessions with it, and fit the result."
        )
    check_keys("fit setting", settings, [], [field.name for field in fields(FitSettings)])
    chosen = FitSettings(**settings)
    if prices is None and sessions is None:
        raise InputError("There is nothing to fit. Give prices (--prices), a charging log (--sessions) or both.")
    if (solar is None) != (chosen.solar_kw is None):
        raise InputError("Give the solar series (--solar) and the plant's size (--solar-kw) together.")
    log = as_sessions(sessions, chosen.timezone)
    price_series = as_series(prices, read_prices, chosen.timezone)
    solar_series = as_series(solar, read_solar, chosen.timezone)
    return _Fitter(chosen, price_series, log, solar_series).fit()


class _FittedLot(NamedTuple):
    """The chargers and what comes to them."""

    n_chargers: int
    arrivals: Arrivals
    logged: Profile | None  # how the log used them, if there is one


class _Fitter:
    """Holds what the steps of one fit share: the site as it takes shape, and the notes."""

    def __init__(
        self, settings: FitSettings, prices: pd.Series | None, log: pd.DataFrame | None, solar: pd.Series | None
    ) -> None:
        self.settings = settings
        self.prices = prices
        self.log = log
        self.solar = solar
        self.span = DateRange(settings.start, settings.end)
        self.notes: list[str] = []
        self.price_note = ""
        file_currency = None if prices is None else prices.attrs.get("currency")
        self.site = SiteUnits(
            slot_minutes=settings.slot_minutes,
            timezone=self._timezone(),
            charger_kw=self._charger_kw(),
            sell_price=settings.sell_price,
            currency=settings.currency or file_currency,
            weekdays=settings.weekdays,
        )

    def fit(self) -> Fit:
        settings = self.settings
        lot = self._paper_lot() if self.log is None else self._fit_lot(self.log)
        max_active = self._max_active(lot.n_chargers)
        chain, costs = self._fit_prices(max_active)
        discount = _PAPER_DISCOUNT**settings.slot_hours if settings.discount is None else settings.discount
        max_demand = lot.arrivals.pmf.shape[2] - 1
        scenario = Scenario(
            n_chargers=lot.n_chargers,
            max_active=max_active,
            discount=discount,
            penalty=self._penalty(max_demand),
            prices=chain,
            arrivals=(lot.arrivals,),
            name=settings.name,
            source=settings.source,
            site=self.site,
        )

        if settings.sell_price is not None:
            self.notes.append(MONEY_CAVEAT)
        self.notes.append(f"Days and hours are those of {self.site.timezone}.")
        states_per_period = scenario.n_price_states * scenario.max_demand * scenario.max_lead_time
        if scenario.n_periods * states_per_period**2 > _SLOW_WHITTLE_WORK:
            self.notes.append("The Whittle table will take minutes. A lower --cap-hours or --price-states shortens it.")
        return Fit(scenario, self.notes, _logged=lot.logged, _costs=costs, price_note=self.price_note)

    def _timezone(self) -> str:
        """The zone in the settings, or else the log's, or else that of the prices."""
        if self.settings.timezone is not None:
            return str(site_zone(self.settings.timezone))
        zones = []
        if self.log is not None:
            zones.append(self.log["arrival"].dt.tz)
        if self.prices is not None:
            zones.append(self.prices.index.tz)
        for zone in zones:
            if str(zone) != "UTC":
                return str(zone)
        message = "The files name no local time zone, so days and hours are in UTC. Give the site's with --timezone."
        warn_caller(message, DataWarning)
        return "UTC"

    def _charger_kw(self) -> float | None:
        settings = self.settings
        is_needed = self.log is not None or settings.power_limit_kw or settings.sell_price or settings.solar_kw
        if settings.charger_kw is None and is_needed:
            self.notes.append(f"Chargers are taken to give {DEFAULT_CHARGER_KW} kW. Set that with --charger-kw.")
            return DEFAULT_CHARGER_KW
        return settings.charger_kw

    def _paper_lot(self) -> _FittedLot:
        """The paper's distribution, with its stays, demands and idle times kept in hours."""
        self.notes.append("There is no log, so arrivals follow the paper's distribution.")
        slots_per_hour = 60 // self.settings.slot_minutes
        # A charger idles for (1 - p) / p slots on average. This p keeps that as many hours as in the paper.
        probability = _PAPER_ARRIVAL_CHANCE / (_PAPER_ARRIVAL_CHANCE + _PAPER_IDLE_CHANCE * slots_per_hour)
        arrivals = Arrivals.uniform(
            probability,
            max_lead_time=_PAPER_LONGEST_STAY_HOURS * slots_per_hour,
            max_demand=_PAPER_LARGEST_DEMAND_HOURS * slots_per_hour,
        )
        return _FittedLot(self.settings.n_chargers or _PAPER_CHARGERS, arrivals, logged=None)

    def _fit_lot(self, log: pd.DataFrame) -> _FittedLot:
        settings = self.settings
        site = self.site
        log = localised(log, site.zone)
        log = log[self.span.holds(pd.DatetimeIndex(log["arrival"]), "sessions")]
        days = logged_days(log)
        if settings.weekdays:
            days = weekdays_among(days)
        if days.empty:
            raise InputError("The log has no weekday. Drop --weekdays.")

        slots = slots_of_days(days, site)
        n_chargers = settings.n_chargers or charger_count(log)
        cap_slots = int(settings.cap_hours / settings.slot_hours)
        parked = park(log, slots, site, Capacity(n_chargers, max_lead_time=cap_slots, max_demand=cap_slots))
        kind_of_day = "weekdays" if settings.weekdays else "days"
        self.notes.append(
            f"Arrivals: {len(parked.sessions):,} sessions and {parked.sessions['energy_kwh'].sum():,.0f} kWh at "
            f"{n_chargers} chargers, on {len(days):,} {kind_of_day} from {date_range_text(days)}."
        )
        self.notes += parked.notes

        period = period_of(slots, site.slot_minutes)
        arrivals = fit_arrivals(period, parked.lead_time, parked.demand, slots_per_day(site.slot_minutes))
        return _FittedLot(n_chargers, arrivals, logged=logged_profile(log, parked.sessions, slots, site))

    def _max_active(self, n_chargers: int) -> int:
        limit_kw = self.settings.power_limit_kw
        if limit_kw is None:
            self.notes.append("The power limit is taken as half the chargers. Set it with --power-limit-kw.")
            return max(1, n_chargers // 2)
        return chargers_within(limit_kw, self.site, n_chargers)

    def _fit_prices(self, max_active: int) -> tuple[Prices, pd.Series | None]:
        """The chain of costs, and the cost in each slot that it was fitted to, if costs vary."""
        solar = None if self.solar is None else slot_means(self.solar, self.site)
        if self.prices is None:
            self._set_flat_cost()
            if solar is None:
                return Prices.constant(self.site.price_offset), None
            prices = solar * 0  # The flat cost is all in the offset, and only the sun varies it.
        else:
            prices = self._prices_by_slot(self.prices)
            self._set_tariff(prices, self.prices.attrs.get("unit"))
            self._warn_of_few_days(len(prices))
        if self.solar is not None:
            self._set_solar(solar, float(self.solar.max()), prices.index, max_active)
        costs = costs_of(prices, solar, self.site)
        return fit_price_chain(costs, self.settings.slot_minutes, self.settings.price_states), costs

    def _set_flat_cost(self) -> None:
        settings = self.settings
        if settings.adder is None:
            cost = settings.mean_cost or _DEFAULT_FLAT_COST
        else:
            cost = settings.adder / (settings.sell_price or 1)
        self.notes.append(f"There are no prices, so power costs {cost:.0%} of the selling price at all times.")
        self.site = replace(self.site, price_offset=cost)

    def _prices_by_slot(self, recorded: pd.Series) -> pd.Series:
        prices = slot_means(recorded, self.site)
        prices = prices[self.span.holds(prices.index, "prices")]
        self.price_note = (
            f"Prices: {len(prices):,} slots from {date_range_text(prices.index)}, with a mean of {prices.mean():.5g}."
        )
        self.notes.append(self.price_note)
        return prices

    def _warn_of_few_days(self, n_slots: int) -> None:
        states = self.settings.price_states
        days = n_slots * self.settings.slot_hours / 24
        if days < _FEWEST_DAYS_PER_STATE * states:
            message = f"These are few days for {states} price states. Add days or lower --price-states."
            warn_caller(message, DataWarning)

    def _set_tariff(self, prices: pd.Series, unit: str | None) -> None:
        """Set how a price becomes a cost: cost = offset + scale * price, as a share of the selling price."""
        settings = self.settings
        if settings.sell_price is None:
            mean_cost = settings.mean_cost or DEFAULT_MEAN_COST
            if prices.mean() <= 0:
                raise InputError("The mean price is not above zero, so it sets no scale. Give --sell-price.")
            self.notes.append(
                f"With no --sell-price, costs are scaled to a mean of {mean_cost:g} of the selling price."
            )
            scale = mean_cost / float(prices.mean())
            offset = 0.0
        elif unit in KWH_PER_UNIT:
            scale = 1 / KWH_PER_UNIT[unit] / settings.sell_price
            offset = (settings.adder or 0.0) / settings.sell_price
            mean_cost = offset + scale * prices.mean()
            if not _LOWEST_LIKELY_COST < mean_cost < _HIGHEST_LIKELY_COST:
                message = (
                    f"Power costs {mean_cost:.3g} times the selling price on average. Are both per kWh or MWh as meant?"
                )
                warn_caller(message, DataWarning)
        else:
            raise InputError(
                "The price file does not say whether its prices are per MWh or per kWh. Give --price-unit MWh or "
                f"--price-unit kWh (unit= in read_prices), or ct/kWh or p/kWh for cents or pence. The median is "
                f"{prices.median():g}."
            )
        self.site = replace(self.site, price_scale=scale, price_offset=offset, price_unit=unit)

    def _set_solar(self, solar: pd.Series, peak: float, slots: pd.DatetimeIndex, max_active: int) -> None:
        limit_kw = max_active * (self.site.charger_kw or DEFAULT_CHARGER_KW)
        plant_over_limit = (self.settings.solar_kw or 0.0) / limit_kw
        share, scale = fit_solar(solar, peak, self.site, plant_over_limit)
        self.site = replace(self.site, solar_share=share, solar_scale=scale)
        readings = in_years(solar, slots[0].year, slots[-1].year)
        share_with_reading = slots.isin(readings.index).mean()
        self.notes.append(
            f"Solar covers {np.mean(share):.0%} of the {limit_kw:g} kW limit on average. {share_with_reading:.0%} of "
            "the slots have a reading of their own, and the others take the mean for their time of day."
        )

    def _penalty(self, max_demand: int) -> Array:
        """[slots of charge left]: the penalty, in units of what one slot of charge sells for."""
        settings = self.settings
        unmet_slots = np.arange(max_demand + 1)
        if settings.penalty_per_kwh is None and settings.penalty_per_kwh2 is None:
            self.notes.append("The penalty is the paper's: 0.2 hours' sales for each squared hour of charge left.")
            # With slots of h hours, 0.2 (slots * h)² hours' sales are 0.2 h slots² slots' sales.
            return _PAPER_PENALTY * settings.slot_hours * unmet_slots**2
        unmet_kwh = unmet_slots * (self.site.kwh_per_slot or 1.0)
        linear = (settings.penalty_per_kwh or 0.0) * unmet_kwh
        quadratic = (settings.penalty_per_kwh2 or 0.0) * unmet_kwh**2
        return (linear + quadratic) / (self.site.money_per_reward or 1.0)
