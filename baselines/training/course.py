"""What `train` needs of a problem, and of a learner. Scenarios and sites each supply both."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, Protocol

from baselines.bounds.regret import Estimate
from baselines.rl.settings import TrainSettings
from ev_bandit_env.support.arrays import Array

SCORES = {"scenario": "discounted_return", "site": "profit"}  # the column of the learning curve, by kind of problem


class Learner(Protocol):
    settings: TrainSettings  # with the derived ones filled in
    steps: int

    @property
    def finished(self) -> bool: ...

    @property
    def statistics(self) -> dict[str, float]:
        """What it noted in its last update."""

    def run_stage(self, advance: Callable[[int], None] = ...) -> None:
        """Train up to the next checkpoint. `advance` is told of the steps as they are taken."""

    def agent(self) -> Any: ...

    def snapshot(self) -> dict[str, Array]: ...

    def restore(self, agent: Any, snapshot: Mapping[str, Array]) -> None: ...


class Captions(NamedTuple):
    title: str
    score: str  # what the curve measures
    agent: str
    origin: str
    bound: str  # its key among the plots' styles


class Course(Protocol):
    """A problem, with episodes for the learning curve that training never sees."""

    kind: str  # a key of `SCORES`

    def check_is_that_of(self, agent: Any) -> None:
        """Refuse to resume another problem's checkpoint."""

    def learner(self, settings: TrainSettings) -> Learner: ...

    def score(self, agent: Any) -> Estimate: ...

    def baselines(self) -> dict[str, float]: ...

    def bound(self) -> float: ...

    def captions(self, agent: Any) -> Captions: ...

    def provenance(self, agent: Any) -> dict[str, Any]:
        """Columns that say what a curve is of, so that those of many runs can be joined."""
