"""A trained agent: it predicts, saves itself and loads, all without importing torch."""

import os
import shlex
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from baselines.rl.archive import check_arrays, read_archive, write_archive
from baselines.rl.features import features
from baselines.rl.nets import actor_shapes, mlp_logits, shared_logits
from baselines.rl.residual import index_priorities
from baselines.rl.settings import TrainSettings
from baselines.rl.transfer import check_transfer
from ev_bandit_env.engine.actions import to_requests
from ev_bandit_env.engine.observation import decode
from ev_bandit_env.scenario import Scenario, ScenarioLike
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, check_format, check_keys, whole_number
from ev_bandit_env.support.files import PathLike

FORMAT = 2
AGENT_FILE = "agent.npz"
CHECKPOINT_FILE = "checkpoint.npz"


@dataclass(frozen=True, eq=False)
class Agent:
    """A net that was trained for `steps` steps on `trained_on`, and reads the observations of `scenario`.

    `settings.projection` is the projection that it was trained under, and `version` the release that last trained it.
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
        """The likeliest int8 request for an observation, or one for each in a batch. The other arguments are ignored.

        As in training, it may ask for more than M and leave the rest to the env's projection. The residual net never
        does.
        """
        decoded = decode(self.scenario, observation)
        if self.settings.net == "mlp":
            logits = mlp_logits(self._weights, np.atleast_2d(np.asarray(observation, np.float32)))
        else:
            logits = shared_logits(self._weights, features(self.scenario, decoded))
        if self.settings.net == "residual":
            priorities = logits + index_priorities(self.scenario, decoded)
            action = to_requests(priorities, "priority", decoded.state, self.scenario.max_active)
        else:
            action = ((logits > 0) & (decoded.state.demand > 0)).view(np.int8)
        return action[0] if decoded.single else action, None

    def save(self, path: PathLike) -> None:
        """Write one file, by custom named *.npz, whole or not at all."""
        write_agent(path, self, {}, {})


def write_agent(path: PathLike, agent: Agent, more: Mapping[str, Any], training: Mapping[str, Array]) -> None:
    """`more` and `training` are what a checkpoint adds to the header and to the arrays."""
    settings, scenario = asdict(agent.settings), agent.trained_on.to_dict()
    header = {"format": FORMAT, "version": agent.version, "steps": agent.steps, "settings": settings, **more}
    write_archive(path, {**header, "scenario": scenario}, {**agent._weights, **training})


def read_agent(path: PathLike) -> tuple[Agent, dict[str, Any], dict[str, Array]]:
    """The agent in a file, the file's header, and the arrays that a checkpoint adds under `training/`."""
    header, arrays = read_archive(path)
    training = {name: arrays.pop(name) for name in list(arrays) if name.startswith("training/")}
    try:
        check_format("agent", header, FORMAT)
        if header["format"] == 1:  # it names no version, and only one release wrote it
            header = {**header, "version": "0.1.0"}
        check_keys("agent", header, ["format", "version", "steps", "settings", "scenario"], ["curve"])
        check_keys("settings", header["settings"], [setting.name for setting in fields(TrainSettings)])
        if None in header["settings"].values():
            raise InputError("A saved agent's settings must each have a value, not null.")
        scenario, settings = Scenario.from_dict(header["scenario"]), TrainSettings(**header["settings"])
        check_arrays(arrays, actor_shapes(scenario, settings))
        steps, version = whole_number("steps", header["steps"], 0), header["version"]
        if not isinstance(version, str):
            raise InputError(f'version must be text, such as "0.2.0", not {version!r:.60}.')
        return Agent(scenario, scenario, settings, steps, arrays, version), header, training
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def moved(agent: Agent, scenario: Scenario, name: str) -> Agent:
    """The agent, reading another scenario's observations."""
    check_transfer(name, agent.settings.net, agent.trained_on, scenario)
    return replace(agent, scenario=scenario)


def load_agent(path: PathLike, scenario: ScenarioLike | None = None) -> Agent:
    """Open a saved agent, a checkpoint or a training run's folder. This needs no torch, and runs no code from the file.

    The agent acts on `scenario`, by default the one it was trained on. A scenario whose observations it cannot read
    is refused, and one that it can read but was not trained for gives a warning.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"An agent is loaded from the path of a file or a run's folder, not {type(path).__name__}.")
    file = Path(path, AGENT_FILE) if Path(path).is_dir() else Path(path)
    checkpoint = file.parent / CHECKPOINT_FILE
    in_a_run = file.name == AGENT_FILE and checkpoint.is_file()
    if in_a_run and not file.exists():
        raise InputError(
            f"The run in {file.parent} has not finished, so it has no {AGENT_FILE}. {_ways_on(checkpoint)}"
        )
    agent = read_agent(file)[0]
    if in_a_run:
        _warn_if_overtaken(agent, file, checkpoint)
    return agent if scenario is None else moved(agent, Scenario.load(scenario), f"The agent {path}")


def _warn_if_overtaken(agent: Agent, file: Path, checkpoint: Path) -> None:
    """A finished run that is being extended keeps its old agent until it finishes again."""
    with suppress(InputError):  # a damaged checkpoint says nothing against the agent
        if (steps := read_agent(checkpoint)[0].steps) > agent.steps:
            warnings.warn(
                f"{file} is the agent after {agent.steps:,} steps, but its run has gone on to {steps:,} and has not "
                f"finished. {_ways_on(checkpoint)}",
                stacklevel=3,
            )


def _ways_on(checkpoint: Path) -> str:
    return (
        f"For the agent as it stands, give {checkpoint}. "
        f"To finish the run: ev-bandit train -o {shlex.quote(str(checkpoint.parent))} --resume"
    )
