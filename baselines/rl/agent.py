"""A trained agent: it predicts, saves itself and loads, all without importing torch."""

import os
import shlex
import warnings
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, NamedTuple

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
TRAINING_PREFIX = "training/"  # of the arrays that only a checkpoint holds


@dataclass(frozen=True, eq=False)
class Agent:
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

        As in training, it may ask for more than M and leave the rest to the env's projection. The residual net never
        does.

        Args:
            observation: One observation, or a batch of them.
            state: Ignored. It is there to match Stable-Baselines3's `predict`, as are the next two.
            episode_start: Ignored.
            deterministic: Ignored: the action is always the likeliest one.

        Returns:
            The int8 request, or one for each observation of a batch, and None in place of a recurrent state.
        """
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

    def save(self, path: PathLike) -> None:
        """Write the agent as one file, whole or not at all.

        Args:
            path: The file to write, by custom named *.npz.
        """
        write_agent(path, self, extra_header={}, training={})


class AgentFile(NamedTuple):
    agent: Agent
    header: dict[str, Any]
    training: dict[str, Array]  # the arrays that a checkpoint adds; empty for a plain agent


def write_agent(path: PathLike, agent: Agent, extra_header: Mapping[str, Any], training: Mapping[str, Array]) -> None:
    """`extra_header` and `training` are what a checkpoint adds to the header and to the arrays."""
    header = {
        "format": FORMAT,
        "version": agent.version,
        "steps": agent.steps,
        "settings": asdict(agent.settings),
        **extra_header,
        "scenario": agent.trained_on.to_dict(),
    }
    write_archive(path, header, {**agent._weights, **training})


def read_agent(path: PathLike) -> AgentFile:
    header, arrays = read_archive(path)
    training = {name: array for name, array in arrays.items() if name.startswith(TRAINING_PREFIX)}
    weights = {name: array for name, array in arrays.items() if name not in training}
    try:
        check_format("agent", header, FORMAT)
        if header["format"] == 1:  # it names no version, and only one release wrote it
            header = {**header, "version": "0.1.0"}
        return AgentFile(_checked_agent(header, weights), header, training)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked_agent(header: dict[str, Any], weights: dict[str, Array]) -> Agent:
    check_keys("agent", header, ["format", "version", "steps", "settings", "scenario"], ["curve"])
    check_keys("settings", header["settings"], [setting.name for setting in fields(TrainSettings)])
    if None in header["settings"].values():
        raise InputError("A saved agent's settings must each have a value, not null.")
    scenario = Scenario.from_dict(header["scenario"])
    settings = TrainSettings(**header["settings"])
    check_arrays(weights, actor_shapes(scenario, settings))
    steps = whole_number("steps", header["steps"], 0)
    version = header["version"]
    if not isinstance(version, str):
        raise InputError(f'version must be text, such as "0.2.0", not {version!r:.60}.')
    return Agent(scenario, scenario, settings, steps, weights, version)


def transferred(agent: Agent, scenario: Scenario, name: str) -> Agent:
    """The agent, reading another scenario's observations. `name` is what messages call it."""
    check_transfer(name, agent.settings.net, agent.trained_on, scenario)
    return replace(agent, scenario=scenario)


def load_agent(path: PathLike, scenario: ScenarioLike | None = None) -> Agent:
    """Open a saved agent, a checkpoint or a training run's folder. This needs no torch, and runs no code from the file.

    Args:
        path: The file of an agent or a checkpoint, or the folder of a finished run.
        scenario: The scenario to act on, by default the one that the agent was trained on. One whose observations it
            cannot read is refused. One that it can read, but was not trained for, gives a warning.

    Returns:
        The agent, which has `predict` and `save`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"An agent is loaded from the path of a file or a run's folder, not {type(path).__name__}.")
    file = Path(path, AGENT_FILE) if Path(path).is_dir() else Path(path)
    checkpoint = file.parent / CHECKPOINT_FILE
    in_a_run = file.name == AGENT_FILE and checkpoint.is_file()
    if in_a_run and not file.exists():
        raise InputError(
            f"The run in {file.parent} has not finished, so it has no {AGENT_FILE}. {_unfinished_advice(checkpoint)}"
        )
    agent = read_agent(file).agent
    if in_a_run:
        _warn_if_overtaken(agent, file, checkpoint)
    if scenario is None:
        return agent
    return transferred(agent, Scenario.load(scenario), f"The agent {path}")


def _warn_if_overtaken(agent: Agent, file: Path, checkpoint: Path) -> None:
    """A finished run that is being extended keeps its old agent until it finishes again."""
    with suppress(InputError):  # a damaged checkpoint says nothing against the agent
        steps = read_agent(checkpoint).agent.steps
        if steps > agent.steps:
            warnings.warn(
                f"{file} is the agent after {agent.steps:,} steps, but its run has gone on to {steps:,} and has not "
                f"finished. {_unfinished_advice(checkpoint)}",
                stacklevel=3,
            )


def _unfinished_advice(checkpoint: Path) -> str:
    return (
        f"For the agent as it stands, give {checkpoint}. "
        f"To finish the run: ev-bandit train -o {shlex.quote(str(checkpoint.parent))} --resume"
    )
