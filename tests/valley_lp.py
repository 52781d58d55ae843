"""Valley filling's plan as a plain LP, for the tests and the benchmark to set beside ours."""

import numpy as np
from scipy.optimize import linprog


def expected_margins(scenario, period, price_state):
    distribution, margins = np.eye(scenario.n_price_states)[price_state], []
    for ahead in range(scenario.max_lead_time):
        h = (period + ahead) % scenario.n_periods
        margins.append(scenario.discount**ahead * (1 - distribution @ scenario.cost[h]))
        distribution = distribution @ scenario.transition[h]
    return np.array(margins)


def solve_plan(scenario, lead_time, demand, price_state, period):
    """Build the LP, and return a function that solves it for the plan's value."""
    margins, steps = expected_margins(scenario, period, price_state), np.diff(scenario.penalty)
    columns = [(ev, slot, -margins[slot]) for ev, stay in enumerate(lead_time) for slot in range(stay)]
    for ev, (stay, wanted) in enumerate(zip(lead_time, demand, strict=True)):
        columns += [(ev, -1, scenario.discount ** (stay - 1) * step) for step in steps[:wanted]]
    ev, slot, costs = np.transpose(columns)
    by_slot, by_ev = slot == np.arange(len(margins))[:, None], ev == np.arange(len(demand))[:, None]
    limits = np.full(len(margins), scenario.max_active)
    return lambda: -linprog(costs, by_slot, limits, by_ev, demand, bounds=(0, 1)).fun
