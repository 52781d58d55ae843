"""The search for tolls (Lagrange multipliers) that stand in for the power limit.

For any tolls >= 0, what the EVs earn on their own after paying them, plus M tolls a slot, is an upper bound.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from baselines.cache import kept
from baselines.index.flows import discounted_arrivals, discounted_visits
from baselines.index.values import backward, discounted_load, tolled
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.threads import one_core

# The search for many tolls. More temperatures or iterations tighten the bound, and take longer.
TEMPERATURES = (1e-1, 2e-2, 4e-3, 8e-4, 1e-4, 1e-5, 1e-6)  # of the smoothed max, in units of the selling price
_LBFGS_OPTIONS = {"maxfun": 120, "maxiter": 120, "ftol": 1e-11, "gtol": 1e-9, "maxcor": 20}  # at each temperature
_LEAST_CAPACITY = 1e-6  # as a share of the mean; it keeps the scale of a state that is never visited above zero

# The search for one toll.
_MAX_CROSSINGS = 200
_ROUNDING = 1e-13  # relative to the bound: a point this near to the tangents' crossing is the minimum
_TIE_BREAK = 1e-9  # puts a prohibitive toll strictly above every gain


class Relaxation(NamedTuple):
    bound: float
    tolls: Array  # [period, price state]


class _Tangent(NamedTuple):
    """The bound at one toll for all slots, and its slope there."""

    bound: float
    toll: float
    slope: float


class _Dual:
    """The bound as a convex function of the tolls, with its gradient."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.arrivals = discounted_arrivals(scenario)
        self.capacity = scenario.max_active * discounted_visits(scenario)
        steepest = scenario.penalty[-1] - scenario.penalty[-2]
        self.prohibitive = np.maximum(1 - scenario.cost, 0) + steepest + _TIE_BREAK  # nobody charges at these tolls

    def exact(self, tolls: Array) -> tuple[float, Array]:
        values = tolled(self.scenario, tolls)
        charging = values.gain > tolls[:, :, None]
        return self._total(tolls, values.value, charging)

    def smoothed(self, tolls: Array, temperature: float) -> tuple[float, Array]:
        """With the corner of max(x, 0) rounded off by a parabola over [-temperature, temperature]."""

        def surplus(gain: Array) -> Array:
            excess = gain - tolls[:, :, None]
            rounding = np.maximum(temperature - np.abs(excess), 0) ** 2 / (4 * temperature)
            return np.maximum(excess, 0) + rounding

        values = backward(self.scenario, surplus)
        excess = values.gain - tolls[:, :, None]
        charging = np.clip(excess / (2 * temperature) + 0.5, 0, 1)  # the slope of `surplus`
        return self._total(tolls, values.value, charging)

    def _total(self, tolls: Array, value: Array, charging: Array) -> tuple[float, Array]:
        """The bound is the refunded tolls plus the EVs' values. Its gradient is the capacity that goes unused."""
        bound = (self.capacity * tolls).sum() + (self.arrivals * value).sum()
        load = discounted_load(self.scenario, self.arrivals, charging)
        return float(bound), self.capacity - load


@lru_cache(maxsize=8)
def lp_relaxation(scenario: Scenario) -> Relaxation:
    """The least bound with one toll for all slots."""
    bound, tolls = kept(("LP bound", scenario.digest), lambda: _one_toll(scenario))
    return Relaxation(float(bound), tolls)


def _one_toll(scenario: Scenario) -> Relaxation:
    """One toll for all slots. The dual is piecewise linear, so crossing two tangents ends on its exact minimum."""
    dual = _Dual(scenario)

    def tangent(toll: float) -> _Tangent:
        bound, gradient = dual.exact(np.full(scenario.cost.shape, toll))
        return _Tangent(bound, toll, float(gradient.sum()))

    left = tangent(0.0)
    right = tangent(float(dual.prohibitive.max()))
    for _ in range(_MAX_CROSSINGS):
        if left.slope >= 0 or right.slope <= 0:
            break
        # The tangents cross this far to the right of the left one's toll. No bound is lower than they are there.
        step = (right.bound - left.bound - right.slope * (right.toll - left.toll)) / (left.slope - right.slope)
        floor = left.bound + left.slope * step
        middle = tangent(left.toll + max(step, 0.0))
        if middle.slope < 0:
            left = middle
        else:
            right = middle
        if middle.bound - floor <= _ROUNDING * (1 + abs(middle.bound)):
            break
    best = min(left, right)
    return Relaxation(best.bound, np.full(scenario.cost.shape, best.toll))


@lru_cache(maxsize=8)
def congestion_relaxation(scenario: Scenario) -> Relaxation:
    """The least bound found with a toll for each period and price state."""
    bound, tolls = kept(("congestion bound", scenario.digest), lambda: _many_tolls(scenario))
    return Relaxation(float(bound), tolls)


def _many_tolls(scenario: Scenario) -> Relaxation:
    """A toll for each period and price state. An unfinished search loosens the bound, but cannot invalidate it."""
    best = lp_relaxation(scenario)
    if scenario.cost.size == 1 or scenario.max_active in (0, scenario.n_chargers):
        return best
    dual = _Dual(scenario)
    tolls = best.tolls
    with one_core():  # on matrices this small, BLAS threads only wait for each other
        for temperature in TEMPERATURES:
            tolls = _descend(dual, tolls, temperature)
            bound, _ = dual.exact(tolls)
            if bound < best.bound:
                best = Relaxation(bound, tolls)
    return best


def _descend(dual: _Dual, tolls: Array, temperature: float) -> Array:
    """Minimise the smoothed bound by L-BFGS-B, starting from `tolls`."""
    from scipy.optimize import minimize  # slow to import, and not needed once the tolls are in the cache

    scale = np.sqrt(dual.capacity + _LEAST_CAPACITY * dual.capacity.mean())  # rare states have little curvature

    def objective(scaled: Array) -> tuple[float, Array]:
        bound, gradient = dual.smoothed(scaled.reshape(scale.shape) / scale, temperature)
        return bound, (gradient / scale).ravel()

    start = (tolls * scale).ravel()
    limits = [(0, None)] * tolls.size
    found = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=limits, options=_LBFGS_OPTIONS)
    return np.maximum(found.x, 0).reshape(scale.shape) / scale
