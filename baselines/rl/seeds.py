"""Which days go to whom. Seeds below 2^128 are left to the user, and no two of these ranges overlap."""

from baselines.rl.settings import TrainSettings

_VALIDATION = 1 << 128
_TRAINING = 2 << 128


def validation_seeds(episodes: int) -> range:
    """The days of the learning curve: the same for every run."""
    return range(_VALIDATION, _VALIDATION + episodes)


def training_seeds(settings: TrainSettings, steps_done: int) -> range:
    """One for each group of lanes. The run's seed, the steps so far and the group each have their own bits."""
    first = _TRAINING + (settings.seed << 64) + (steps_done << 16)
    return range(first, first + settings.lanes // settings.lanes_per_seed)
