"""Bidding on a scenario. Each charger is a lane, and the M highest bids above the cost are served."""

from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.bidding.auctions import Bidder, Round
from ev_bandit_env.engine.observation import decode
from ev_bandit_env.engine.state import State
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.bidder_space import MOST_SEEN
from ev_bandit_env.support.compiling.kernels import kernel

HARMONICS = 3  # of the time of day
SLACKS = (0, 2)  # the crowd is counted up to these laxities, and in all
# These bring each feature to about 1. Saved agents depend on them, and on the features' order.
COST_GAIN = 2.0
RISE_GAIN = 4.0  # of the cost, as expected for the next slot
LAXITY_SCALE = 3  # slots. It is shown from minus this to twice this.
EV_FEATURES = 6
LEAD_TIME, DEMAND, LAXITY, IS_URGENT, NEEDED_SHARE, NEARNESS = range(EV_FEATURES)
FEATURES = EV_FEATURES + 3 + 2 * HARMONICS + len(SLACKS) + 1

USUAL_MARGIN = 0.2  # of a slot's charge. Taking it out of the reward lowers its variance.
BID_UNIT = 0.25
BID_BEND = 3.0


def bid_of(action: Array, cost: Array) -> Array:
    """In units of what a slot of charge sells for. Steps are fine near the cost, and coarse far from it."""
    return cost + BID_UNIT * np.sinh(BID_BEND * action)


class Lot(NamedTuple):
    """A batch of lots, as the bidders see it."""

    state: State
    cost: Array  # [lot]


def lot_of(scenario: Scenario, observation: Any) -> Lot:
    state, surprise, _ = decode(scenario, observation)
    return Lot(state, scenario.cost[state.period, state.price_state] + surprise)


def observe(scenario: Scenario, lot: Lot) -> Array:
    """float32 [lot, charger, feature]"""
    state = lot.state
    next_cost = scenario.cost[(state.period + 1) % scenario.n_periods]
    expected = (scenario.transition[state.period, state.price_state] * next_cost).sum(axis=1)
    turns = 2 * np.pi / scenario.n_periods * state.period[:, None] * np.arange(1, HARMONICS + 1)
    shared = np.column_stack(
        [
            np.arcsinh(COST_GAIN * (lot.cost - 1)),
            np.arcsinh(RISE_GAIN * (expected - lot.cost)),
            2 * state.price_state / scenario.n_price_states - 1,
            np.sin(turns),
            np.cos(turns),
        ]
    )
    return _features(state, shared, scenario.max_lead_time, max(scenario.max_active, 1))


@kernel
def _features(state: State, shared: Array, longest: int, max_active: int) -> Array:
    lots, chargers = state.demand.shape
    features = np.zeros((lots, chargers, FEATURES), np.float32)
    crowd = np.empty(len(SLACKS) + 1)
    for lot in range(lots):
        crowd[:] = -1
        for i in range(chargers):
            if state.demand[lot, i] > 0:
                crowd[-1] += 1 / max_active
                for at, slack in enumerate(SLACKS):
                    crowd[at] += (state.lead_time[lot, i] - state.demand[lot, i] <= slack) / max_active
        for i in range(chargers):
            lead_time = state.lead_time[lot, i]
            demand = state.demand[lot, i]
            if demand == 0:
                continue
            laxity = lead_time - demand
            own = features[lot, i]
            own[LEAD_TIME] = 2 * lead_time / longest
            own[DEMAND] = 2 * demand / longest
            own[LAXITY] = min(max(laxity, -LAXITY_SCALE), 2 * LAXITY_SCALE) / LAXITY_SCALE
            own[IS_URGENT] = laxity <= 0
            own[NEEDED_SHARE] = min(demand / lead_time, MOST_SEEN)
            own[NEARNESS] = 1 / lead_time
            for at, value in enumerate(shared[lot]):
                own[EV_FEATURES + at] = min(max(value, -MOST_SEEN), MOST_SEEN)
            for at, value in enumerate(crowd):
                own[FEATURES - len(crowd) + at] = min(value, MOST_SEEN)
    return features


