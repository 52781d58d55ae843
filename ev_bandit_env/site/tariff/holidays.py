"""The days that a tariff bills as Sundays."""

import datetime as dt
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from ev_bandit_env.support.errors import InputError

Holidays = str | tuple[dt.date, ...]  # a region's code, or dates
NERC = "NERC"  # the North American Electric Reliability Corporation
_NERC_NAMES = ("New Year", "Memorial", "Independence", "Labor", "Thanksgiving", "Christmas Day")
_USAGE = 'a country\'s code such as "NL", one with its region such as "DE-BY", "NERC", or a list of dates'


def checked_holidays(given: Any) -> Holidays:
    if isinstance(given, str) and not given[:1].isdigit():
        region = given.strip().upper()
        _of_region(region, years=[])
        return region
    listed = given if isinstance(given, list | tuple) else [given]
    return tuple(sorted({_date(each) for each in listed}))


def holidays_in(holidays: Holidays, years: Iterable[int]) -> list[dt.date]:
    """A region's are its public holidays, with the weekdays on which those of a weekend are observed."""
    wanted = sorted(set(map(int, years)))
    if isinstance(holidays, str):
        return _of_region(holidays, wanted)
    return [date for date in holidays if date.year in wanted]


def _of_region(region: str, years: list[int]) -> list[dt.date]:
    from holidays import country_holidays

    if region == NERC:
        return _nerc(years)
    country, _, subdivision = region.partition("-")
    try:
        calendar = country_holidays(country)
    except (NotImplementedError, TypeError):
        raise InputError(f"tariff.holidays must be {_USAGE}, not {region!r:.60}.") from None
    codes = {code.upper(): code for code in calendar.subdivisions}
    if subdivision and subdivision not in codes:
        raise InputError(
            f"tariff.holidays: {country} has no region {subdivision!r:.40}. It has {', '.join(codes) or 'none'}."
        )
    return sorted(country_holidays(country, subdiv=codes.get(subdivision), years=years))


def _nerc(years: list[int]) -> list[dt.date]:
    """The six off-peak days of North American utilities. Only one that falls on a Sunday moves, to Monday."""
    from holidays import country_holidays

    federal = country_holidays("US", years=years, observed=False, language="en_US")
    dates = [date for name in _NERC_NAMES for date in federal.get_named(name, lookup="istartswith")]
    return sorted(date + dt.timedelta(days=date.isoweekday() == 7) for date in dates)


def _date(given: Any) -> dt.date:
    if isinstance(given, dt.datetime):
        return given.date()
    if isinstance(given, dt.date):
        return given
    with suppress(TypeError, ValueError):
        return dt.date.fromisoformat(given)
    raise InputError(f'tariff.holidays must be {_USAGE} such as ["2025-12-25"], but holds {given!r:.60}.')
