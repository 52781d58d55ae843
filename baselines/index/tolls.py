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

TEMPERATURES = (1e-1, 2e-2, 4e-3, 8e-4, 1e-4, 1e-5, 1e-6)  # of the smoothed max, in units of the selling price


class Relaxation(NamedTuple):
    bound: float
    tolls: Array  # [period, price state]


class _Dual:
    """The bound as a convex function of the tolls, with its gradient."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.arrivals = discounted_arrivals(scenario)
        self.capacity = scenario.max_active * discounted_visits(scenario)
        steepest = scenario.penalty[-1] - scenario.penalty[-2]
        self.prohibitive = np.maximum(1 - scenario.cost, 0) + steepest + 1e-9  # nobody charges at these tolls

    def exact(self, tolls: Array) -> tuple[float, Array]:
        values = tolled(self.scenario, tolls)
        return self._total(tolls, values.value, values.gain > tolls[:, :, None])

    def smoothed(self, tolls: Array, temperature: float) -> tuple[float, Array]:
        """With the corner of max(x, 0) rounded off by a parabola over [-temperature, temperature]."""

        def surplus(gain: Array) -> Array:
            excess = gain - tolls[:, :, None]
            return np.maximum(excess, 0) + np.maximum(temperature - np.abs(excess), 0) ** 2 / (4 * temperature)

        values = backward(self.scenario, surplus)
        charging = np.clip((values.gain - tolls[:, :, None]) / (2 * temperature) + 0.5, 0, 1)
        return self._total(tolls, values.value, charging)

    def _total(self, tolls: Array, value: Array, charging: Array) -> tuple[float, Array]:
        bound = (self.capacity * tolls).sum() + (self.arrivals * value).sum()
        return float(bound), self.capacity - discounted_load(self.scenario, self.arrivals, charging)


@lru_cache(maxsize=8)
def lp_relaxation(scenario: Scenario) -> Relaxation:
    bound, tolls = kept(("LP bound", scenario.digest), lambda: _one_toll(scenario))
    return Relaxation(float(bound), tolls)


def _one_toll(scenario: Scenario) -> Relaxation:
    """One toll for all slots. The dual is piecewise linear, so crossing two tangents ends on its exact minimum."""
    dual = _Dual(scenario)

    def tangent(toll: float) -> tuple[float, float, float]:
        bound, gradient = dual.exact(np.full(scenario.cost.shape, toll))
        return bound, toll, float(gradient.sum())

    left, right = tangent(0.0), tangent(float(dual.prohibitive.max()))
    for _ in range(200):
        (left_bound, left_toll, left_slope), (right_bound, right_toll, right_slope) = left, right
        if left_slope >= 0 or right_slope <= 0:
            break
        step = (right_bound - left_bound - right_slope * (right_toll - left_toll)) / (left_slope - right_slope)
        middle = tangent(left_toll + max(step, 0.0))
        left, right = (middle, right) if middle[2] < 0 else (left, middle)
        if middle[0] - (left_bound + left_slope * step) <= 1e-13 * (1 + abs(middle[0])):
            break
    bound, toll, _ = min(left, right)
    return Relaxation(bound, np.full(scenario.cost.shape, toll))


@lru_cache(maxsize=8)
def congestion_relaxation(scenario: Scenario) -> Relaxation:
    bound, tolls = kept(("congestion bound", scenario.digest), lambda: _many_tolls(scenario))
    return Relaxation(float(bound), tolls)


def _many_tolls(scenario: Scenario) -> Relaxation:
    """A toll for each period and price state. An unfinished search loosens the bound, but cannot invalidate it."""
    best = lp_relaxation(scenario)
    if scenario.cost.size == 1 or scenario.max_active in (0, scenario.n_chargers):
        return best
    dual, tolls = _Dual(scenario), best.tolls
    with one_core():  # on matrices this small, BLAS threads only wait for each other
        for temperature in TEMPERATURES:
            tolls = _descend(dual, tolls, temperature)
            bound, _ = dual.exact(tolls)
            if bound < best.bound:
                best = Relaxation(bound, tolls)
    return best


def _descend(dual: _Dual, tolls: Array, temperature: float) -> Array:
    from scipy.optimize import minimize  # slow to import, and not needed once the tolls are in the cache

    scale = np.sqrt(dual.capacity + 1e-6 * dual.capacity.mean())  # rare states have little curvature

    def objective(scaled: Array) -> tuple[float, Array]:
        bound, gradient = dual.smoothed(scaled.reshape(scale.shape) / scale, temperature)
        return bound, (gradient / scale).ravel()

    options = {"maxfun": 120, "maxiter": 120, "ftol": 1e-11, "gtol": 1e-9, "maxcor": 20}
    limits = [(0, None)] * tolls.size
    found = minimize(objective, (tolls * scale).ravel(), jac=True, method="L-BFGS-B", bounds=limits, options=options)
    return np.maximum(found.x, 0).reshape(scale.shape) / scale
