"""The account of one training run, which every copy of its envs shares, in whatever process it lives.

It is a temporary folder. Each process counts its own steps in a file of its own, which is mapped into memory.
"""

import json
import mmap
import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.support.errors import InputError

# Seeds are spaced out, so that no two lanes share their episodes.
_SEEDS_A_RUN = 2**40  # between the first envs of two training seeds
_SEEDS_AN_ENV = 2**24  # between two envs of one training seed, each of whose lanes takes one
_CALLS_BETWEEN_LOOKS = 256  # at the other processes' counts. The whole is checked again when training ends.
_TALLY = np.dtype([("steps", np.int64), ("microseconds", np.int64)])
_TERMS = "terms.json"

_open_here: dict[tuple[str, int], "Ledger"] = {}  # by folder and process


class Allowance(NamedTuple):
    seed: int  # of the training
    steps: int | None  # the budget, if there is one


class Ledger:
    """One process's view of the folder.

    Attributes:
        is_open: Whether training is still going on. After that the envs refuse to be stepped or read.
        under_test: An env whose knowledge they show instead, if the policy turned out not to learn.
    """

    def __init__(self, folder: str) -> None:
        self.folder = folder
        self.is_open = Path(folder, _TERMS).exists()
        self.under_test: Any = None
        self._own_file = Path(folder, f"{os.getpid()}-{time.monotonic_ns()}.tally")
        self._calls = 0
        self._others_steps = 0
        if self.is_open:
            self.terms = Allowance(*json.loads(Path(folder, _TERMS).read_text()))
            self._own_file.write_bytes(bytes(_TALLY.itemsize))
            with self._own_file.open("r+b") as file:
                self._own = memoryview(mmap.mmap(file.fileno(), _TALLY.itemsize)).cast("q")

    @staticmethod
    def at(folder: str) -> "Ledger":
        key = (folder, os.getpid())
        if key not in _open_here:
            _open_here[key] = Ledger(folder)
        return _open_here[key]

    def next_seed(self) -> int:
        """One that no other env of the run has. Appending to a file is atomic, so its length numbers the envs."""
        self.check_open()
        with Path(self.folder, "envs").open("ab", buffering=0) as file:
            file.write(b".")
            earlier_envs = file.tell() - 1
        return (self.terms.seed + 1) * _SEEDS_A_RUN + earlier_envs * _SEEDS_AN_ENV

    def spend(self, steps: int) -> None:
        self.check_open()
        self._own[0] += steps
        if self._calls % _CALLS_BETWEEN_LOOKS == 0:
            self._own[1] = int(1e6 * time.process_time())
            self._others_steps = int(self._others()["steps"].sum())
        self._calls += 1
        self._check_within_budget(self._own[0] + self._others_steps)

    def _others(self) -> Any:
        files = [path for path in Path(self.folder).glob("*.tally") if path != self._own_file]
        return np.frombuffer(b"".join(path.read_bytes() for path in files), _TALLY)

    def spent(self) -> int:
        """By all processes. It raises if that is over the budget."""
        steps = self._own[0] + int(self._others()["steps"].sum())
        self._check_within_budget(steps)
        return steps

    def others_seconds(self) -> float:
        """The processor time of the other processes that stepped an env, when they last noted it."""
        return float(self._others()["microseconds"].sum() / 1e6)

    def _check_within_budget(self, steps: int) -> None:
        if self.terms.steps is not None and steps > self.terms.steps:
            raise InputError(
                f"Training has passed the budget of {self.terms.steps:,} env steps. Stop earlier, or use rollouts that "
                "divide it."
            )

    def check_open(self) -> None:
        if not self.is_open:
            raise InputError(
                "A trained policy uses its training env, but is tested in other envs. Decide from the observation, or "
                "on a site from the argument of decide(knowledge)."
            )


@contextmanager
def new_ledger(terms: Allowance) -> Iterator[Ledger]:
    with tempfile.TemporaryDirectory(prefix="ev-bandit-", ignore_cleanup_errors=True) as folder:
        Path(folder, _TERMS).write_text(json.dumps(terms))
        try:
            yield Ledger.at(folder)
        finally:
            del _open_here[folder, os.getpid()]
