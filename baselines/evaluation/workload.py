"""How long each part of a comparison should take, and running the parts on several cores."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

from baselines.bounds.information import WINDOW, path_counts
from baselines.evaluation.rollout import Trial
from baselines.output.progress import Advance
from ev_bandit_env.support.threads import usable_cores

LONG_CALLS = 5000  # chargers in a batch from which a slot is mostly compiled code, which other threads can run beside


class Job(NamedTuple):
    label: str
    seconds: float  # a guess, which weighs its progress
    run: Callable[[Callable[[float], None]], Any]  # given a function to tell of each share that is done
    compiled: bool  # whether it may run beside the others: it is ours, and holds the GIL little


def policy_seconds(trial: Trial, entrant: Any) -> float:
    """A rough guess, from timings on one core. Valley filling grows with the square of N."""
    n, name = trial.scenario.n_chargers, entrant if isinstance(entrant, str) else None
    nanoseconds = {"valley-filling": 130 + 0.6 * n, "ppo": 60, None: 60}.get(name, 20)
    return trial.slots * (1e-5 + len(trial.seeds) * n * nanoseconds * 1e-9) * (1 if name or n > 100 else 5)


def bound_seconds(trial: Trial, name: str) -> float:
    if name != "information":
        return 0.1
    slots = sum(path_counts(trial.scenario, len(trial.seeds))) * min(WINDOW, trial.slots)
    return 0.5 + slots * (min(trial.scenario.n_chargers, 1000) * 6e-7 + trial.scenario.n_chargers * 5e-8)


def holds_gil_little(trial: Trial, entrant: Any) -> bool:
    large = len(trial.seeds) * trial.scenario.n_chargers >= LONG_CALLS
    return isinstance(entrant, str) and ":" not in entrant and (large or entrant == "valley-filling")


def run_jobs(jobs: Sequence[Job], advance: Advance) -> list[Any]:
    """Each job's result. Spare cores start on the longest compiled jobs, and this thread does the rest in order."""
    stopped, spare = threading.Event(), usable_cores() - 1

    def report(job: Job, share: float) -> None:
        if stopped.is_set():
            raise CancelledError
        advance(job.label, share * job.seconds)

    def run(at: int) -> Any:
        report(jobs[at], 0)
        return jobs[at].run(partial(report, jobs[at]))

    offered = sorted((at for at, job in enumerate(jobs) if job.compiled and spare), key=lambda at: -jobs[at].seconds)
    pool = ThreadPoolExecutor(max(spare, 1))
    try:
        futures = {at: pool.submit(run, at) for at in offered}
        results = {at: run(at) for at in range(len(jobs)) if at not in futures}
        results |= {at: run(at) for at in reversed(offered) if futures[at].cancel()}
        return [results[at] if at in results else futures[at].result() for at in range(len(jobs))]
    finally:
        stopped.set()
        pool.shutdown(wait=False, cancel_futures=True)
