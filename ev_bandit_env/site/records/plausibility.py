"""Settings that are valid, but more likely a slip than meant."""

import pandas as pd

from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.site.records.slots import SLOT_MINUTES

MOST_KW = 1000  # of a charger
LOWEST_PRICE = 1 / 50  # of power on average, as a share of what a delivered kWh is worth
HIGHEST_PRICE = 20
ENOUGH_SESSIONS = 50  # to say what the usual stay is
FEWEST_SLOTS = 3  # in the usual stay


def has_short_stays(log: pd.DataFrame, slot_minutes: int) -> bool:
    """Whether the usual stay is under three slots, though shorter slots are to be had."""
    if slot_minutes <= min(SLOT_MINUTES) or len(log) < ENOUGH_SESSIONS:
        return False
    usual_stay = (log["departure"] - log["arrival"]).median()
    return bool(usual_stay < pd.Timedelta(minutes=FEWEST_SLOTS * slot_minutes))


def check_plausible(
    log: pd.DataFrame, slot_minutes: int, kw: float, price: float, worth: float, report: Report
) -> None:
    """`kw` is the strongest charger's, and `price` the mean price of power."""
    if has_short_stays(log, slot_minutes):
        report.warn("Most stays last under three slots, so rounding them bends the result. Lower slot_minutes.")
    if kw > MOST_KW:
        report.warn(f"A charger gives {kw:,.0f} kW. Are chargers.kw and the log's energy in kW and kWh?")
    if price > 0 and not LOWEST_PRICE < price / worth < HIGHEST_PRICE:
        report.warn(
            f"Power costs {price:.3g} a kWh on average, and sell_price and unmet_penalty add up to {worth:g}. Are all "
            "of them per kWh, and in the same money rather than in cents?"
        )
