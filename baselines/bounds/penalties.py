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
from baselines.index.values import tolled
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.scenario import Scenario, arrival_table, charger_classes
from ev_bandit_env.support.arrays import Array

SEED = 2**71  # of days that no evaluation is likely to use
MAX_CHARGERS = 50  # a larger lot is so predictable that penalties gain nothing
TRAITS = 3  # of an EV: its demand, its demand per slot left, and that it is there

# The work that is spent on the fit. More tightens the bound, and takes longer.
TRAINING_WINDOWS = 128
TRAINING_ITERATIONS = 30  # of the planner's search, in each window
_CHARGER_SLOTS = 4800  # in each window
_SMALL_LOT = 10  # chargers; a smaller lot gets windows no longer than this one's
_FEWEST_STAYS = 4  # a window is at least this many times the longest stay

# Adam's settings. A larger share follows the latest window more closely, and is noisier.
LEARNING_RATE = 2.0  # in regrets per charger-slot
_MEAN_SHARE = 0.2  # of a new gradient, in their running mean
_SQUARE_SHARE = 0.02  # of its square, in the running mean of squares
_EPSILON = 1e-9

_NO_SPREAD = 1e-6  # a shock or a table that varies less than this is constant
_SHARPNESS = 10  # how fast the chance of charging rises with the gain over the toll, per unit of the selling price


def reference_paths(lots: Lots, slots: int) -> list[Path]:
    """Paths under the congestion policy, whose backlog is our causal measure of how crowded the lot is."""
    index = congestion_index(lots.scenario)
    return unroll(lots, slots, lambda: auction(lots, index).request)


class _Shocks(NamedTuple):
    arrivals: Array  # [slot, trait]: what arrives at the end of the slot, less its expectation
    backlog: Array  # [slot, trait + 1]: what stays on, which is known before the next price; and a constant


class _NextTables(NamedTuple):
    """The tables at the next slot's price state. Each field is [slot, table, (T, B)]."""

    realised: Array
    expected: Array  # from this slot's price state


class _Stays(NamedTuple):
    """Each time that an EV ends a slot and stays on, with its state then. It indexes an array of [slot, T, B]."""

    slot: Array
    lead_time: Array
    demand: Array


class ForesightPenalties:
    """For an EV that ends a slot in the state s, the penalty is a weighted sum of two kinds of term:

    (shock in the arrivals) x table(s), and (backlog) x (table(s) - its expectation over the next price).
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        tables = _tables(scenario)
        periods, price_states, n_tables, lead_times, demands = tables.shape
        self._tables = tables.reshape(periods, price_states, n_tables, lead_times * demands)
        next_periods_tables = np.roll(self._tables, -1, axis=0)
        self._expected = np.einsum("hkj,hjuc->hkuc", scenario.transition, next_periods_tables)

        lead_time, demand = np.indices((lead_times, demands))
        self._traits = np.stack([demand, demand / np.maximum(lead_time, 1), lead_time > 0], axis=-1)  # [T, B, trait]
        by_class = np.einsum("lhtb,tbf->hlf", arrival_table(scenario), self._traits)
        self._mean_traits = by_class[:, charger_classes(scenario)]  # [period, charger, trait]

        self._usual_backlog = np.zeros((periods, TRAITS))
        self._weights = np.zeros((2 * TRAITS + 1, n_tables))  # [shock, table], with the shocks in the order of _Shocks

    def along(self, path: Path) -> tuple[Array, float]:
        """The penalties as [slot, T, B], and the discounted sum that the reference policy paid.

        That sum has mean zero and noise like the planner's, so it is taken off the planner's floor.
        """
        penalty = self._penalty(self._shocks(path), self._next_tables(path))
        stays = _stays(path)
        paid = self.scenario.discount**stays.slot * penalty[stays]
        return penalty, float(paid.sum())

    def _penalty(self, shocks: _Shocks, tables: _NextTables) -> Array:
        by_arrivals = shocks.arrivals @ self._weights[:TRAITS]  # [slot, table]
        by_price = shocks.backlog @ self._weights[TRAITS:]
        penalty = (by_arrivals + by_price)[:, None] @ tables.realised - by_price[:, None] @ tables.expected
        lead_times, demands, _ = self._traits.shape
        return penalty.reshape(-1, lead_times, demands)

    def _next_tables(self, path: Path) -> _NextTables:
        return _NextTables(
            realised=self._tables[path.period[1:], path.price_state[1:]],
            expected=self._expected[path.period[:-1], path.price_state[:-1]],
        )

    def _shocks(self, path: Path) -> _Shocks:
        period = path.period[:-1]
        comes_free = path.lead_time[:-1] <= 1  # [slot, charger]
        next_cell = path.lead_time[1:] * self._traits.shape[1] + path.demand[1:]
        traits = self._traits.reshape(-1, TRAITS).take(next_cell, axis=0)  # [slot, charger, trait]
        surprise = traits - self._mean_traits.take(period, axis=0)
        arrivals = _sum_where(comes_free, surprise)
        backlog = _sum_where(~comes_free, traits) - self._usual_backlog[period]
        return _Shocks(arrivals, np.column_stack([backlog, np.ones(len(backlog))]))

    def fit(self, paths: list[Path]) -> None:
        """Stochastic gradient ascent (Adam) on the planner's least regret, which is concave in the weights."""
        period = np.concatenate([path.period[:-1] for path in paths])
        shocks = np.concatenate([np.hstack(self._shocks(path)) for path in paths])  # [slot, shock]
        backlog = shocks[:, TRAITS : 2 * TRAITS]  # a view, so centring it centres those shocks
        for each in np.unique(period):
            self._usual_backlog[each] = backlog[period == each].mean(axis=0)
        backlog -= self._usual_backlog[period]

        # Each weight moves in inverse proportion to the size of its shock, and not at all if that never varies.
        size = np.sqrt((shocks**2).mean(axis=0))[:, None]
        rate = LEARNING_RATE * _mean_regret(self.scenario, paths) / np.where(size > _NO_SPREAD, size, np.inf)
        mean = np.zeros_like(self._weights)
        square = np.zeros_like(self._weights)
        for done, path in enumerate(paths):
            gradient = self._gradient(path)
            mean += _MEAN_SHARE * (gradient - mean)
            square += max(_SQUARE_SHARE, 1 / (done + 1)) * (gradient**2 - square)
            decay = 1 - done / len(paths)
            self._weights += rate * decay * mean / (np.sqrt(square) + _EPSILON)

    def _gradient(self, path: Path) -> Array:
        """The gradient, by the weights, of the planner's floor less the reference policy's penalties.

        Both are linear in the penalties, so it counts how much more often the planner is in each state.
        """
        scenario = self.scenario
        shocks = self._shocks(path)
        tables = self._next_tables(path)
        window = Window(
            period=path.period,
            price_state=path.price_state,
            evs=path.evs(),
            penalty=self._penalty(shocks, tables),
            joins_midway=False,
            n_chargers=scenario.n_chargers,
            discount=scenario.discount,
        )
        occupancy = np.zeros_like(window.penalty)
        least_regret(ledger(scenario), window, TRAINING_ITERATIONS, occupancy)
        np.subtract.at(occupancy, _stays(path), 1)

        by_cell = occupancy.reshape(path.slots, -1, 1)
        weight = scenario.discount ** np.arange(path.slots)[:, None]
        realised = weight * (tables.realised @ by_cell)[..., 0]  # [slot, table]
        expected = weight * (tables.expected @ by_cell)[..., 0]
        return np.vstack([shocks.arrivals.T @ realised, shocks.backlog.T @ (realised - expected)])


