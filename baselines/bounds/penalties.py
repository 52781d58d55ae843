"""Information-relaxation penalties for foreseeing how crowded the lot will be. They tighten the information bound.

Regret already charges a planner for knowing the next price, but not for knowing the next arrivals, nor for what a
price means to a crowded lot. A penalty is (a table of the EV's next state) x (a shock with mean zero given the past).
So it costs a causal policy nothing on average, and any weights give a valid bound. They are fitted on other days.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from baselines.bounds.paths import Path, unroll
from baselines.bounds.planner import Window, least_regret
from baselines.bounds.regret import horizon, ledger
from baselines.index.congestion import auction, congestion_index
from baselines.index.values import Values, tolled
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.scenario import Scenario, arrival_table, charger_classes
from ev_bandit_env.support.arrays import Array

SEED = 2**71  # of days that no evaluation is likely to use
MAX_CHARGERS = 50  # a larger lot is so predictable that penalties gain nothing
TRAINING_WINDOWS = 128
TRAINING_ITERATIONS = 30
LEARNING_RATE = 2.0  # in regrets per charger-slot
TRAITS = 3  # of an EV: its demand, its demand per slot left, and that it is there


def reference_paths(lots: Lots, slots: int) -> list[Path]:
    """Paths under the congestion policy, whose backlog is our causal measure of how crowded the lot is."""
    index = congestion_index(lots.scenario)
    return unroll(lots, slots, lambda: auction(lots, index)[0])


class _Shocks(NamedTuple):
    arrivals: Array  # [slot, trait]: what arrives at the end of the slot, less its expectation
    backlog: Array  # [slot, trait + 1]: what stays on, which is known before the next price; and a constant


class ForesightPenalties:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        tables = _tables(scenario)
        self._tables = tables.reshape(*tables.shape[:3], -1)  # [period, price state, table, (T, B)]
        self._expected = np.einsum("hkj,hjuc->hkuc", scenario.transition, np.roll(self._tables, -1, axis=0))
        lead_time, demand = np.indices(tables.shape[3:])
        self._traits = np.stack([demand, demand / np.maximum(lead_time, 1), lead_time > 0], axis=-1)
        by_class = np.einsum("lhtb,tbf->hlf", arrival_table(scenario), self._traits)
        self._mean_traits = by_class[:, charger_classes(scenario)]  # [period, charger, trait]
        self._usual_backlog = np.zeros((scenario.n_periods, TRAITS))
        self._weights = np.zeros((2 * TRAITS + 1, self._tables.shape[2]))  # [shock, table]

    def along(self, path: Path) -> tuple[Array, float]:
        """The penalties as [slot, T, B], and the discounted sum that the reference policy paid.

        That sum has mean zero and noise like the planner's, so it is taken off the planner's floor.
        """
        penalty, stays = self._penalty(self._shocks(path), *self._tables_along(path)), _stays(path)
        return penalty, float((self.scenario.discount ** stays[0] * penalty[stays]).sum())

    def _penalty(self, shocks: _Shocks, came: Array, expected: Array) -> Array:
        by_arrivals, by_price = shocks.arrivals @ self._weights[:TRAITS], shocks.backlog @ self._weights[TRAITS:]
        penalty = (by_arrivals + by_price)[:, None] @ came - by_price[:, None] @ expected
        return penalty.reshape(-1, *self._traits.shape[:2])

    def _tables_along(self, path: Path) -> tuple[Array, Array]:
        period, state = path.period, path.price_state
        return self._tables[period[1:], state[1:]], self._expected[period[:-1], state[:-1]]

    def _shocks(self, path: Path) -> _Shocks:
        cell, free = path.lead_time[1:] * self._traits.shape[1] + path.demand[1:], path.lead_time[:-1] <= 1
        traits, period = self._traits.reshape(-1, TRAITS).take(cell, axis=0), path.period[:-1]
        surprise = traits - self._mean_traits.take(period, axis=0)
        backlog = (~free[:, None] @ traits)[:, 0] - self._usual_backlog[period]
        return _Shocks((free[:, None] @ surprise)[:, 0], np.column_stack([backlog, np.ones(len(backlog))]))

    def fit(self, paths: list[Path]) -> None:
        """Stochastic gradient ascent (Adam) on the planner's least regret, which is concave in the weights."""
        period = np.concatenate([path.period[:-1] for path in paths])
        shocks = np.concatenate([np.hstack(self._shocks(path)) for path in paths])
        for h in np.unique(period):
            self._usual_backlog[h] = shocks[period == h, TRAITS:-1].mean(axis=0)
        shocks[:, TRAITS:-1] -= self._usual_backlog[period]
        size = np.sqrt((shocks**2).mean(axis=0))[:, None]
        rate = LEARNING_RATE * _mean_regret(self.scenario, paths) / np.where(size > 1e-6, size, np.inf)
        mean, square = np.zeros_like(self._weights), np.zeros_like(self._weights)
        for done, path in enumerate(paths):
            gradient = self._gradient(path)
            mean += 0.2 * (gradient - mean)
            square += max(0.02, 1 / (done + 1)) * (gradient**2 - square)
            self._weights += rate * (1 - done / len(paths)) * mean / (np.sqrt(square) + 1e-9)

    def _gradient(self, path: Path) -> Array:
        """Of the planner's floor less the reference policy's penalties, by the weights."""
        shocks, tables, scenario = self._shocks(path), self._tables_along(path), self.scenario
        penalty, lot = self._penalty(shocks, *tables), (scenario.n_chargers, scenario.discount)
        window, occupancy = Window(path.period, path.price_state, path.evs(), penalty, False, *lot), 0 * penalty
        least_regret(ledger(scenario), window, TRAINING_ITERATIONS, occupancy)
        np.subtract.at(occupancy, _stays(path), 1)
        weight = scenario.discount ** np.arange(len(occupancy))[:, None]
        came, expected = (weight * (table @ occupancy.reshape(len(table), -1, 1))[..., 0] for table in tables)
        return np.vstack([shocks.arrivals.T @ came, shocks.backlog.T @ (came - expected)])


