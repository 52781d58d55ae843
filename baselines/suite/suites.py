"""The suites by name. A suite's tasks, test days and bounds never change: any change takes a new name."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from baselines.suite.tasks import BIDDERS, GeneratedTask, RecordedTask, ScenarioTask, Task
from ev_bandit_env.scenario import Scenario
from ev_bandit_env.site.facility import KNOWS
from ev_bandit_env.support.errors import InputError, unknown

DEFAULT_SUITE = "ev-bandit-1"
NEWEST_SUITE = "ev-bandit-2"
STEPS = 2**19  # of the env, for one task and one seed
SEEDS = 5
BUDGET = "budget"
OPEN = "open"
TRACKS = (BUDGET, OPEN)
TEST = "test"
VALIDATION = "validation"
SPLITS = (TEST, VALIDATION)


@dataclass(frozen=True)
class Suite:
    name: str
    _make_tasks: Callable[[], dict[str, Task]]
    tracks: tuple[str, ...]
    splits: tuple[str, ...]

    @cached_property
    def tasks(self) -> dict[str, Task]:
        return self._make_tasks()

    def reference_file(self, split: str = TEST) -> Path:
        self.check_has("split", split)
        return Path(__file__).with_name(f"{self.name}.json" if split == TEST else f"{self.name}-{split}.json")

    def check_has(self, what: str, value: str) -> None:
        """`what` is "track" or "split"."""
        choices, own = (TRACKS, self.tracks) if what == "track" else (SPLITS, self.splits)
        if value not in choices:
            raise unknown(what, value, choices)
        if value not in own:
            raise InputError(f"{self.name} has no {what} {value!r}. Choose the suite {NEWEST_SUITE} (--suite).")


def _scenarios() -> dict[str, Scenario]:
    lots = {name: Scenario.load(name) for name in ("caiso-2016", "caiso-2024", "constant-cost", "jpl-2019")}
    lots["large"] = lots["caiso-2016"].replace(n_chargers=100, max_active=50)
    lots["congested"] = lots["caiso-2016"].replace(n_chargers=20, max_active=7)
    return lots


def _first_tasks() -> dict[str, Task]:
    tasks: dict[str, Task] = {name: ScenarioTask(scenario, "congestion") for name, scenario in _scenarios().items()}
    for name, month in {"workplace": "2025-07", "office": "2025-05"}.items():
        for knows in KNOWS:
            tasks[f"{name}-{knows}"] = RecordedTask(name, knows, month)
    return tasks


def _second_tasks() -> dict[str, Task]:
    """At constant cost, LLF is within 0.2% of the information bound, so that lot has nothing to gain."""
    lots = {name: scenario for name, scenario in _scenarios().items() if name != "constant-cost"}
    learners = ("stock-ppo", *BIDDERS)
    tasks: dict[str, Task] = {name: ScenarioTask(scenario, "information", learners) for name, scenario in lots.items()}
    july = ("2025-07-01", "2025-07-31")
    for knows in KNOWS:
        tasks[f"workplace-{knows}"] = GeneratedTask("workplace", knows, training_dates=july, test_dates=july)
    tasks["garage-stated"] = GeneratedTask("garage", "stated", training_dates=july, test_dates=july)
    # Its prices, building and solar are records, so training ends before the test's begin. Its tariff has no seasons.
    tasks["campus-stated"] = GeneratedTask(
        "campus", "stated", training_dates=("2025-03-01", "2025-04-30"), test_dates=("2025-05-01", "2025-05-31")
    )
    return tasks


SUITES = {
    suite.name: suite
    for suite in (
        Suite("ev-bandit-1", _first_tasks, tracks=(BUDGET,), splits=(TEST,)),
        Suite("ev-bandit-2", _second_tasks, TRACKS, SPLITS),
    )
}


def suite_named(name: str) -> Suite:
    if not isinstance(name, str) or name not in SUITES:
        raise unknown("suite", name, SUITES)
    return SUITES[name]
