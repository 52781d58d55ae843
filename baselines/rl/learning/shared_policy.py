"""The shared net as a Stable-Baselines3 policy: of logits, or for the residual net of the means of priorities."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from baselines.rl.features import Features, features
from baselines.rl.nets import shared_logits, shared_shapes, shared_value
from baselines.rl.residual import index_priorities
from ev_bandit_env.engine.observation import decode
from ev_bandit_env.scenario import Scenario

_RELU_GAIN = 2**0.5  # keeps the size of the signal through a hidden layer
_LAST_LAYER_GAINS = {"ev1_weight": 0.5, "lot2_weight": 0.01}  # small last layers: every EV starts near a coin toss


def _first_weights(width: int) -> nn.ParameterDict:
    weights = {name: torch.zeros(shape) for name, shape in shared_shapes(width).items()}
    for name, values in weights.items():
        if values.ndim == 2:
            nn.init.orthogonal_(values, _LAST_LAYER_GAINS.get(name, _RELU_GAIN))
    return nn.ParameterDict(weights)


class _ActorAndCritic(nn.Module):
    """Takes the place of the stock policy's hidden layers, and gives the logits and the value themselves."""

    def __init__(self, scenario: Scenario, width: int, residual: bool) -> None:
        super().__init__()
        self.scenario = scenario
        self.residual = residual
        self.actor: Any = _first_weights(width)
        self.critic: Any = _first_weights(width)

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        decoded = decode(self.scenario, observations.numpy())
        seen = Features(*map(torch.from_numpy, features(self.scenario, decoded)))
        logits = shared_logits(self.actor, seen)
        if self.residual:
            logits = logits + torch.from_numpy(index_priorities(self.scenario, decoded))
        return logits, shared_value(self.critic, seen)

    def forward_actor(self, observations: Tensor) -> Tensor:
        logits, _ = self.forward(observations)
        return logits

    def forward_critic(self, observations: Tensor) -> Tensor:
        _, value = self.forward(observations)
        return value


class SharedPolicy(ActorCriticPolicy):
    mlp_extractor: Any
    action_net: Any
    value_net: Any
    log_std: Any

    def __init__(self, *arguments: Any, scenario: Scenario, width: int, residual: bool, **options: Any) -> None:
        self._scenario = scenario
        self._width = width
        self._residual = residual
        super().__init__(*arguments, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = _ActorAndCritic(self._scenario, self._width, self._residual)
        self.action_net = nn.Identity()
        self.value_net = nn.Identity()
        self.log_std = torch.zeros(self._scenario.n_chargers)  # of priorities; it is not learned
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)
