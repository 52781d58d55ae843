"""Which limits to try next for one policy, from how it did at those so far.

Profit rises with the limit and then falls, and service only rises. So the search halves the gaps beside the best.
"""

import numpy as np
import pandas as pd

from baselines.site.decision.choice import NEARLY_BEST, Aim, best_row

FIRST_SHARES = np.array([0.12, 0.25, 0.4, 0.6, 1])  # of the possible limits, for an ordinary load manager
STRIDE = 0.18  # from the best limit so far, as a share of its place among the possible ones
_BINDS = 0.99  # a peak of this share of a limit


def first_limits(possible: list[float], near: float | None) -> set[float]:
    """Spread over all that are possible, or `near` the best of an ordinary load manager and a stride above."""
    if near is None:
        return {possible[round(share * (len(possible) - 1))] for share in FIRST_SHARES}
    place = possible.index(near)
    above = place + _stride(place)
    return {near, possible[above if above < len(possible) else max(place - _stride(place), 0)]}


def _stride(place: int) -> int:
    return max(round(STRIDE * place), 2)


def next_limits(possible: list[float], rows: pd.DataFrame, aim: Aim, is_thorough: bool) -> set[float]:
    """`rows` has one for each limit tried, in rising order. Unless `is_thorough`, it stops once profit is level."""
    rows = rows.reset_index(drop=True)
    places = np.searchsorted(possible, rows["limit_kw"])
    best = best_row(rows, aim)
    at = int(best.name)
    is_thorough |= aim.share is not None

    def is_clearly_worse(row: int, margins: float) -> bool:
        margin = NEARLY_BEST * abs(best["profit"])
        return 0 <= row < len(rows) and best["profit"] - rows["profit"][row] > margins * margin

    found = set()
    for side in (-1, 1):
        if 0 <= at + side < len(rows):
            gap = abs(places[at + side] - places[at])
            if is_thorough or (gap > _stride(places[at]) / 2 and is_clearly_worse(at + side, margins=3)):
                found.add(places[at] + side * (gap // 2))
        elif side > 0 and best["peak_kw"] < _BINDS * best["limit_kw"]:
            continue  # it picks a lower peak by itself, and would at any higher limit
        elif is_thorough or is_clearly_worse(at - side, margins=1):
            found.add(min(max(places[at] + side * _stride(places[at]), 0), len(possible) - 1))
    return {possible[place] for place in found - set(places)}