def clear(lot: Lot, actions: Array, max_active: int) -> tuple[Array, Array]:
    """Who is served, as bool [lot, charger], and the price [lot]: the cost, or the first losing bid if that is more.

    Of equal bids, the lower charger's wins.
    """
    bids = np.where(lot.state.demand > 0, bid_of(actions, lot.cost[:, None]), -np.inf)
    served = bids > lot.cost[:, None]
    price = lot.cost.copy()
    crowded = np.flatnonzero(served.sum(axis=1) > max_active)
    if len(crowded):
        losers = np.argsort(-bids[crowded], axis=1, kind="stable")[:, max_active:]
        served[crowded[:, None], losers] = False
        price[crowded] = bids[crowded, losers[:, 0]]
    return served, price


class LotAuctions:
    """The `Auctions` of a scenario's vector env."""

    features = FEATURES
    first_slots = 0

    def __init__(self, envs: Any) -> None:
        self._envs = envs
        self._scenario = envs.scenario
        self.lanes = envs.num_envs * self._scenario.n_chargers

    def reset(self, seed: int | None) -> None:
        self._envs.reset(seed=seed)
        self._lot = self._present()

    def _present(self) -> Lot:
        lots = self._envs._lots
        return Lot(lots.state, lots.batch.cost.copy())

    def observe(self) -> Array:
        return observe(self._scenario, self._lot).reshape(self.lanes, FEATURES)

    def step(self, actions: Array) -> Round:
        lead_time, demand, *_ = self._lot.state
        served, price = clear(self._lot, actions.reshape(demand.shape), self._scenario.max_active)
        *_, is_cut_short, _ = self._envs.step(served.astype(np.int8))
        self._lot = self._present()

        left = demand - served
        leaves = lead_time <= 1
        plain_reward = served * (1 - price[:, None]) - leaves * self._scenario.penalty[left]
        potential = np.where(leaves, 0, self._potential(lead_time - 1, left))
        reward = plain_reward + potential - self._potential(lead_time, demand)
        terminated = leaves | (left == 0)
        truncated = is_cut_short[:, None] & ~terminated

        last_observation = np.zeros((0, FEATURES), np.float32)
        if is_cut_short.any():
            last_observation = self.observe()[truncated.ravel()]
            self._envs.reset(options={"reset_mask": is_cut_short})
            self._lot = self._present()
        prices = price.repeat(self._scenario.n_chargers)
        return Round(
            reward.ravel(), plain_reward.ravel(), prices, terminated.ravel(), truncated.ravel(), last_observation
        )

    def _potential(self, lead_time: Array, demand: Array) -> Array:
        """The usual margin on what can still be charged, less the penalty on the rest."""
        chargeable = np.clip(lead_time, 0, demand)
        return USUAL_MARGIN * chargeable - self._scenario.penalty[demand - chargeable]

    def policy(self, bidder: Bidder, scenario: Any) -> "LotBidding":
        return LotBidding(self._scenario if scenario is None else Scenario.load(scenario), bidder)


class LotBidding:
    """A scenario's policy, in which every EV bids as `bidder` says."""

    batched = True

    def __init__(self, scenario: Scenario, bidder: Bidder) -> None:
        self.scenario = scenario
        self._bidder = bidder

    def predict(self, observation: Any) -> tuple[Array, None]:
        """The chargers to switch on, for one observation of the env or for a batch."""
        lot = lot_of(self.scenario, observation)
        is_bidding = lot.state.demand > 0
        actions = np.zeros(is_bidding.shape)
        if is_bidding.any():
            actions[is_bidding] = self._bidder(observe(self.scenario, lot)[is_bidding])
        served, _ = clear(lot, actions, self.scenario.max_active)
        return served.view(np.int8).reshape(*np.shape(observation)[:-1], -1), None
