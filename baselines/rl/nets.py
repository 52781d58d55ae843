"""The nets as functions of their weights. The residual net is the shared one, added to an index.

The shared net is written once, in what NumPy and torch have in common: torch trains it, and NumPy runs the agent.

    code of a kind of EV = ev_net(its features)
    pooled               = the sum of the codes of the EVs that want charge, divided by M
    query, bias          = lot_net(the lot's features, pooled)
    logit of an EV       = query . its code + bias
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from baselines.rl.features import EV_FEATURES, LOT_FEATURES, Features
from baselines.rl.settings import TrainSettings
from ev_bandit_env.bidding.lots import FEATURES as BID_FEATURES
from ev_bandit_env.engine.observation import observation_space
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array

Weights = Mapping[str, Any]
Shapes = dict[str, tuple[int, ...]]
NEVER = -30.0  # the logit of a charger with no demand


class _Encoding(NamedTuple):
    codes: Any  # [kind, code]
    pooled: Any  # [lane, code]
    query: Any  # [lane, code]: a weight for each entry of a code
    bias: Any  # [lane, 1]


def shared_shapes(width: int) -> Shapes:
    code_size = (width + 1) // 2
    ev_net = _stack("ev", EV_FEATURES, width, code_size)
    lot_net = _stack("lot", LOT_FEATURES + code_size, width, width, code_size + 1)
    return ev_net | lot_net


def actor_shapes(scenario: Scenario, settings: TrainSettings) -> Shapes:
    """The weights that a saved agent holds."""
    if settings.net == "bids":
        return mlp_shapes(BID_FEATURES, settings.width, 1)
    if settings.net != "mlp":
        return shared_shapes(settings.width)
    observation_size = observation_space(scenario).shape[0]
    return mlp_shapes(observation_size, settings.width, scenario.n_chargers)


def mlp_shapes(inputs: int, width: int, outputs: int) -> Shapes:
    return _stack("mlp", inputs, width, width, outputs)


def _stack(name: str, *sizes: int) -> Shapes:
    """The shapes of dense layers that lead through `sizes`, from the input to the output."""
    shapes: Shapes = {}
    for depth, (inputs, outputs) in enumerate(pairwise(sizes)):
        shapes[f"{name}{depth}_weight"] = (outputs, inputs)
        shapes[f"{name}{depth}_bias"] = (outputs,)
    return shapes


def _layer(weights: Weights, name: str, inputs: Any) -> Any:
    return inputs @ weights[f"{name}_weight"].T + weights[f"{name}_bias"]


def _relu(values: Any) -> Any:
    return np.maximum(values, 0) if isinstance(values, np.ndarray) else values.relu()


def _encode(weights: Weights, seen: Features) -> _Encoding:
    hidden = _relu(_layer(weights, "ev0", seen.ev))
    codes = _layer(weights, "ev1", hidden)
    pooled = seen.crowd @ codes

    # The layer lot0 reads the lot's features and `pooled` side by side. NumPy and torch have no common way to join
    # them, so each is multiplied by its own columns of the weight.
    weight = weights["lot0_weight"]
    from_lot = seen.lot @ weight[:, :LOT_FEATURES].T
    from_evs = pooled @ weight[:, LOT_FEATURES:].T
    hidden = _relu(from_lot + from_evs + weights["lot0_bias"])
    hidden = _relu(_layer(weights, "lot1", hidden))
    output = _layer(weights, "lot2", hidden)
    return _Encoding(codes, pooled, query=output[:, :-1], bias=output[:, -1:])


def shared_logits(weights: Weights, seen: Features) -> Any:
    """[lane, charger]. Each kind is scored once, so equal EVs get exactly equal logits."""
    encoding = _encode(weights, seen)
    by_kind = encoding.query @ encoding.codes.T  # [lane, kind]
    lanes = np.arange(len(by_kind))[:, None]
    logits = by_kind[lanes, seen.kind] + encoding.bias
    wanting = seen.wanting[seen.kind]
    return wanting * logits + (1 - wanting) * NEVER


def shared_value(weights: Weights, seen: Features) -> Any:
    """[lane, 1]: the critic, a worth for each parked EV and one for the lot."""
    encoding = _encode(weights, seen)
    worth_of_evs = (encoding.query * encoding.pooled).sum(1)
    return worth_of_evs[:, None] + encoding.bias


def mlp_logits(weights: Weights, observations: Array) -> Array:
    """[lane, charger]: the actor of Stable-Baselines3's `MlpPolicy`."""
    hidden = np.tanh(_layer(weights, "mlp0", observations))
    hidden = np.tanh(_layer(weights, "mlp1", hidden))
    return _layer(weights, "mlp2", hidden)


def bid_actions(weights: Weights, observations: Array) -> Array:
    """[EV]: the same actor with ReLU units, and its action within its range."""
    hidden = _relu(_layer(weights, "mlp0", observations))
    hidden = _relu(_layer(weights, "mlp1", hidden))
    return np.clip(_layer(weights, "mlp2", hidden)[:, 0], -1, 1)
