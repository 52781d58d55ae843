"""From recorded prices and sunshine to the model's cost. The fit and a replay share this one rule."""

import numpy as np
import pandas as pd

from ev_bandit_env.arrays import Array
from ev_bandit_env.data.clock import period_of, slot_means
from ev_bandit_env.errors import InputError
from ev_bandit_env.site import Site

KWH_PER_UNIT = {"kWh": 1.0, "MWh": 1000.0}


def costs_of(prices: pd.Series, solar: pd.Series | None, site: Site) -> pd.Series:
    """`prices` has one value a slot, in the site's unit. Solar makes its share of the power free."""
    grid = site.price_offset + (site.price_scale or 0.0) * prices
    return grid * (1 - _solar_share(prices.index, solar, site))


def _solar_share(slots: pd.DatetimeIndex, solar: pd.Series | None, site: Site) -> Array:
    """The recorded share in slots that have one, and the typical share for the time of day in the others."""
    if site.solar_share is None:
        return np.zeros(len(slots))
    typical = np.array(site.solar_share)[period_of(slots, site.slot_minutes)]
    if solar is None or site.solar_scale is None:
        return typical
    recorded = _recorded_share(solar, site, site.solar_scale).reindex(slots).to_numpy()
    return np.where(np.isnan(recorded), typical, recorded)


def _recorded_share(solar: pd.Series, site: Site, scale: float) -> pd.Series:
    return (slot_means(solar.tz_convert(site.zone), site.slot_minutes) * scale).clip(0, 1)


def fit_solar(solar: pd.Series, site: Site, plant_over_limit: float) -> tuple[tuple[float, ...], float]:
    """The site's `solar_share` and `solar_scale`, taking the series' peak as the plant's full output."""
    if solar.max() <= 0:
        raise InputError("The solar series is never above zero. Choose another with --solar-column or --solar-where.")
    scale = plant_over_limit / float(solar.max())
    share = _recorded_share(solar, site, scale)
    typical = share.groupby(period_of(share.index, site.slot_minutes)).mean()
    return tuple(typical.reindex(range(1440 // site.slot_minutes), fill_value=0.0)), scale
