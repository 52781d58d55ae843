"""Signs in a finished series that its unit or its time zone is not the one that it was read in."""

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns.unit_names import PRICE_UNITS, Unit
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.spelling.zones import standard_time

_DEAR_KWH = 3.0  # a higher median price per kWh suggests cents, in currencies of about a dollar's size
_LARGE_CURRENCIES = (None, "$", "USD", "EUR", "GBP", "CHF", "AUD", "CAD", "NZD")

# The hours of solar noon in standard time, from the eastern edge of a zone to the west of Spain.
_EARLIEST_NOON = 11.0
_LATEST_NOON = 14.0
# A series with fewer different hours of the day, or a shorter one, does not show where its noon is.
_FEWEST_HOURS_OF_DAY = 8
_SHORTEST_SERIES = pd.Timedelta(hours=22)


def check_price_scale(prices: pd.Series, unit: Unit, request: Request) -> None:
    if unit.name == "kWh" and unit.currency in _LARGE_CURRENCIES and prices.median() > _DEAR_KWH:
        request.report.warn(
            f"The median price is {prices.median():g} per kWh, which is dear. {request.option('unit')} takes "
            f"{PRICE_UNITS}, or a currency as in 'JPY/kWh'."
        )


def check_noon(solar: pd.Series, interval_seconds: int, request: Request) -> None:
    """The sun keeps local time, so output that is centred far from noon shows stamps read on the wrong clock."""
    zone = solar.index.tz
    middles = solar.index.tz_convert(standard_time(zone)) + pd.Timedelta(seconds=interval_seconds / 2)
    hours = (middles.hour + middles.minute / 60).to_numpy()
    shows_a_day = len(np.unique(hours // 1)) >= _FEWEST_HOURS_OF_DAY and middles[-1] - middles[0] >= _SHORTEST_SERIES
    if str(zone) == "UTC" or not shows_a_day:
        return

    # The circular mean: each time of day is a direction on a 24-hour dial, weighted by its mean output.
    by_hour = solar.clip(lower=0).groupby(hours).mean()
    resultant = (by_hour * np.exp(2j * np.pi * by_hour.index / 24)).sum()
    centre = np.angle(resultant) * 12 / np.pi % 24
    has_clear_peak = abs(resultant) > by_hour.sum() / 2
    if has_clear_peak and not _EARLIEST_NOON <= centre <= _LATEST_NOON:
        request.report.warn(
            f"The output is centred on {int(centre):02}:{int(centre % 1 * 60):02} standard time in {zone}, far from "
            "noon. Unless the panels face east or west, the stamps keep another clock, often UTC: give its zone to "
            f"{request.own_option('timezone')}."
        )
