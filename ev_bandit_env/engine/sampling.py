"""Random draws as pure functions of (seed, episode, slot, charger), so that no action can disturb them."""

from typing import Any

import numpy as np

from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import inlined, kernel, wraps_around

PRICE, ARRIVAL, PROJECTION = 0, 1, 2  # independent streams within a slot
START = 2**62  # the stream of a replay's start, beyond those of all slots


@inlined
@wraps_around
def fork(key: Any, counter: int) -> Any:
    """Output number `counter` of the SplitMix64 generator started at `key`, itself usable as a key."""
    z = np.uint64(key) + (np.uint64(counter) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


@inlined
def uniform(key: Any) -> Any:
    """A float in [0, 1)."""
    return np.int64(key >> np.uint64(11)) * 2.0**-53


@inlined
def draw(cdf: Array, guide: Array, key: Any) -> Any:
    """Invert a cdf at `uniform(key)`, in whole numbers, starting the search where its guide table points."""
    u, part = key >> np.uint64(11), (key >> np.uint64(32)) * np.uint64(len(guide)) >> np.uint64(32)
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
        starts[i] = slots[int(uniform(fork(keys[i], START)) * len(slots))]
    return starts


def seed_key(seed: int) -> np.uint64:
    return np.random.SeedSequence(seed).generate_state(1, np.uint64)[0]


def cumulative(pmf: Array) -> Array:
    """The cdf along the last axis, in units of 2^-53, ending at exactly 2^53."""
    cdf = np.cumsum(pmf, axis=-1)
    return np.ceil(cdf / cdf[..., -1:] * 2.0**53).astype(np.uint64, order="C")


def guide_table(cdf: Array) -> Array:
    """For each of 2^k equal parts of [0, 1), the first outcome that a draw in it can give."""
    rows = cdf.reshape(-1, outcomes := cdf.shape[-1])
    parts = 1 << (max(outcomes, min(8 * outcomes, 1024, 2**20 // len(rows))) - 1).bit_length()
    starts = np.arange(parts, dtype=np.uint64) * np.uint64(2**53 // parts)
    guide = np.array([row.searchsorted(starts, side="right") for row in rows], dtype=np.uint32)
    return guide.reshape(*cdf.shape[:-1], parts)
