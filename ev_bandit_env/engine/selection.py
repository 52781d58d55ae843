"""Choosing the best M chargers in linear time. The projection and the index policies share it.

A "ticket" is a sort key: one integer that holds a rank in its high bits, and a charger's number in its low ones.
Kernels list tickets with no branch: they write each one at `tickets[count]`, and add 1 to `count` only to keep it.
"""

from typing import Any

import numpy as np

from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined

CHARGER_BITS = 20  # holds scenario.MAX_CHARGERS
CHARGER_MASK = (1 << CHARGER_BITS) - 1  # `ticket & CHARGER_MASK` is the charger
_SLOT_BITS = 10  # holds the largest lead time or demand, distributions.MAX_SLOTS
_SLOT_RANGE = 1 << _SLOT_BITS
_FEW_TO_DROP = 3  # up to this many, taking out the worst one by one is quicker than quickselect

# Pivots are picked by a linear congruential generator of 31 bits, so that no order of the tickets is slow.
_NOISE_MULTIPLIER = 1103515245
_NOISE_INCREMENT = 12345
_NOISE_BITS = 31
_NOISE_MASK = (1 << _NOISE_BITS) - 1


@inlined
def ticket(rank: int, charger: int) -> Any:
    """One integer that sorts by rank (lower is better) and then by charger number."""
    return (np.int64(rank) << CHARGER_BITS) | np.int64(charger)


@inlined
def laxity_rank(lead_time: int, demand: int) -> int:
    """A rank that puts the least laxity first, and then the larger demand."""
    shifted_laxity = lead_time - demand + _SLOT_RANGE  # never negative
    reversed_demand = _SLOT_RANGE - 1 - demand
    return (shifted_laxity << _SLOT_BITS) | reversed_demand


@inlined
def move_best_first(tickets: Array, count: int, keep: int) -> None:
    """Reorder tickets[:count] so that the `keep` lowest come first: quickselect, with no branch on the data."""
    low = 0  # tickets[low:high] are those still to be sorted into kept and dropped
    high = count
    noise = 0
    while 0 < high - keep <= _FEW_TO_DROP:
        high -= 1
        worst = tickets[np.uint64(high)]
        for i in range(high):
            worst, tickets[i] = max(worst, tickets[i]), min(worst, tickets[i])
        tickets[np.uint64(high)] = worst
    while low < keep < high:
        noise = (noise * _NOISE_MULTIPLIER + _NOISE_INCREMENT) & _NOISE_MASK
        at = low + ((noise * (high - low)) >> _NOISE_BITS)
        pivot = tickets[at]
        tickets[at] = tickets[high - 1]
        split = low  # Lomuto's partition: tickets[low:split] are below the pivot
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
