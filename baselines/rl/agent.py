"""A trained agent: it predicts, saves itself and loads, all without importing torch."""

import os
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from baselines.rl.archive import check_arrays, read_archive, write_archive
from baselines.rl.extra import require_extra
from baselines.rl.features import features
from baselines.rl.nets import actor_shapes, mlp_logits, shared_logits
from baselines.rl.settings import TrainSettings
from baselines.rl.transfer import check_transfer
from ev_bandit_env.engine.observation import decode
from ev_bandit_env.scenario import Scenario, ScenarioLike
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, check_format, check_keys, whole_number
from ev_bandit_env.support.files import PathLike

FORMAT = 1
AGENT_FILE = "agent.npz"


@dataclass(frozen=True, eq=False)
class Agent:
    """A net that was trained for `steps` steps on `trained_on`, and reads the observations of `scenario`."""

    scenario: Scenario
    trained_on: Scenario = field(repr=False)
    settings: TrainSettings = field(repr=False)
    steps: int
    _weights: Mapping[str, Array] = field(repr=False)
    batched = True

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Array, None]:
        """The likeliest int8 request for an observation, or one for each in a batch. The other arguments are ignored.

        As in training, it may ask for more than M and leave the rest to the env's projection.
        """
        decoded = decode(self.scenario, observation)
        if self.settings.net == "shared":
            logits = shared_logits(self._weights, features(self.scenario, decoded))
        else:
            logits = mlp_logits(self._weights, np.atleast_2d(np.asarray(observation, np.float32)))
        action = ((logits > 0) & (decoded.state.demand > 0)).view(np.int8)
        return action[0] if decoded.single else action, None

    def save(self, path: PathLike) -> None:
        """Write one file, by custom named *.npz, whole or not at all."""
        write_agent(path, self, {}, {})


def write_agent(path: PathLike, agent: Agent, more: Mapping[str, Any], training: Mapping[str, Array]) -> None:
    """`more` and `training` are what a checkpoint adds to the header and to the arrays."""
    settings, scenario = asdict(agent.settings), agent.trained_on.to_dict()
    header = {"format": FORMAT, "steps": agent.steps, "settings": settings, **more, "scenario": scenario}
    write_archive(path, header, {**agent._weights, **training})


def read_agent(path: PathLike) -> tuple[Agent, dict[str, Any], dict[str, Array]]:
    """The agent in a file, the file's header, and the arrays that a checkpoint adds under `training/`."""
    header, arrays = read_archive(path)
    training = {name: arrays.pop(name) for name in list(arrays) if name.startswith("training/")}
    try:
        check_format("agent", header, FORMAT)
        check_keys("agent", header, ["format", "steps", "settings", "scenario"], ["curve"])
        check_keys("settings", header["settings"], [setting.name for setting in fields(TrainSettings)])
        scenario, settings = Scenario.from_dict(header["scenario"]), TrainSettings(**header["settings"])
        check_arrays(arrays, actor_shapes(scenario, settings))
        return Agent(scenario, scenario, settings, whole_number("steps", header["steps"], 0), arrays), header, training
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def moved(agent: Agent, scenario: Scenario, name: str) -> Agent:
    """The agent, reading another scenario's observations."""
    check_transfer(name, agent.settings.net, agent.trained_on, scenario)
    return replace(agent, scenario=scenario)


def load_agent(path: PathLike, scenario: ScenarioLike | None = None) -> Agent:
    """Open a saved agent, a checkpoint or a training run's folder. This runs no code from the file.

    The agent acts on `scenario`, by default the one it was trained on. A scenario whose observations it cannot read
    is refused, and one that it can read but was not trained for gives a warning.
    """
    require_extra()
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"An agent is loaded from the path of a file or a run's folder, not {type(path).__name__}.")
    agent, _, _ = read_agent(Path(path, AGENT_FILE) if Path(path).is_dir() else path)
    return agent if scenario is None else moved(agent, Scenario.load(scenario), f"The agent {path}")
