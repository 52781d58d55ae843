"""Where the residual net starts: each EV's congestion index, to which the shared net's output is added."""

import numpy as np

from baselines.index.congestion import congestion_index, situations
from ev_bandit_env.engine.observation import Decoded
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array

# The standard deviation of the exploration, as a share of the stake. More tries bolder corrections, but plays worse
# while it learns. Saved agents depend on it.
NOISE = 0.15


def stake(scenario: Scenario) -> float:
    """The rough size, in money, of what one EV's slot of charge wins or loses."""
    usual_margin = np.abs(1 - scenario.cost).mean()
    penalty_for_one_slot = scenario.penalty[1]
    return float(usual_margin + penalty_for_one_slot) or 1.0


def index_priorities(scenario: Scenario, decoded: Decoded) -> Array:
    """float32 [lane, charger]: the index, less any surprise in a replayed cost, in units of the exploration's noise."""
    index = congestion_index(scenario)
    state = decoded.state
    situation = situations(index.edges, state)
    gain = index.values.gain[state.lead_time, state.period[:, None], situation[:, None], state.demand]
    priority = gain - decoded.surprise[:, None]
    noise = NOISE * stake(scenario)
    return (priority / noise).astype(np.float32)
