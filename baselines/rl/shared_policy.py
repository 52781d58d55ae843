"""The shared net as a Stable-Baselines3 policy."""

from typing import Any

import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import Schedule
from torch import Tensor, nn

from baselines.rl.features import Features, features
from baselines.rl.nets import shared_logits, shared_shapes, shared_value
from ev_bandit_env.engine.observation import decode
from ev_bandit_env.scenario import Scenario

_GAINS = {"ev1_weight": 0.5, "lot2_weight": 0.01}  # small last layers: every EV starts near a coin toss


def _first_weights(width: int) -> nn.ParameterDict:
    weights = {name: torch.zeros(shape) for name, shape in shared_shapes(width).items()}
    for name, values in weights.items():
        if values.ndim == 2:
            nn.init.orthogonal_(values, _GAINS.get(name, 2**0.5))
    return nn.ParameterDict(weights)


class _Towers(nn.Module):
    """Takes the place of the stock policy's hidden layers, and gives the logits and the value themselves."""

    def __init__(self, scenario: Scenario, width: int) -> None:
        super().__init__()
        self.scenario = scenario
        self.actor: Any = _first_weights(width)
        self.critic: Any = _first_weights(width)

    def _features(self, observations: Tensor) -> Features:
        return Features(*map(torch.from_numpy, features(self.scenario, decode(self.scenario, observations.numpy()))))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        seen = self._features(observations)
        return shared_logits(self.actor, seen), shared_value(self.critic, seen)

    def forward_actor(self, observations: Tensor) -> Tensor:
        return shared_logits(self.actor, self._features(observations))

    def forward_critic(self, observations: Tensor) -> Tensor:
        return shared_value(self.critic, self._features(observations))


class SharedPolicy(ActorCriticPolicy):
    mlp_extractor: Any
    action_net: Any
    value_net: Any

    def __init__(self, *arguments: Any, scenario: Scenario, width: int, **options: Any) -> None:
        self._scenario, self._width = scenario, width
        super().__init__(*arguments, **options)

    def _build(self, lr_schedule: Schedule) -> None:
        self.mlp_extractor = _Towers(self._scenario, self._width)
        self.action_net, self.value_net = nn.Identity(), nn.Identity()
        options = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **options)
