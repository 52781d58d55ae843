"""Which limits to try next for one policy, from how it did at those so far.

Profit rises with the limit and then falls, and service only rises. So the search halves the gaps beside the best.
"""

import numpy as np
import pandas as pd

from baselines.site.decision.choice import NEARLY_BEST, Aim, best_row

FIRST_SHARES = np.array([0.25, 0.4, 0.6, 1])  # of the possible limits
STRIDE = 0.18  # from the best limit so far, as a share of its place among the possible ones
_LEVEL = 3 * NEARLY_BEST  # profits that differ by less than this share are level
_BINDS = 0.99  # a peak of this share of a limit


def spread_limits(possible: list[float]) -> set[float]:
    """The first to try for an ordinary load manager."""
    return {possible[round(share * (len(possible) - 1))] for share in FIRST_SHARES}


def limits_near(possible: list[float], ordinary_kw: float, picks_its_peak: bool) -> set[float]:
    """The first two to try for another policy. One that keeps its own peak down can make use of a higher limit."""
    place = possible.index(ordinary_kw)
    if picks_its_peak:
        place += _stride(place)
    upper = min(place + _stride(place), len(possible) - 1)
    return {possible[upper], possible[min(place, max(upper - _stride(place), 0))]}


def _stride(place: int) -> int:
    return max(round(STRIDE * place), 2)


def next_limits(possible: list[float], rows: pd.DataFrame, aim: Aim, is_thorough: bool) -> set[float]:
    """`rows` has one for each limit tried, in rising order. Unless `is_thorough`, it stops once profit is level."""
    rows = rows.reset_index(drop=True)
    tried = np.searchsorted(possible, rows["limit_kw"])
    binds = rows["peak_kw"] >= _BINDS * rows["limit_kw"]
    places = np.where(binds, tried, np.searchsorted(possible, rows["peak_kw"]))  # all limits above a peak are alike
    best = best_row(rows, aim)
    at = int(best.name)
    is_thorough |= aim.share is not None

    def is_worse(row: int, by: float) -> bool:
        return 0 <= row < len(rows) and best["profit"] - rows["profit"][row] > by * abs(best["profit"])

    found = {places[at]}
    for side in (-1, 1):
        if 0 <= at + side < len(rows):
            gap = max(side * (places[at + side] - places[at]), 0)
            if is_thorough or (gap > _stride(places[at]) / 2 and is_worse(at + side, by=_LEVEL)):
                found.add(places[at] + side * (gap // 2))
        elif side > 0 and binds[at] and (is_thorough or is_worse(at - 1, by=NEARLY_BEST)):
            found.add(min(places[at] + _stride(places[at]), len(possible) - 1))
        elif side < 0 and (is_thorough or not binds[at] or is_worse(at + 1, by=_LEVEL)):
            found.add(max(places[at] - _stride(places[at]), 0))
    return {possible[place] for place in found - set(tried)}
