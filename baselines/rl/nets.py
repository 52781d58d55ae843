"""The nets as functions of their weights. The residual net is the shared one, added to an index.

The shared net is written once, in what NumPy and torch have in common: torch trains it, and NumPy runs the agent.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any

import numpy as np

from baselines.rl.features import EV_FEATURES, LOT_FEATURES, Features
from baselines.rl.settings import TrainSettings
from ev_bandit_env.engine.observation import observation_space
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array

Weights = Mapping[str, Any]
Shapes = dict[str, tuple[int, ...]]
NEVER = -30.0  # the logit of a charger with no demand


def shared_shapes(width: int) -> Shapes:
    code = (width + 1) // 2
    return _stack("ev", EV_FEATURES, width, code) | _stack("lot", LOT_FEATURES + code, width, width, code + 1)


def actor_shapes(scenario: Scenario, settings: TrainSettings) -> Shapes:
    """The weights that a saved agent holds."""
    if settings.net != "mlp":
        return shared_shapes(settings.width)
    return _stack("mlp", observation_space(scenario).shape[0], settings.width, settings.width, scenario.n_chargers)


def _stack(name: str, *sizes: int) -> Shapes:
    shapes: Shapes = {}
    for depth, (inputs, outputs) in enumerate(pairwise(sizes)):
        shapes |= {f"{name}{depth}_weight": (outputs, inputs), f"{name}{depth}_bias": (outputs,)}
    return shapes


def _layer(weights: Weights, name: str, inputs: Any) -> Any:
    return inputs @ weights[f"{name}_weight"].T + weights[f"{name}_bias"]


def _relu(values: Any) -> Any:
    return np.maximum(values, 0) if isinstance(values, np.ndarray) else values.relu()


def _encode(weights: Weights, seen: Features) -> tuple[Any, Any, Any]:
    """A code for each kind of EV, their sum over each lot, and each lot's query: a weight for each entry and a bias."""
    codes = _layer(weights, "ev1", _relu(_layer(weights, "ev0", seen.ev)))
    pooled, first = seen.crowd @ codes, weights["lot0_weight"]
    hidden = seen.lot @ first[:, :LOT_FEATURES].T + pooled @ first[:, LOT_FEATURES:].T + weights["lot0_bias"]
    return codes, pooled, _layer(weights, "lot2", _relu(_layer(weights, "lot1", _relu(hidden))))


def shared_logits(weights: Weights, seen: Features) -> Any:
    """[lane, charger]. Each kind is scored once, so equal EVs get exactly equal logits."""
    codes, _, query = _encode(weights, seen)
    lanes = np.arange(len(query))[:, None]
    logits, wanting = (query[:, :-1] @ codes.T)[lanes, seen.kind] + query[:, -1:], seen.wanting[seen.kind]
    return wanting * logits + (1 - wanting) * NEVER


def shared_value(weights: Weights, seen: Features) -> Any:
    """[lane, 1]: the critic, a worth for each parked EV and one for the lot."""
    _, pooled, query = _encode(weights, seen)
    return (query[:, :-1] * pooled).sum(1)[:, None] + query[:, -1:]


def mlp_logits(weights: Weights, observations: Array) -> Array:
    """[lane, charger]: the actor of Stable-Baselines3's `MlpPolicy`."""
    hidden = np.tanh(_layer(weights, "mlp1", np.tanh(_layer(weights, "mlp0", observations))))
    return _layer(weights, "mlp2", hidden)
