"""One charger as an explicit MDP, written from the paper alone, for generic solvers to check us against."""

from itertools import product

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import linprog


def charger_mdp(scenario, distribution=0):
    """States (period, price state, T, B), transitions [action, from, to], rewards [action, state], and the start."""
    arrivals, periods = scenario.arrivals[distribution], scenario.n_periods
    cells = [(0, 0), *product(range(1, scenario.max_lead_time + 1), range(scenario.max_demand + 1))]
    states = [(h, k, *cell) for h in range(periods) for k in range(scenario.n_price_states) for cell in cells]

    def arrival(h):
        rho, pmf = arrivals.probability[h % len(arrivals.probability)], arrivals.pmf[h % len(arrivals.pmf)]
        return np.array([1 - rho, *(rho * pmf[cell] for cell in cells[1:])])

    def lot(h, prices, cell_distribution):
        return np.einsum("h,k,c->hkc", np.eye(periods)[h % periods], prices, cell_distribution).ravel()

    moves, rewards = np.zeros((2, len(states), len(states))), np.zeros((2, len(states)))
    for action, (i, (h, k, t, b)) in product((0, 1), enumerate(states)):
        on = action * (b > 0)
        rewards[action, i] = on * (1 - scenario.cost[h, k]) - (t == 1) * scenario.penalty[b - on]
        following = arrival(h) if t <= 1 else np.eye(len(cells))[cells.index((t - 1, b - on))]
        moves[action, i] = lot(h + 1, scenario.transition[h, k], following)
    return states, moves, rewards, lot(0, scenario.prices.initial, arrival(periods - 1))


def occupation_lp(scenario, by_price_state):
    """Equation (6) over every charger's occupation measure, with one average limit or one for each (period, price)."""
    flows, starts, gains, usage = [], [], [], []
    for charger in range(scenario.n_chargers):
        states, moves, rewards, start = charger_mdp(scenario, charger % len(scenario.arrivals))
        flows.append(np.hstack([np.eye(len(states)) - scenario.discount * move.T for move in moves]))
        starts.append(start)
        gains.append(rewards.ravel())
        where = np.array([h * scenario.n_price_states + k for h, k, _, _ in states]) * by_price_state
        member = where == np.unique(where)[:, None]
        share = scenario.max_active / scenario.n_chargers
        usage.append(np.hstack([-share * member, (1 - share) * member]))
    limits = np.hstack(usage)
    return -linprog(-np.hstack(gains), limits, np.zeros(len(limits)), block_diag(*flows), np.hstack(starts)).fun
