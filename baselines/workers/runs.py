"""One policy on one problem as a unit of work, and doing many of them so that none is done twice."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from baselines.calling.specs import PolicySpec
from baselines.output.progress import progress_bar
from baselines.workers.pool import run_all
from baselines.workers.store import Row, Store, key_of
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.files import PathLike
from ev_bandit_env.support.threads import one_core
from ev_bandit_env.support.version import __version__


@dataclass(frozen=True, eq=False)
class Run(ABC):
    """One policy on one problem. Each command has a subclass, which must pickle.

    Stores are keyed by `settings`, so a change to its names or values leaves them unable to resume.
    """

    file_prefix: ClassVar[str]  # of this kind's files in a store
    how_to_shorten: ClassVar[str] = ""  # shown beside the progress, if the wait is long

    policy: PolicySpec

    @abstractmethod
    def problem(self) -> dict[str, Any]:
        """The settings that say what the policy is run on, as values that JSON can hold."""

    @abstractmethod
    def method(self) -> dict[str, Any]:
        """The settings that say how it is run."""

    @abstractmethod
    def perform(self) -> Row | str:
        """Do the work, on one core. In place of its row, it may give a message of what was wrong with its input."""

    @staticmethod
    @abstractmethod
    def is_whole(row: Row) -> bool:
        """Whether a stored row has all that `perform` gives."""

    @classmethod
    def store_in(cls, folder: PathLike) -> Store:
        return Store(folder, cls.file_prefix, cls.is_whole)

    @property
    def is_storable(self) -> bool:
        """Only our own policies are stored, since a user's code may have changed by the next time."""
        return self.policy.name is not None

    @property
    def settings(self) -> dict[str, Any]:
        """Everything that the result depends on."""
        policy = self.policy.name if self.is_storable else f"user's {self.policy.label}"
        return {"release": __version__, **self.problem(), "policy": policy, **self.method()}

    @cached_property
    def key(self) -> str:
        return key_of(self.settings)


@contextmanager
def collecting_warnings(*ignored: type[Warning]) -> Iterator[list[str]]:
    """A worker's own warnings never reach the caller. This list holds their messages, once the block has ended."""
    messages: list[str] = []
    with warnings.catch_warnings(record=True, action="always", category=UserWarning) as caught:
        for category in ignored:
            warnings.simplefilter("ignore", category)
        yield messages
    messages += dict.fromkeys(str(warning.message) for warning in caught if issubclass(warning.category, UserWarning))


class Runner:
    """Does runs of one kind through the workers, and keeps each in the store as it ends.

    `store`, `jobs`, `scheduler` and `progress` are those of `sweep`.

    Attributes:
        results: What each finished run gave, by its key.
        reused: How many of those came from the store.
    """

    def __init__(
        self, kind: type[Run], store: PathLike | None, jobs: int | None, scheduler: str | None, progress: bool
    ) -> None:
        self.results: dict[str, Any] = {}
        self.reused = 0
        self._how_to_shorten = kind.how_to_shorten
        self._jobs = jobs
        self._scheduler = scheduler
        self._progress = progress
        self._store = None if store is None else kind.store_in(store)
        if self._store is not None:
            self._store.prepare()

    def complete(self, runs: Iterable[Run]) -> None:
        """Bring each of these runs into `results`. Those with equal settings are done once."""
        pending = {run.key: run for run in runs if run.key not in self.results}
        for run in pending.values():
            self._load(run)
        left = [run for run in pending.values() if run.key not in self.results]
        with progress_bar(len(left), self._progress, self._how_to_shorten) as advance:
            finished = run_all(_perform, left, self._jobs, self._scheduler)
            for done, (key, result) in enumerate(finished, start=1):
                if key not in pending:
                    raise InputError("A worker has another build of ev-bandit-env. Install the same one on them all.")
                self._keep(pending[key], result)
                advance(f"{done} of {len(left)} runs", 1)

    def _load(self, run: Run) -> None:
        if self._store is None or not run.is_storable:
            return
        if row := self._store.get(run):
            self.results[run.key] = row
            self.reused += 1

    def _keep(self, run: Run, result: Row | str) -> None:
        self.results[run.key] = result
        if self._store is not None and run.is_storable and isinstance(result, dict):
            self._store.put(run, result)


def _perform(run: Run) -> tuple[str, Row | str]:
    """On a worker. The key is worked out anew, so that it gives away another build, as of the bundled agent."""
    with one_core():
        result = run.perform()
    return key_of(run.settings), result