@lru_cache(maxsize=2)
def fitted_penalties(scenario: Scenario) -> ForesightPenalties:
    penalties = ForesightPenalties(scenario)
    affordable = _CHARGER_SLOTS // max(scenario.n_chargers, _SMALL_LOT)
    shortest = _FEWEST_STAYS * scenario.max_lead_time
    slots = min(horizon(scenario), max(shortest, affordable))
    lots = Lots.started(scenario, range(SEED, SEED + TRAINING_WINDOWS))
    penalties.fit(reference_paths(lots, slots))
    return penalties


def _sum_where(chosen: Array, traits: Array) -> Array:
    """[slot, trait]: the sum of `traits` [slot, charger, trait] over the chargers in `chosen` [slot, charger]."""
    return (chosen[:, None] @ traits)[:, 0]


def _stays(path: Path) -> _Stays:
    slot, charger = np.nonzero(path.lead_time[:-1] > 1)
    return _Stays(slot, path.lead_time[slot + 1, charger], path.demand[slot + 1, charger])


def _mean_regret(scenario: Scenario, paths: list[Path]) -> float:
    """The reference policy's regret per charger-slot, less each stay's last slot. It sets the penalties' scale."""
    books = ledger(scenario)
    total = 0.0
    for path in paths:
        lead_time = path.lead_time[:-1]
        demand = path.demand[:-1]
        excess = books.excess[path.period[:-1, None], path.price_state[:-1, None], lead_time, demand]
        charged = path.demand[1:] < demand
        regret = np.maximum(excess, 0) - charged * excess
        total += np.where(lead_time > 1, regret, 0.0).mean()
    return total / len(paths)


def _tables(scenario: Scenario) -> Array:
    """[period, price state, table, T, B]: three measures of how an EV is exposed to crowding, each of unit spread."""
    tolls = ledger(scenario).tolls
    by_situation = congestion_index(scenario).values
    value = _mean_over_levels(scenario, by_situation.value)
    gain = _mean_over_levels(scenario, by_situation.gain)
    charging = np.clip((gain - tolls[:, :, None]) * _SHARPNESS + 0.5, 0, 1)

    effect_of_random_tolls = value - tolled(scenario, tolls).value
    charge_to_come = _sum_while_charging(scenario, charging, np.ones_like(tolls))
    tolls_to_come = _sum_while_charging(scenario, charging, tolls)
    tables = [effect_of_random_tolls, charge_to_come, tolls_to_come]
    scaled = np.stack([table / max(table.std(), _NO_SPREAD) for table in tables])  # [table, T, period, price state, B]
    return scaled.transpose(2, 3, 0, 1, 4).copy()


def _mean_over_levels(scenario: Scenario, table: Array) -> Array:
    """From [T, period, situation, B] to [T, period, price state, B]."""
    lead_times, periods, _, demands = table.shape
    return table.reshape(lead_times, periods, scenario.n_price_states, -1, demands).mean(axis=3)


def _sum_while_charging(scenario: Scenario, charging: Array, per_slot: Array) -> Array:
    """The expected sum of `per_slot` [period, price state] over the slots in which an EV has yet to charge.

    It is [T, period, price state, B], as is `charging`, the chance of charging in each state.
    """
    total = np.zeros_like(charging)
    for t in range(1, len(total)):
        later = scenario.transition @ np.roll(total[t - 1], -1, axis=0)
        added_by_charging = per_slot[:, :, None] + later[:, :, :-1] - later[:, :, 1:]
        total[t] = later
        total[t, :, :, 1:] += charging[t, :, :, 1:] * added_by_charging
    return total
