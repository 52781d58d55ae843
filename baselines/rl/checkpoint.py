"""A checkpoint is a saved agent with more in it: the critic, the optimiser and the learning curve so far."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import NamedTuple

from baselines.rl.agent import CHECKPOINT_FILE, Agent, read_agent, write_agent
from baselines.rl.settings import DERIVED, TrainSettings
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, check_keys, finite_number, whole_number

_FREE_ON_RESUME = ("steps", "threads")


class Point(NamedTuple):
    """One point of a learning curve."""

    steps: int
    seconds: float  # of training so far, without evaluation
    discounted_return: float
    ci95: float


class Checkpoint(NamedTuple):
    agent: Agent
    curve: list[Point]
    training: dict[str, Array]  # the weights of actor and critic, and the optimiser's state

    def save(self, folder: Path) -> None:
        curve = [point._asdict() for point in self.curve]
        write_agent(folder / CHECKPOINT_FILE, self.agent, {"curve": curve}, self.training)

    def continued(self, scenario: Scenario, settings: TrainSettings) -> TrainSettings:
        """The settings to go on with: those left to be derived stay as the run has them. Refuse a different run."""
        saved_settings = asdict(self.agent.settings)
        inherited = {name: saved_settings[name] for name in DERIVED if getattr(settings, name) is None}
        settings = replace(settings, **inherited)
        if scenario != self.agent.trained_on:
            raise InputError(
                f"The checkpoint is of another scenario, {self.agent.trained_on!r}. "
                "Leave the scenario out to resume, or train in a new folder."
            )
        for name, saved in saved_settings.items():
            if name not in _FREE_ON_RESUME and saved != getattr(settings, name):
                raise InputError(
                    f"The checkpoint has {name} {saved!r}, not {getattr(settings, name)!r}. Only steps and threads "
                    "may change on resuming: keep the rest, or train in a new folder."
                )
        return settings


def read_checkpoint(folder: Path) -> Checkpoint:
    path = folder / CHECKPOINT_FILE
    if not path.is_file():
        raise InputError(f"There is nothing to resume: {path} does not exist. Check the folder, or start a new run.")
    agent, header, training = read_agent(path)
    curve = header.get("curve")
    if not training or not isinstance(curve, list) or not curve:
        raise InputError(f"{path} holds an agent but not the state of its training. Start a new run in a new folder.")
    try:
        return Checkpoint(agent, [_point(data) for data in curve], training)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _point(data: dict[str, float]) -> Point:
    check_keys("curve point", data, Point._fields)
    return Point(
        steps=whole_number("steps", data["steps"], 0),
        seconds=finite_number("seconds", data["seconds"]),
        discounted_return=finite_number("discounted_return", data["discounted_return"]),
        ci95=finite_number("ci95", data["ci95"]),
    )
