"""Settings that are valid, but more likely a slip than meant."""

import pandas as pd

from ev_bandit_env.data.reading.common.notes import Report

MOST_KW = 1000
PRICE_RATIOS = (1 / 50, 20)  # of the mean price of power to what a delivered kWh is worth
ENOUGH_SESSIONS = 50


def has_short_stays(log: pd.DataFrame, slot_minutes: int) -> bool:
    """Whether the usual stay is under three slots, though shorter slots are to be had."""
    usual = (log["departure"] - log["arrival"]).median()
    return bool(slot_minutes > 5 and len(log) >= ENOUGH_SESSIONS and usual < pd.Timedelta(minutes=3 * slot_minutes))


def check_plausible(
    log: pd.DataFrame, slot_minutes: int, kw: float, price: float, worth: float, report: Report
) -> None:
    """`kw` is the strongest charger's, and `price` the mean price of power."""
    if has_short_stays(log, slot_minutes):
        report.warn("Most stays last under three slots, so rounding them bends the result. Lower slot_minutes.")
    if kw > MOST_KW:
        report.warn(f"A charger gives {kw:,.0f} kW. Are chargers.kw and the log's energy in kW and kWh?")
    if price > 0 and not PRICE_RATIOS[0] < price / worth < PRICE_RATIOS[1]:
        report.warn(
            f"Power costs {price:.3g} a kWh on average, and sell_price and unmet_penalty add up to {worth:g}. Are all "
            "of them per kWh, and in the same money rather than in cents?"
        )
