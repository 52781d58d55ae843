"""What the files of all agents have in common: a header, the weights, and in a checkpoint the state of training."""

from collections.abc import Mapping
from dataclasses import asdict, fields
from typing import Any, NamedTuple

from baselines.rl.archive import read_archive, write_archive
from baselines.rl.settings import TrainSettings
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, check_format, check_keys, whole_number
from ev_bandit_env.support.files import PathLike

# Format 3 has a "site" in place of the "scenario". A scenario's agent is still format 2, which earlier releases read.
FORMATS = {"scenario": 2, "site": 3}
NEWEST_FORMAT = 4  # with either key. Its net may be a bidder, and its site says which days of the log it played.
AGENT_FILE = "agent.npz"
CHECKPOINT_FILE = "checkpoint.npz"
TRAINING_PREFIX = "training/"  # of the arrays that only a checkpoint holds


class Saveable:
    """Any trained agent."""

    settings: TrainSettings
    steps: int
    version: str
    _weights: Mapping[str, Array]

    @property
    def _problem(self) -> tuple[str, dict[str, Any]]:
        """A key of `FORMATS`, and what the header holds under it."""
        raise NotImplementedError

    def save(self, path: PathLike) -> None:
        """Write the agent as one file, whole or not at all.

        Args:
            path: The file to write, by custom named *.npz.
        """
        write_saved(path, self, extra_header={}, training={})


class Saved(NamedTuple):
    """A file's contents. `problem` and the arrays are not yet checked."""

    kind: str  # a key of `FORMATS`
    problem: Any
    settings: TrainSettings
    steps: int
    version: str
    weights: dict[str, Array]
    curve: Any  # None, but for a checkpoint
    training: dict[str, Array]  # the arrays that a checkpoint adds


def write_saved(
    path: PathLike, agent: Saveable, extra_header: Mapping[str, Any], training: Mapping[str, Array]
) -> None:
    """`extra_header` and `training` are what a checkpoint adds to the header and to the arrays."""
    kind, problem = agent._problem
    header = {
        "format": FORMATS[kind] if kind == "scenario" and agent.settings.net != "bids" else NEWEST_FORMAT,
        "version": agent.version,
        "steps": agent.steps,
        "settings": asdict(agent.settings),
        **extra_header,
        kind: problem,
    }
    write_archive(path, header, {**agent._weights, **training})


def read_saved(path: PathLike) -> Saved:
    header, arrays = read_archive(path)
    try:
        return _checked(header, arrays)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _checked(header: Any, arrays: dict[str, Array]) -> Saved:
    check_format("agent", header, NEWEST_FORMAT)
    if header["format"] == 1:  # it names no version, and only one release wrote it
        header = {**header, "version": "0.1.0"}
    is_for_a_site = "site" in header if header["format"] == NEWEST_FORMAT else header["format"] == FORMATS["site"]
    kind = "site" if is_for_a_site else "scenario"
    check_keys("agent", header, ["format", "version", "steps", "settings", kind], ["curve"])
    check_keys("settings", header["settings"], [setting.name for setting in fields(TrainSettings)])
    version = header["version"]
    if not isinstance(version, str):
        raise InputError(f'version must be text, such as "0.2.0", not {version!r:.60}.')
    training = {name: array for name, array in arrays.items() if name.startswith(TRAINING_PREFIX)}
    return Saved(
        kind=kind,
        problem=header[kind],
        settings=TrainSettings(**header["settings"]),
        steps=whole_number("steps", header["steps"], 0),
        version=version,
        weights={name: array for name, array in arrays.items() if name not in training},
        curve=header.get("curve"),
        training=training,
    )