@lru_cache(maxsize=2)
def fitted_penalties(scenario: Scenario) -> ForesightPenalties:
    penalties = ForesightPenalties(scenario)
    slots = min(horizon(scenario), max(4 * scenario.max_lead_time, 4800 // max(scenario.n_chargers, 10)))
    penalties.fit(reference_paths(Lots.started(scenario, range(SEED, SEED + TRAINING_WINDOWS)), slots))
    return penalties


def _stays(path: Path) -> tuple[Array, Array, Array]:
    """(slot, T, B) for each time that an EV ends a slot and stays on."""
    slot, charger = np.nonzero(path.lead_time[:-1] > 1)
    return slot, path.lead_time[slot + 1, charger], path.demand[slot + 1, charger]


def _mean_regret(scenario: Scenario, paths: list[Path]) -> float:
    """The reference policy's regret per charger-slot, less each stay's last slot. It sets the penalties' scale."""
    books, total = ledger(scenario), 0.0
    for path in paths:
        excess = books.excess[
            path.period[:-1, None], path.price_state[:-1, None], path.lead_time[:-1], path.demand[:-1]
        ]
        charged = path.demand[1:] < path.demand[:-1]
        total += ((np.maximum(excess, 0) - charged * excess) * (path.lead_time[:-1] > 1)).mean()
    return total / len(paths)


def _tables(scenario: Scenario) -> Array:
    """How an EV is exposed to crowding: the charge it has yet to take, its tolls, and its loss to random tolls."""
    tolls, by_level = ledger(scenario).tolls, congestion_index(scenario).values
    crowded = Values(*(part.reshape(len(part), *tolls.shape, -1, part.shape[-1]).mean(axis=3) for part in by_level))
    charging = np.clip((crowded.gain - tolls[:, :, None]) * 10 + 0.5, 0, 1)[..., 1:]
    tables = [crowded.value - tolled(scenario, tolls).value]
    for per_slot in (np.ones_like(tolls), tolls):
        total = np.zeros_like(crowded.value)
        for t in range(1, len(total)):
            total[t] = later = scenario.transition @ np.roll(total[t - 1], -1, axis=0)
            total[t, :, :, 1:] += charging[t] * (per_slot[:, :, None] + later[:, :, :-1] - later[:, :, 1:])
        tables.append(total)
    return np.stack([table / max(table.std(), 1e-6) for table in tables]).transpose(2, 3, 0, 1, 4).copy()
