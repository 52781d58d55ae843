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
LONG_STAY_SHARE = 0.95  # of EVs leave within a long stay; a higher share would let rare stays set the look-ahead
STAYS_AHEAD = 3  # long stays that an advantage looks ahead: more leans less on the critic, but adds noise
STAYS_IN_ROLLOUT = 5  # more cuts fewer advantages short, but gives fewer updates
LONGEST_ROLLOUT = 256  # slots; a longer one would leave a run too few updates
LEARNING_RATE = 3e-3  # a higher one learns sooner, but less steadily
RESIDUAL_LEARNING_RATE = 1e-3  # lower, since that net starts from a good policy
ENTROPY = 0.01  # a higher weight explores for longer, but settles later
_ROUNDING = 1e-9  # so that a share of exactly LONG_STAY_SHARE counts as reached


class Derived(NamedTuple):
    rollout_slots: int
    learning_rate: float
    gamma: float
    gae_lambda: float
    entropy: float


def long_stay(scenario: Scenario) -> int:
    """The slots within which 95% of the arrivals that want charge leave; 1 if there are none."""
    with_demand = arrival_table(scenario)[..., 1:]  # [class, period, T, B >= 1]
    stays_by_class = with_demand.sum(axis=(1, 3))  # [class, T]
    stays = stays_by_class[charger_classes(scenario)].sum(axis=0)  # [T], over the whole lot
    gone_within = np.cumsum(stays)
    most = (LONG_STAY_SHARE - _ROUNDING) * gone_within[-1]
    return max(1, int(np.searchsorted(gone_within, most)))


def derived(scenario: Scenario, settings: TrainSettings) -> Derived:
    """Each as `settings` gives it, or else as the scenario calls for."""
    stay = long_stay(scenario)
    defaults = Derived(
        rollout_slots=_rollout_slots(scenario, settings.lanes, stay),
        learning_rate=RESIDUAL_LEARNING_RATE if settings.net == "residual" else LEARNING_RATE,
        gamma=scenario.discount,
        gae_lambda=round(1 - 1 / (STAYS_AHEAD * stay), 4),  # an advantage looks 1 / (1 - lambda) slots ahead
        entropy=ENTROPY,
    )
    given = {name: getattr(settings, name) for name in Derived._fields if getattr(settings, name) is not None}
    return defaults._replace(**given)


def _rollout_slots(scenario: Scenario, lanes: int, stay: int) -> int:
    """Several long stays, rounded up to whole units, as far as the limits on a rollout's size allow."""
    observation_size = observation_space(scenario).shape[0]
    most_steps = min(MAX_ROLLOUT, MAX_ROLLOUT_NUMBERS // observation_size)
    most_slots = min(LONGEST_ROLLOUT, most_steps // lanes)
    wanted_units = math.ceil(STAYS_IN_ROLLOUT * stay / ROLLOUT_UNIT)
    units = min(wanted_units, most_slots // ROLLOUT_UNIT)
    return ROLLOUT_UNIT * max(1, units)
