"""A site's series in the units that its bill uses: money and kg per kWh, and kW."""

import pandas as pd

from ev_bandit_env.data.fitting.costs import KWH_PER_UNIT, same_currency
from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.data.reading.series.carbon import kg_per_kwh
from ev_bandit_env.data.reading.series.meters import in_kw
from ev_bandit_env.site.records.series import interval_minutes
from ev_bandit_env.support.errors import InputError, finite_number


def per_kwh(prices: pd.Series, currency: str | None, report: Report) -> pd.Series:
    if prices.attrs.get("unit") not in KWH_PER_UNIT:
        raise InputError(
            'The prices do not say whether they are per MWh or per kWh. Give unit = "MWh" or "kWh" under [prices], or '
            'to read_prices. For a Series of your own, set prices.attrs["unit"].'
        )
    if not same_currency(prices.attrs.get("currency"), currency):
        report.warn(f"The prices are in {prices.attrs['currency']} and the site in {currency}. None is converted.")
    return prices / KWH_PER_UNIT[prices.attrs["unit"]]


def as_kw(name: str, series: pd.Series, peak_kw: float | None = None) -> pd.Series:
    """With `peak_kw`, the series is scaled to that peak, whatever its unit."""
    if peak_kw is not None:
        if series.max() <= 0:
            raise InputError(f"The {name} series is never above zero. Choose another column under [{name}].")
        return series * (finite_number(f"{name}.kw", peak_kw, positive=True) / series.max())
    if series.attrs.get("unit") is None:
        fix = "Give the plant's peak output, as kw = 30 under [solar]" if name == "solar" else "Read it with read_load"
        raise InputError(f"The {name} series names no unit. {fix}.")
    one_unit = pd.DataFrame({"value": [1.0], "length": 60 * interval_minutes(series)})
    kw_per_unit = float(in_kw(one_unit, series.attrs["unit"])["value"].iloc[0])
    return series * kw_per_unit


def as_kg_per_kwh(carbon: pd.Series) -> pd.Series:
    if carbon.attrs.get("unit") is None:
        raise InputError('The carbon series names no unit. Read it with read_carbon, as with unit="g/kWh".')
    if carbon.min() < 0:
        raise InputError(f"The carbon intensity is negative at {carbon.idxmin()}. Read it with read_carbon.")
    return carbon * kg_per_kwh(carbon.attrs["unit"], "The carbon series' unit")
