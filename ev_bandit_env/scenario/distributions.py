"""The two random parts of a scenario: the price chain and an arrival distribution."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from ev_bandit_env.support.arrays import Array, check_distributions, frozen, number_array
from ev_bandit_env.support.errors import InputError, check_keys, finite_number, whole_number

MAX_PRICE_STATES = 128
MAX_SLOTS = 1000  # of lead time, and of demand
_CONVEXITY_TOLERANCE = 1e-9  # as a share of the largest penalty: a dent smaller than this is rounding
_SQUARINGS = 50  # of a day's transition matrix, which look 2^50 days ahead


@dataclass(frozen=True, eq=False)
class Prices:
    """A Markov chain of costs, each a share of the selling price. A period axis of length 1 means every period."""

    cost: Array  # [period, state]
    transition: Array  # [period, state, state], from this period to the next
    initial: Array  # [state]
    edges: Array | None = None  # [period, state - 1]: the costs that part the states, for replay

    _FIRST_FIELDS: ClassVar = ("cost", "transition", "initial", "edges")  # for the digest; a new field does not go here

    @classmethod
    def from_dict(cls, data: Any) -> "Prices":
        check_keys("prices", data, ["cost", "transition", "initial"], ["edges"])
        cost = number_array("prices.cost", data["cost"], "period", "state")
        transition = number_array("prices.transition", data["transition"], "period", "state", "state")
        initial = number_array("prices.initial", data["initial"], "state")
        states = whole_number("The number of price states", cost.shape[1], 1, MAX_PRICE_STATES)
        if transition.shape[1:] != (states, states) or initial.shape != (states,):
            raise InputError(
                f"prices.cost has {states} states, so transition must be [period][{states}][{states}] and initial "
                f"[{states}]. Their shapes are {transition.shape} and {initial.shape}."
            )
        check_distributions("prices.transition", transition)
        check_distributions("prices.initial", initial)
        edges = data.get("edges")
        if edges is not None:
            edges = number_array("prices.edges", edges, "period", "state - 1")
            if edges.shape != (len(cost), states - 1) or (np.diff(edges) < 0).any():
                raise InputError(f"prices.edges must be [{len(cost)}][{states - 1}], rising within each period.")
        return cls(cost, transition, initial, edges)

    @classmethod
    def constant(cls, cost: float) -> "Prices":
        return cls.from_dict({"cost": [[finite_number("cost", cost)]], "transition": [[[1]]], "initial": [1]})


@dataclass(frozen=True, eq=False)
class Arrivals:
    """What comes to a free charger at the end of each period."""

    probability: Array  # [period]; the paper's rho
    pmf: Array  # [period, lead time, demand]; the paper's Q

    _FIRST_FIELDS: ClassVar = ("probability", "pmf")  # for the digest; a new field does not go here

    @classmethod
    def from_dict(cls, data: Any) -> "Arrivals":
        check_keys("arrivals", data, ["probability", "pmf"])
        probability = number_array("arrivals.probability", data["probability"], "period")
        pmf = number_array("arrivals.pmf", data["pmf"], "period", "T = 0..max", "B = 0..max")
        if ((probability < 0) | (probability > 1)).any():
            raise InputError("arrivals.probability must lie between 0 and 1 in every period.")
        whole_number("The largest lead time T in arrivals.pmf", pmf.shape[1] - 1, 1, MAX_SLOTS)
        whole_number("The largest demand B in arrivals.pmf", pmf.shape[2] - 1, 1, MAX_SLOTS)
        check_distributions("arrivals.pmf", pmf, event_axes=2)
        if pmf[:, 0].any():
            raise InputError("arrivals.pmf must be 0 at T = 0: an EV stays a slot or more. Lower probability instead.")
        return cls(probability, pmf)

    @classmethod
    def uniform(cls, probability: Any, max_lead_time: int, max_demand: int) -> "Arrivals":
        """(T, B) uniform over 1 <= B <= T <= max_lead_time, B <= max_demand."""
        max_lead_time = whole_number("max_lead_time", max_lead_time, 1, MAX_SLOTS)
        max_demand = whole_number("max_demand", max_demand, 1, MAX_SLOTS)
        lead_time, demand = np.ogrid[: max_lead_time + 1, : max_demand + 1]
        support = (demand >= 1) & (demand <= lead_time)
        by_period = [probability] if np.isscalar(probability) else probability
        return cls.from_dict({"probability": by_period, "pmf": [support / support.sum()]})


def penalty_array(value: Any, max_demand: int) -> Array:
    """F(0..max B), from its values or from the coefficient c of F(B) = c B^2."""
    if np.isscalar(value):
        value = finite_number("penalty", value) * np.arange(max_demand + 1) ** 2
    penalty = number_array("penalty", value, "B = 0..max")
    if not max_demand < len(penalty) <= MAX_SLOTS + 1:
        raise InputError(
            f"penalty has {len(penalty)} values, but needs one for each demand B = 0..{max_demand} "
            f"(and at most {MAX_SLOTS + 1:,})."
        )
    steps = np.diff(penalty)
    if penalty[0] != 0 or (steps < 0).any():
        raise InputError("penalty must be 0 at B = 0 and never fall, as in [0, 0.2, 0.8].")
    tolerance = _CONVEXITY_TOLERANCE * max(1.0, penalty[-1])
    dents = np.flatnonzero(np.diff(steps) < -tolerance)
    if dents.size:
        b = dents[0] + 1
        raise InputError(
            f"penalty must be convex, but it rises by {steps[b - 1]:g} up to B = {b} and then by only {steps[b]:g}. "
            "Make each step at least as large as the one before."
        )
    return frozen(penalty)


def stationary_distributions(transition: Array) -> Array:
    """[period, state]: the chain's long-run distribution in each period, from a uniform start if it has several."""
    states = transition.shape[1]
    cycle = np.eye(states)
    for matrix in transition:
        cycle = cycle @ matrix
    limit = (cycle + np.eye(states)) / 2  # the lazy chain has the same long-run distributions and cannot oscillate
    for _ in range(_SQUARINGS):
        limit = limit @ limit
        limit /= limit.sum(axis=1, keepdims=True)
    distributions = [limit.mean(axis=0)]
    for matrix in transition[:-1]:
        distributions.append(distributions[-1] @ matrix)
    return np.array(distributions)
