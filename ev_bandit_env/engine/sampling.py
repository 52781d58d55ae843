"""Random draws as pure functions of (seed, episode, slot, charger), so that no action can disturb them.

A "key" is 64 random bits. `fork` makes a key for each part of a draw's address in turn, and `draw` spends the last.
"""

from typing import Any

import numpy as np

from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import inlined, kernel, wraps_around

PRICE, ARRIVAL, PROJECTION = range(3)  # independent streams within a slot
START = 2**62  # the stream of a replay's start, beyond those of all slots

_FLOAT_BITS = 53  # a draw uses the top bits of its key, as many as a float64 holds exactly
_SPARE_BITS = 64 - _FLOAT_BITS
_WHOLE = 2**_FLOAT_BITS  # a probability of 1, in the units of a cdf

# A guide table with more parts makes a search shorter, but takes more of the processor's cache.
_PARTS_PER_OUTCOME = 8
_MAX_PARTS = 1024
_MAX_GUIDE_ENTRIES = 2**20  # over all rows


@inlined
@wraps_around
def fork(key: Any, counter: int) -> Any:
    """Output number `counter` of the SplitMix64 generator started at `key`, itself usable as a key.

    The constants are those of SplitMix64.
    """
    return scrambled(np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15))


@inlined
@wraps_around
def scrambled(z: Any) -> Any:
    """A key from any 64 bits, by SplitMix64's last step."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(key: Any) -> Any:
    """A float in [0, 1)."""
    return np.int64(key >> np.uint64(_SPARE_BITS)) * (1 / _WHOLE)


@inlined
def draw(cdf: Array, guide: Array, key: Any) -> Any:
    """Invert a cdf at `uniform(key)`, in whole numbers, starting the search where its guide table points."""
    u = key >> np.uint64(_SPARE_BITS)
    top_half = key >> np.uint64(32)
    part = (top_half * np.uint64(len(guide))) >> np.uint64(32)  # floor(uniform(key) * parts)
    outcome = np.uint64(guide[part])
    outcome += np.uint64(cdf[outcome] <= u)  # nearly always enough, and it takes no branch
    while cdf[outcome] <= u:
        outcome += np.uint64(1)
    return outcome


@kernel
def draw_starts(slots: Array, keys: Array) -> Array:
    """For each episode's key, one of `slots`."""
    starts = np.empty(len(keys), np.int64)
    for i in range(len(keys)):
        u = uniform(fork(keys[i], START))
        starts[i] = slots[int(u * len(slots))]
    return starts


def seed_key(seed: int) -> np.uint64:
    """The key of a seed's first episode."""
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]


def cumulative(pmf: Array) -> Array:
    """The cdf along the last axis, in units of 2^-53, ending at exactly 2^53."""
    sums = np.cumsum(pmf, axis=-1)
    cdf = sums / sums[..., -1:]
    return np.ceil(cdf * float(_WHOLE)).astype(np.uint64, order="C")


def guide_table(cdf: Array) -> Array:
    """For each of 2^k equal parts of [0, 1), the first outcome that a draw in it can give."""
    outcomes = cdf.shape[-1]
    rows = cdf.reshape(-1, outcomes)
    affordable = min(_PARTS_PER_OUTCOME * outcomes, _MAX_PARTS, _MAX_GUIDE_ENTRIES // len(rows))
    wanted = max(outcomes, affordable)
    parts = 1 << (wanted - 1).bit_length()  # rounded up to a power of two
    starts = np.arange(parts, dtype=np.uint64) * np.uint64(_WHOLE // parts)
    guide = np.array([row.searchsorted(starts, side="right") for row in rows], dtype=np.uint32)
    return guide.reshape(*cdf.shape[:-1], parts)
