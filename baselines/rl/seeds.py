"""Which days go to whom. Seeds below 2^128 are left to the user, and no two of these ranges overlap."""

from baselines.rl.settings import TrainSettings

_VALIDATION = 1 << 128
_TRAINING = 2 << 128

# A training seed's bits, from the lowest: 16 for the group of lanes, 48 for the steps so far, 64 for the run's seed.
_STEPS_SHIFT = 16
_RUN_SEED_SHIFT = 64


def validation_seeds(episodes: int) -> range:
    """The days of the learning curve: the same for every run."""
    return range(_VALIDATION, _VALIDATION + episodes)


def training_seeds(settings: TrainSettings, steps_done: int) -> range:
    """One for each group of lanes."""
    first = _TRAINING + (settings.seed << _RUN_SEED_SHIFT) + (steps_done << _STEPS_SHIFT)
    groups = settings.lanes // settings.lanes_per_seed
    return range(first, first + groups)
