"""The agent's weights in three forms: by name in a file, as one vector for learning, and by lane for the kernels."""

import math
from collections.abc import Mapping

import numpy as np

from baselines.site.agent import records
from baselines.site.agent.records import DIRECT, DIRECT_SHAPES, LANES, UNIT, UNIT_SHAPES, Weights, aligned_zeros
from ev_bandit_env.support.arrays import Array

OUTPUT_SIZE = 0.03  # of the first weights out of the hidden units, so that the rule below decides at the start
# The first agent charges those who may fall short first, and waits where that is sure to be cheaper.
FIRST_RULE = {
    records.ONE: 0.8,
    records.SHORT_AT_FULL_POWER: 0.3,
    records.SHORT_AT_HALF_POWER: 0.3,
    records.SURE_SAVING: -0.3,
}
FIRST_RESPONSE = 0.2  # of its cap to a day that is busier than usual


def shapes_of(width: int) -> dict[str, tuple[int, ...]]:
    """Of a saved agent's arrays."""
    by_unit = {name: (width, *shape) for name, shape in UNIT_SHAPES.items()}
    return by_unit | {name: (1, *shape) for name, shape in DIRECT_SHAPES.items()}


def first_weights(width: int, random: np.random.Generator) -> dict[str, Array]:
    named = {name: np.zeros(shape) for name, shape in shapes_of(width).items()}
    for name in UNIT_SHAPES:
        shape = named[name].shape
        size = OUTPUT_SIZE / math.sqrt(width) if name.startswith("to_") else 1 / math.sqrt(records.EV_FEATURES)
        named[name] = size * random.standard_normal(shape)
    named["ev_to_eagerness"][0, list(FIRST_RULE)] = list(FIRST_RULE.values())
    named["site_to_cap"][0, records.EXTRA_USE] = FIRST_RESPONSE
    return {name: values.astype(np.float32) for name, values in named.items()}


def as_vector(named: Mapping[str, Array]) -> Array:
    """In the order of the kernels' records."""
    width = len(named["from_ev"])
    units = np.hstack([named[name].reshape(width, -1) for name in UNIT_SHAPES])
    return np.concatenate([units.ravel(), *(named[name].ravel() for name in DIRECT_SHAPES)])


def as_named(vector: Array, width: int) -> dict[str, Array]:
    weights = empty_weights(width)
    set_lanes(weights, vector[:, None])
    return {name: part[name][..., 0].copy() for part in weights for name in part.dtype.names or ()}


def empty_weights(width: int) -> Weights:
    return Weights(aligned_zeros(width, UNIT), aligned_zeros(1, DIRECT))


def set_lanes(weights: Weights, vectors: Array) -> None:
    """`vectors` is [weight, lane], or [weight, 1] for the same in every lane."""
    units, direct = (part.view(np.float32).reshape(-1, LANES) for part in weights)
    units[:] = vectors[: len(units)]
    direct[:] = vectors[len(units) :]
