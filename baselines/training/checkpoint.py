"""A checkpoint is a saved agent with more in it: the optimiser, any critic, and the learning curve so far."""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, NamedTuple

from baselines.rl.saved import CHECKPOINT_FILE, read_saved, write_saved
from baselines.rl.settings import TrainSettings
from baselines.training.course import SCORES
from baselines.training.loading import agent_in
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, check_keys, finite_number, whole_number

_FREE_ON_RESUME = ("steps", "threads")


class Point(NamedTuple):
    """One point of a learning curve."""

    steps: int
    seconds: float  # of training so far, without evaluation
    score: float
    ci95: float

    @staticmethod
    def columns(kind: str) -> list[str]:
        """What files and tables call the fields, for this kind of problem."""
        return ["steps", "seconds", SCORES[kind], "ci95"]


class Checkpoint(NamedTuple):
    agent: Any
    curve: list[Point]
    training: dict[str, Array]  # the optimiser's state, and any critic

    @property
    def kind(self) -> str:
        return self.agent._problem[0]

    def save(self, folder: Path) -> None:
        curve = [dict(zip(Point.columns(self.kind), point, strict=True)) for point in self.curve]
        write_saved(folder / CHECKPOINT_FILE, self.agent, {"curve": curve}, self.training)

    def continued(self, settings: TrainSettings) -> TrainSettings:
        """The settings to go on with: those left to the problem stay as the run has them. Refuse a different run."""
        saved_settings = asdict(self.agent.settings)
        has_other_defaults = self.kind == "site" or self.agent.settings.net == "bids"
        is_its_own = settings._was_chosen if has_other_defaults else settings._is_given
        settings = replace(settings, **{name: saved for name, saved in saved_settings.items() if not is_its_own(name)})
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
    saved = read_saved(path)
    agent = agent_in(saved, path)
    if not saved.training or not isinstance(saved.curve, list) or not saved.curve:
        raise InputError(f"{path} holds an agent but not the state of its training. Start a new run in a new folder.")
    try:
        return Checkpoint(agent, [_point(data, saved.kind) for data in saved.curve], saved.training)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _point(data: dict[str, float], kind: str) -> Point:
    check_keys("curve point", data, Point.columns(kind))
    steps, *figures = Point.columns(kind)
    return Point(whole_number(steps, data[steps], 0), *(finite_number(name, data[name]) for name in figures))
