"""Where the residual net starts: each EV's congestion index, to which the shared net's output is added."""

import numpy as np

from baselines.index.congestion import congestion_index, situations
from ev_bandit_env.engine.observation import Decoded
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array

NOISE = 0.15  # the standard deviation of the exploration, as a share of the stake; saved agents depend on it


def stake(scenario: Scenario) -> float:
    """The rough size, in money, of what one EV's slot of charge wins or loses."""
    return float(np.abs(1 - scenario.cost).mean() + scenario.penalty[1]) or 1.0


def index_priorities(scenario: Scenario, decoded: Decoded) -> Array:
    """float32 [lane, charger]: the index, less any surprise in a replayed cost, in units of the exploration's noise."""
    index, state = congestion_index(scenario), decoded.state
    situation = situations(index.edges, state)
    gain = index.values.gain[state.lead_time, state.period[:, None], situation[:, None], state.demand]
    return ((gain - decoded.surprise[:, None]) / (NOISE * stake(scenario))).astype(np.float32)
