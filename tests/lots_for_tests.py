"""Scenarios and short cuts that many tests share."""

import json
from pathlib import Path

import numpy as np

from ev_bandit_env import Scenario, State
from ev_bandit_env.engine.lots import Lots

REFERENCE = Path(__file__).parent / "reference"


def reference(name):
    """A reference scenario and its exact answers."""
    return Scenario.load(REFERENCE / f"{name}.json"), json.loads((REFERENCE / f"{name}.expected.json").read_text())


def random_scenario(
    seed, *, n_chargers=3, max_active=1, periods=2, states=2, lead_time=4, demand=3, distributions=1, discount=0.9
):
    """Periodic everything, costs below 0 and above 1, demands that exceed the stay, and a random convex penalty."""
    random = np.random.default_rng(seed)

    def distribution():
        pmf = np.zeros((periods, lead_time + 1, demand + 1))
        pmf[:, 1:] = random.dirichlet(np.full(lead_time * (demand + 1), 0.7), periods).reshape(periods, lead_time, -1)
        return {"probability": random.uniform(0.2, 1, periods), "pmf": pmf}

    prices = {
        "cost": random.uniform(-0.3, 1.6, (periods, states)),
        "transition": random.dirichlet(np.ones(states), (periods, states)),
        "initial": random.dirichlet(np.ones(states)),
    }
    penalty = np.append(0, np.cumsum(np.sort(random.uniform(0, 1.2, demand))))
    return Scenario(
        n_chargers,
        max_active,
        discount,
        penalty,
        prices,
        [distribution() for _ in range(distributions)],
        f"random-{seed}",
    )


def random_states(scenario, count, seed=0):
    random = np.random.default_rng(seed)
    lead_time = random.integers(0, scenario.max_lead_time + 1, (count, scenario.n_chargers))
    demand = random.integers(0, scenario.max_demand + 1, lead_time.shape) * (lead_time > 0)
    return State(lead_time, demand, *(random.integers(0, top, count) for top in scenario.cost.shape[::-1]))


def observe(scenario, state):
    """The batch of observations of a state, or of a batch of states."""
    fields = state if isinstance(state, dict) else state._asdict()
    lots = Lots(scenario, len(np.atleast_2d(fields["demand"])))
    lots.reset(options={"state": fields})
    return lots.batch.observation
