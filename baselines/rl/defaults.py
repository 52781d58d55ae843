"""The settings that follow from the scenario and the net.

What it costs to leave an EV waiting shows only when it departs, so an advantage must look ahead for longer than a stay.
With less, it leans on the critic, whose errors outweigh the small differences between good actions. The multiples were
chosen on the learning curve's days, with training seeds from 100 up.
"""

import math
from typing import NamedTuple

import numpy as np

from baselines.rl.settings import MAX_ROLLOUT, ROLLOUT_UNIT, TrainSettings
from ev_bandit_env.engine.observation import observation_space
from ev_bandit_env.scenario import Scenario, arrival_table, charger_classes

MAX_ROLLOUT_NUMBERS = 2**28  # in a rollout's observations: 1 GiB
STAYS_AHEAD = 3
STAYS_IN_ROLLOUT = 5
LONGEST_ROLLOUT = 256  # slots; a longer one would leave a run too few updates


class Derived(NamedTuple):
    rollout_slots: int
    learning_rate: float
    gamma: float
    gae_lambda: float
    entropy: float


def long_stay(scenario: Scenario) -> int:
    """The slots within which 95% of the arrivals that want charge leave; 1 if there are none."""
    by_class = arrival_table(scenario)[..., 1:].sum(axis=(1, 3))
    gone = np.cumsum(by_class[charger_classes(scenario)].sum(axis=0))
    return max(1, int(np.searchsorted(gone, (0.95 - 1e-9) * gone[-1])))


def derived(scenario: Scenario, settings: TrainSettings) -> Derived:
    """Each as `settings` gives it, or else as the scenario calls for."""
    stay = long_stay(scenario)
    room = min(MAX_ROLLOUT, MAX_ROLLOUT_NUMBERS // observation_space(scenario).shape[0]) // settings.lanes
    units = min(math.ceil(STAYS_IN_ROLLOUT * stay / ROLLOUT_UNIT), min(LONGEST_ROLLOUT, room) // ROLLOUT_UNIT)
    defaults = Derived(
        rollout_slots=ROLLOUT_UNIT * max(1, units),
        learning_rate=1e-3 if settings.net == "residual" else 3e-3,
        gamma=scenario.discount,
        gae_lambda=round(1 - 1 / (STAYS_AHEAD * stay), 4),
        entropy=0.01,
    )
    return defaults._replace(
        **{name: given for name in Derived._fields if (given := getattr(settings, name)) is not None}
    )
