"""Choosing the best M chargers in linear time. The projection and the index policies share it."""

from typing import Any

import numpy as np

from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined

CHARGER_BITS = 20  # holds scenario.MAX_CHARGERS
CHARGER_MASK = (1 << CHARGER_BITS) - 1


@inlined
def ticket(rank: int, charger: int) -> Any:
    """One integer that sorts by rank (lower is better) and then by charger number."""
    return (np.int64(rank) << CHARGER_BITS) | np.int64(charger)


@inlined
def laxity_rank(lead_time: int, demand: int) -> int:
    """Least laxity first, then the larger demand. Demands are below 1024."""
    return ((lead_time - demand + 1024) << 10) | (1023 - demand)


@inlined
def move_best_first(tickets: Array, count: int, keep: int) -> None:
    """Reorder tickets[:count] so that the `keep` lowest come first: quickselect, with no branch on the data."""
    low, high, noise = 0, count, 0
    while 0 < high - keep <= 3:  # with few to drop, taking out the worst is quicker
        high -= 1
        worst = tickets[np.uint64(high)]
        for i in range(high):
            worst, tickets[i] = max(worst, tickets[i]), min(worst, tickets[i])
        tickets[np.uint64(high)] = worst
    while low < keep < high:
        noise = (noise * 1103515245 + 12345) & 0x7FFFFFFF
        at = low + ((noise * (high - low)) >> 31)
        pivot, tickets[at] = tickets[at], tickets[high - 1]
        split = low
        for i in range(low, high - 1):
            item = tickets[np.uint64(i)]
            tickets[np.uint64(i)] = tickets[np.uint64(split)]
            tickets[np.uint64(split)] = item
            split += item < pivot
        tickets[high - 1] = tickets[split]
        tickets[split] = pivot
        if split < keep:
            low = split + 1
        else:
            high = split
