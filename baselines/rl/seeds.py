"""Which days go to whom. Seeds below 2^128 are left to the user, and no two of these ranges overlap."""

import numpy as np

from baselines.rl.settings import TrainSettings

_VALIDATION = 1 << 128
_TRAINING = 2 << 128
_DRAWN = 3 << 128

# A training seed's bits, from the lowest: 16 for the group of lanes, 48 for the steps so far, 64 for the run's seed.
_STEPS_SHIFT = 16
_RUN_SEED_SHIFT = 64


def validation_seeds(episodes: int) -> range:
    """The days of the learning curve: the same for every run."""
    return range(_VALIDATION, _VALIDATION + episodes)


def training_seed(settings: TrainSettings, steps_done: int) -> int:
    """The first of a stage."""
    return _TRAINING + (settings.seed << _RUN_SEED_SHIFT) + (steps_done << _STEPS_SHIFT)


def drawn_seed(random: np.random.Generator) -> int:
    """For training that draws its episodes one by one."""
    return _DRAWN + int(random.integers(2**63))


def training_seeds(settings: TrainSettings, steps_done: int) -> range:
    """One for each group of lanes."""
    first = training_seed(settings, steps_done)
    groups = settings.lanes // settings.lanes_per_seed
    return range(first, first + groups)
