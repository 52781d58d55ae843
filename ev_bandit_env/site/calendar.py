"""A facility's clock and tariff on a run of slots. All of it is known in advance, so a policy may see all of it."""

import math

import numpy as np
import pandas as pd

from ev_bandit_env.site.facility import Facility
from ev_bandit_env.site.records.slots import DAY_MINUTES, SUNDAY, Slots
from ev_bandit_env.site.tariff.charges import charge_records
from ev_bandit_env.site.tariff.holidays import holidays_in
from ev_bandit_env.site.tariff.rules import Tariff
from ev_bandit_env.support.arrays import Array, records

OUTLOOK_DAYS = 9  # by which a calendar must outlast the last decision, so that a policy can look ahead

DATE = np.dtype(
    [
        ("month", np.int64),  # from 0
        ("month_end", np.int64),  # the first day of the next month
        ("month_days", np.int64),
        ("year_end", np.int64),
        ("year_days", np.int64),
    ]
)


class Calendar:
    """Covers the local dates `first` to `last`. Arrays are by slot unless they say otherwise."""

    def __init__(self, facility: Facility, first: pd.Timestamp, last: pd.Timestamp) -> None:
        tariff = facility.tariff
        self.slots = slots = Slots(first, last, facility.zone, facility.slot_minutes)
        self.days = _days_of(slots.dates)

        self.week_prices = tariff.slot_prices(slots.minutes)  # [month, slot of the week]
        self.tariff_minute = _tariff_minute(tariff, slots)
        self.tariff_price = self.week_prices[self.days["month"][slots.day], self.tariff_minute // slots.minutes]

        self.window_minutes = facility.window_minutes
        self.windows = tariff.windows(self.window_minutes)  # bool [month, window of the week, charge]
        self.charges = charge_records(tariff.demand)
        self.links_months = tariff.links_months

    @property
    def closing_slots(self) -> int:
        """Slots and demand windows end together once in this many slots."""
        return math.lcm(self.window_minutes, self.slots.minutes) // self.slots.minutes


def _tariff_minute(tariff: Tariff, slots: Slots) -> Array:
    """The minute of the week at which the tariff is looked up. A holiday's are Sunday's."""
    holidays = pd.DatetimeIndex(holidays_in(tariff.holidays, slots.dates.year))
    is_holiday = slots.dates.isin(holidays)[slots.day]
    return np.where(is_holiday, SUNDAY * DAY_MINUTES + slots.minute, slots.week_minute)


def _days_of(dates: pd.DatetimeIndex) -> Array:
    """DATE [day]"""
    next_day = np.arange(len(dates)) + 1
    year_days = 365 + np.asarray(dates.is_leap_year)
    return records(
        DATE,
        month=np.asarray(dates.month - 1),
        month_end=next_day + np.asarray(dates.days_in_month - dates.day),
        month_days=np.asarray(dates.days_in_month),
        year_end=next_day + year_days - np.asarray(dates.day_of_year),
        year_days=year_days,
    )
