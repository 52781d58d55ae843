"""A scenario's trained agent: it predicts, saves itself and loads, all without importing torch."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from baselines.rl.archive import check_arrays
from baselines.rl.features import features
from baselines.rl.nets import actor_shapes, bid_actions, mlp_logits, shared_logits
from baselines.rl.residual import index_priorities
from baselines.rl.saved import Saveable, Saved
from baselines.rl.settings import TrainSettings
from baselines.rl.transfer import check_transfer
from ev_bandit_env.bidding.lots import LotBidding
from ev_bandit_env.engine.actions import to_requests
from ev_bandit_env.engine.observation import decode
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError


@dataclass(frozen=True, eq=False)
class Agent(Saveable):
    """A trained net, as a policy.

    Attributes:
        scenario: The scenario whose observations it reads.
        trained_on: The scenario that it was trained on.
        settings: Those of its training, with the derived ones filled in. `settings.projection` is the projection that
            it was trained under.
        steps: How many env steps it was trained for.
        version: The release that last trained it.
    """

    scenario: Scenario
    trained_on: Scenario = field(repr=False)
    settings: TrainSettings = field(repr=False)
    steps: int
    _weights: Mapping[str, Array] = field(repr=False)
    version: str = field(repr=False)
    batched = True

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """Choose the chargers to ask for.

        As in training, it may ask for more than M and leave the rest to the env's projection. The residual net and
        bids never do.

        Args:
            observation: One observation, or a batch of them.
            state: Ignored. It is there to match Stable-Baselines3's `predict`, as are the next two.
            episode_start: Ignored.
            deterministic: Ignored: the action is always the likeliest one.

        Returns:
            The int8 request, or one for each observation of a batch, and None in place of a recurrent state.
        """
        if self.settings.net == "bids":
            return LotBidding(self.scenario, partial(bid_actions, self._weights)).predict(observation)
        decoded = decode(self.scenario, observation)
        if self.settings.net == "mlp":
            batch = np.atleast_2d(np.asarray(observation, np.float32))
            logits = mlp_logits(self._weights, batch)
        else:
            logits = shared_logits(self._weights, features(self.scenario, decoded))
        if self.settings.net == "residual":
            priorities = logits + index_priorities(self.scenario, decoded)
            requests = to_requests(priorities, "priority", decoded.state, self.scenario.max_active)
        else:
            has_demand = decoded.state.demand > 0
            requests = ((logits > 0) & has_demand).view(np.int8)
        action = requests[0] if decoded.single else requests
        return action, None

    @property
    def _problem(self) -> tuple[str, dict[str, Any]]:
        return "scenario", self.trained_on.to_dict()


def agent_from(saved: Saved) -> Agent:
    if None in asdict(saved.settings).values():
        raise InputError("A saved agent's settings must each have a value, not null.")
    scenario = Scenario.from_dict(saved.problem)
    check_arrays(saved.weights, actor_shapes(scenario, saved.settings))
    return Agent(scenario, scenario, saved.settings, saved.steps, saved.weights, saved.version)


def transferred(agent: Agent, scenario: Scenario, name: str) -> Agent:
    """The agent, reading another scenario's observations. `name` is what messages call it."""
    check_transfer(name, agent.settings.net, agent.trained_on, scenario)
    return replace(agent, scenario=scenario)
