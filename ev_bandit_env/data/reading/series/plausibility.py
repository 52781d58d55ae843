"""Signs in a finished series that its unit or its time zone is not the one that it was read in."""

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns.unit_names import PRICE_UNITS, Unit
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.spelling.zones import standard_time

_DEAR_KWH = 3.0
_LARGE_CURRENCIES = (None, "$", "USD", "EUR", "GBP", "CHF", "AUD", "CAD", "NZD")
_NOON_HOURS = (11.0, 14.0)  # in standard time, from the eastern edge of a zone to the west of Spain


def check_price_scale(prices: pd.Series, unit: Unit, request: Request) -> None:
    if unit.name == "kWh" and unit.currency in _LARGE_CURRENCIES and prices.median() > _DEAR_KWH:
        request.report.warn(
            f"The median price is {prices.median():g} per kWh, which is dear. {request.option('unit')} takes "
            f"{PRICE_UNITS}, or a currency as in 'JPY/kWh'."
        )


def check_noon(solar: pd.Series, interval_seconds: int, request: Request) -> None:
    """The sun keeps local time, so output that is centred far from noon shows stamps read on the wrong clock."""
    zone, output = solar.index.tz, solar.clip(lower=0)
    middles = solar.index.tz_convert(standard_time(zone)) + pd.Timedelta(seconds=interval_seconds / 2)
    hours = (middles.hour + middles.minute / 60).to_numpy()
    if str(zone) == "UTC" or len(np.unique(hours // 1)) < 8 or middles[-1] - middles[0] < pd.Timedelta(hours=22):
        return
    by_hour = output.groupby(hours).mean()
    pull = (by_hour * np.exp(2j * np.pi * by_hour.index / 24)).sum()
    centre = np.angle(pull) * 12 / np.pi % 24
    if abs(pull) > by_hour.sum() / 2 and not _NOON_HOURS[0] <= centre <= _NOON_HOURS[1]:
        request.report.warn(
            f"The output is centred on {int(centre):02}:{int(centre % 1 * 60):02} standard time in {zone}, far from "
            "noon. Unless the panels face east or west, the stamps keep another clock, often UTC: give its zone to "
            f"{request.own_option('timezone')}."
        )
