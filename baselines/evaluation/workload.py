"""How long each part of a comparison should take, and running the parts on several cores."""

import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

from baselines.bounds.information import WINDOW, path_counts
from baselines.calling.specs import PolicySpec
from baselines.evaluation.rollout import Trial
from baselines.output.progress import Advance
from ev_bandit_env.support.threads import usable_cores

LONG_CALLS = 5000  # chargers in a batch from which a slot is mostly compiled code, which other threads can run beside

# Rough timings on one core. They weigh the progress bar and order the jobs, and change no result.
_SLOT_SECONDS = 1e-5  # Python's overhead in one slot of a batch
_TABLE_NANOSECONDS = 20  # for one charger in one slot, under a policy that looks up a table
_NET_NANOSECONDS = 60  # the same under a net, or under a user's policy
_VALLEY_NANOSECONDS = 130  # the same under valley filling,
_VALLEY_NANOSECONDS_A_CHARGER = 0.6  # which takes this much more for each charger in the lot
_SMALL_LOT = 100  # chargers, up to which a user's policy is slower than that,
_SMALL_LOT_SLOWDOWN = 5  # by this factor
_QUICK_BOUND_SECONDS = 0.1  # any bound but the information bound
_INFORMATION_START_SECONDS = 0.5
_PLANNING_SECONDS = 6e-7  # for one charger in one slot of the information bound's paths,
_MOST_CHARGERS_PLANNED = 1000  # up to this many chargers
_PATH_SECONDS = 5e-8  # and this for every charger


class TimeEstimate(NamedTuple):
    """Of a whole comparison."""

    seconds: float
    how_to_shorten: str


class Job(NamedTuple):
    label: str
    seconds: float  # a guess, which weighs its progress
    run: Callable[[Callable[[float], None]], Any]  # given a function to tell of each share that is done
    compiled: bool  # whether it may run beside the others: it is ours, and seldom holds the global interpreter lock


def forecast_of(trial: Trial, specs: Iterable[PolicySpec], bound_names: list[str]) -> TimeEstimate:
    by_policy = {spec.label: policy_seconds(trial, spec) for spec in specs}
    seconds = sum(by_policy.values()) + sum(bound_seconds(trial, name) for name in bound_names)

    ways = ["fewer --episodes"]
    ways.append("a lower --discount" if trial.replay is None else "a shorter span (--start, --end)")
    if len(by_policy) > 1:
        slowest = max(by_policy, key=lambda label: by_policy[label])
        ways.append(f"fewer policies (-p; the slowest is {slowest})")
    if "information" in bound_names:
        ways.append("--bounds lp congestion")
    return TimeEstimate(seconds, f"To shorten it, use {', '.join(ways)}, or fewer chargers (-N).")


def policy_seconds(trial: Trial, spec: PolicySpec) -> float:
    chargers = trial.scenario.n_chargers
    if spec.name == "valley-filling":
        nanoseconds = _VALLEY_NANOSECONDS + _VALLEY_NANOSECONDS_A_CHARGER * chargers
    elif spec.name in ("ppo", None):
        nanoseconds = _NET_NANOSECONDS
    else:
        nanoseconds = _TABLE_NANOSECONDS
    seconds = trial.slots * (_SLOT_SECONDS + len(trial.seeds) * chargers * nanoseconds * 1e-9)
    if spec.name is None and chargers <= _SMALL_LOT:
        seconds *= _SMALL_LOT_SLOWDOWN
    return seconds


def bound_seconds(trial: Trial, name: str) -> float:
    if name != "information":
        return _QUICK_BOUND_SECONDS
    chargers = trial.scenario.n_chargers
    paths = sum(path_counts(trial.scenario, len(trial.seeds)))
    slots = paths * min(WINDOW, trial.slots)
    slot_seconds = min(chargers, _MOST_CHARGERS_PLANNED) * _PLANNING_SECONDS + chargers * _PATH_SECONDS
    return _INFORMATION_START_SECONDS + slots * slot_seconds


def is_mostly_compiled(trial: Trial, spec: PolicySpec) -> bool:
    """Whether a policy spends its time in our kernels, where it leaves Python to other threads."""
    if spec.name is None:
        return False
    is_large = len(trial.seeds) * trial.scenario.n_chargers >= LONG_CALLS
    return is_large or spec.name == "valley-filling"


def run_jobs(jobs: Sequence[Job], advance: Advance) -> list[Any]:
    """Each job's result. Spare cores start on the longest compiled jobs, and this thread does the rest in order."""
    stopped = threading.Event()

    def report(job: Job, share: float) -> None:
        if stopped.is_set():
            raise CancelledError
        advance(job.label, share * job.seconds)

    def run(job: Job) -> Any:
        report(job, 0)
        return job.run(partial(report, job))

    spare_cores = usable_cores() - 1
    offered = [at for at, job in enumerate(jobs) if job.compiled] if spare_cores else []
    offered.sort(key=lambda at: -jobs[at].seconds)
    pool = ThreadPoolExecutor(max(spare_cores, 1))
    try:
        futures = {at: pool.submit(run, jobs[at]) for at in offered}
        results = {at: run(job) for at, job in enumerate(jobs) if at not in futures}
        for at in reversed(offered):  # take back, shortest first, those that no spare core has started
            if futures[at].cancel():
                results[at] = run(jobs[at])
        return [results[at] if at in results else futures[at].result() for at in range(len(jobs))]
    finally:
        stopped.set()
        pool.shutdown(wait=False, cancel_futures=True)
