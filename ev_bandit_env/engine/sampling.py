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
def draw(cdf: Array, key: Any) -> int:
    """Invert a short cdf."""
    u, outcome = uniform(key), 0
    for j in range(len(cdf) - 1):
        outcome += cdf[j] <= u
    return outcome


@inlined
def draw_guided(cdf: Array, guide: Array, key: Any) -> Any:
    """Invert a long cdf, starting the search where its guide table points."""
    u = uniform(key)
    outcome = np.uint64(guide[np.uint64(int(u * len(guide)))])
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
    """The cdf along the last axis, ending at exactly 1."""
    cdf = np.cumsum(pmf, axis=-1)
    return cdf / cdf[..., -1:]


def guide_table(cdf: Array) -> Array:
    """For each of 2^k equal parts of [0, 1), the first outcome that a draw in it can give."""
    outcomes = cdf.shape[-1]
    parts = 1 << (max(outcomes, min(8 * outcomes, 1024)) - 1).bit_length()
    starts = np.arange(parts) / parts
    rows = [np.searchsorted(row, starts, side="right") for row in cdf.reshape(-1, outcomes)]
    return np.array(rows, dtype=np.uint32).reshape(*cdf.shape[:-1], parts)
