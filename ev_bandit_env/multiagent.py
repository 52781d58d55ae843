"""`EVCharging-v0` as a PettingZoo `ParallelEnv`, in which each charger is an agent (extra `multiagent`)."""

from collections.abc import Mapping
from typing import Any

import gymnasium
import numpy as np
from gymnasium import spaces

from ev_bandit_env.engine.observation import LOT_FEATURES
from ev_bandit_env.engine.rendering import RENDER_METADATA
from ev_bandit_env.scenario import DEFAULT_SCENARIO, ScenarioLike
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, check_keys

try:
    from pettingzoo import ParallelEnv
except ImportError as error:
    raise ImportError(
        "This needs the extra 'multiagent' (PettingZoo). In the project's folder, run: pip install \".[multiagent]\""
    ) from error

ByAgent = dict[str, Any]


def parallel_env(scenario: ScenarioLike = DEFAULT_SCENARIO, **arguments: Any) -> "EVChargingParallelEnv":
    """The env that `gymnasium.make("EVCharging-v0", ...)` gives for these arguments, with a charger as an agent.

    Args:
        scenario: A `Scenario`, the name of a bundled one, or the path of a JSON file.
        **arguments: Any other arguments of `EVChargingEnv`, and `max_episode_steps`, the time limit in slots.
    """
    return EVChargingParallelEnv(gymnasium.make("EVCharging-v0", scenario=scenario, **arguments))


class EVChargingParallelEnv(ParallelEnv):
    """The agents `charger_0`, `charger_1`, ... share the limit of M. All stay to the end, with or without an EV.

    Action: `Discrete(2)`, off or on; or with `action_form="priority"`, a `Box(-1, 1, (1,))`.
    Observation: 7 numbers, scaled as the lot's are: the charger's lead time and demand, then the lot's last five.
        `state()` is the whole lot's observation, for a central critic.
    Reward: the charger's own margin less its own penalty. The rewards add up to the lot's, as does each info value.
    """

    metadata = RENDER_METADATA | {"name": "ev_charging_v0", "is_parallelizable": True}

    def __init__(self, env: Any) -> None:
        self._env = env
        self._lot = env.unwrapped
        self.scenario = self._lot.scenario
        self.render_mode = env.render_mode
        self.possible_agents = [f"charger_{i}" for i in range(self.scenario.n_chargers)]
        self.agents: list[str] = []
        self.state_space = env.observation_space
        self._observation = np.zeros(self.state_space.shape, np.float32)
        self._columns = _columns_by_agent(self.scenario.n_chargers)
        low = self.state_space.low[self._columns[0]]
        high = self.state_space.high[self._columns[0]]
        self.observation_spaces = {agent: spaces.Box(low, high) for agent in self.possible_agents}
        self.action_spaces = {agent: _one_chargers_actions(self._lot.action_form) for agent in self.possible_agents}

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> spaces.Space[Any]:
        return self.action_spaces[agent]

    def state(self) -> Array:
        return self._observation.copy()

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[ByAgent, ByAgent]:
        ours = {key: value for key, value in (options or {}).items() if key != "options"}  # PettingZoo's test sends it
        self._observation, info = self._env.reset(seed=seed, options=ours)
        self.agents = list(self.possible_agents)
        no_money = np.zeros(self.scenario.n_chargers)
        no_demand = np.zeros(self.scenario.n_chargers, int)
        infos = self._infos(active=info["active"], margin=no_money, penalty=no_money, unmet_demand=no_demand)
        return self._by_agent(self._observation[self._columns]), infos

    def step(self, actions: Mapping[str, Any]) -> tuple[ByAgent, ByAgent, ByAgent, ByAgent, ByAgent]:
        if not self.agents:
            raise gymnasium.error.ResetNeeded("Call reset() first, and again when an episode has ended.")
        before = self._lot.state
        self._observation, _, _, truncated, info = self._env.step(self._joined(actions))
        active = info["active"]
        margin_per_ev = info["margin"] / max(active.sum(), 1)
        margin = active * margin_per_ev
        unmet = np.where(before.lead_time == 1, before.demand - active, 0)
        penalty = self.scenario.penalty[unmet]
        if truncated:
            self.agents = []
        return (
            self._by_agent(self._observation[self._columns]),
            self._by_agent((margin - penalty).tolist()),
            dict.fromkeys(self.possible_agents, False),
            dict.fromkeys(self.possible_agents, truncated),
            self._infos(active=active, margin=margin, penalty=penalty, unmet_demand=unmet),
        )

    def render(self) -> Any:
        return self._env.render()

    def close(self) -> None:
        self._env.close()

    def _joined(self, actions: Mapping[str, Any]) -> list[Any]:
        """The agents' actions as one action of the lot."""
        if not isinstance(actions, Mapping) or actions.keys() != self.action_spaces.keys():
            check_keys("action", actions, self.agents)
        for agent, action in actions.items():
            if np.size(action) != 1:
                raise InputError(f"The action of {agent} must be one number, not {action!r:.60}.")
        return [np.asarray(actions[agent]).item() for agent in self.agents]

    def _by_agent(self, values: Any) -> ByAgent:
        return dict(zip(self.possible_agents, values, strict=True))

    def _infos(self, **by_charger: Array) -> ByAgent:
        """Each agent's info: its own entry of each array, under that array's name."""
        columns = [values.tolist() for values in by_charger.values()]
        infos = [dict(zip(by_charger, row, strict=True)) for row in zip(*columns, strict=True)]
        return self._by_agent(infos)


def _columns_by_agent(n_chargers: int) -> Array:
    """[agent, 7]: where the lot's observation has that charger's lead time and demand, and the lot's features."""
    lead_time = np.arange(n_chargers)
    demand = n_chargers + lead_time
    lot_features = np.tile(2 * n_chargers + np.arange(LOT_FEATURES), (n_chargers, 1))
    return np.column_stack([lead_time, demand, lot_features])


def _one_chargers_actions(action_form: str) -> spaces.Space[Any]:
    return spaces.Box(-1, 1, (1,)) if action_form == "priority" else spaces.Discrete(2)
