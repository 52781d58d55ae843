"""From recorded prices and sunshine to the model's cost. The fit and a replay share this one rule."""

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import in_years, period_of, slots_per_day
from ev_bandit_env.scenario.units import SiteUnits
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError

KWH_PER_UNIT = {"kWh": 1.0, "MWh": 1000.0}
_DOLLARS = {"USD", "AUD", "CAD", "NZD"}


def same_currency(one: str | None, other: str | None) -> bool:
    """Whether two labels may name the same money. A missing one fits any, and "$" any dollar."""
    named = {one, other} - {None}
    if len(named) < 2:
        return True
    return "$" in named and bool(named & _DOLLARS)


def costs_of(prices: pd.Series, solar: pd.Series | None, site: SiteUnits) -> pd.Series:
    """cost = (price_offset + price_scale * price) * (1 - solar share), as a share of the selling price.

    Both series have one value a slot, and prices are in the site's unit.
    """
    grid = site.price_offset + (site.price_scale or 0.0) * prices
    return grid * (1 - _solar_share(prices.index, solar, site))


def _solar_share(slots: pd.DatetimeIndex, solar: pd.Series | None, site: SiteUnits) -> Array:
    """The recorded share in slots that have one, and the typical share for the time of day in the others."""
    if site.solar_share is None:
        return np.zeros(len(slots))
    typical = np.array(site.solar_share)[period_of(slots, site.slot_minutes)]
    if solar is None or site.solar_scale is None:
        return typical
    solar = in_years(solar, slots[0].year, slots[-1].year)
    recorded = (solar * site.solar_scale).clip(0, 1).reindex(slots).to_numpy()
    return np.where(np.isnan(recorded), typical, recorded)


def fit_solar(
    solar: pd.Series, peak: float, site: SiteUnits, plant_over_limit: float
) -> tuple[tuple[float, ...], float]:
    """The site's `solar_share` and `solar_scale`, from a series with one value a slot.

    `peak` is the value that stands for the plant's full output, and `plant_over_limit` is that output as a share of
    the power limit.
    """
    if peak <= 0:
        raise InputError("The solar series is never above zero. Choose another with --solar-column or --solar-where.")
    scale = plant_over_limit / peak
    share = (solar * scale).clip(0, 1)
    typical = share.groupby(period_of(share.index, site.slot_minutes)).mean()
    typical = typical.reindex(range(slots_per_day(site.slot_minutes)), fill_value=0.0)
    return tuple(typical), scale
