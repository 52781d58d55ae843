"""The space of a bidder's observations, by which a model that bids is known."""

import numpy as np
from gymnasium.spaces import Box, Space

MOST_SEEN = 5.0  # no entry of an observation is larger in size


def bidder_space(features: int) -> Box:
    """The first feature is never negative, which gives away a model that saw normalised observations."""
    highest = np.full(features, MOST_SEEN, np.float32)
    lowest = -highest
    lowest[0] = 0
    return Box(lowest, highest)


def is_a_bidders(space: Space) -> bool:
    return isinstance(space, Box) and len(space.shape) == 1 and space == bidder_space(space.shape[0])
