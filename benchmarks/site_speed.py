"""The site env, its policies, `backtest` and the causal bound: speed as ratios in one run, and growth with size.

The rows are env, cars, generated, forms, month, bound and growth. `--site FILE MONTH` times that month in place of
workplace's. `--before FOLDER` adds the row before, which times an ideal site against another checkout.
"""

import argparse
import multiprocessing
import os
import resource
import subprocess
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from pathlib import Path

import gymnasium as gym
import made_up
import numpy as np
import pandas as pd
from speed import race, random_steps

from baselines import backtest, make_site_policy
from baselines.site.causal.bound import episode_bound
from baselines.site.comparison.episodes import Episode, Setting
from ev_bandit_env import Site
from ev_bandit_env.site.model import driver_fit
from ev_bandit_env.site.span import Span

ID = "EVChargingSite-v0"
WEEK = {"start": "2025-06-02", "end": "2025-06-08"}
WEEK_SLOTS = 7 * 96


def workplace(chargers: int, months: int) -> Site:
    """A made-up site as busy as the bundled one, at any size."""
    days = pd.date_range("2025-01-01", pd.Timestamp(2025, 1, 1) + pd.offsets.MonthEnd(months), tz="America/Los_Angeles")
    log = made_up.sessions(np.random.default_rng(0), days, {f"W-{at}": 6.6 for at in range(chargers)}, chargers / 52)
    return Site.load("workplace").replace(sessions=log, limit_kw=150 * chargers / 52)


def under_llf(site: Site | str, **dates: str) -> Callable[[], int]:
    """An episode of one env, which returns its steps."""
    env = gym.make(ID, site=site, **dates)
    policy = make_site_policy("llf", env)

    def work() -> int:
        env.reset()
        steps = 0
        done = False
        while not done:
            _, _, done, _, _ = env.step(policy.predict()[0])
            steps += 1
        return steps

    return work


def beside_acn_sim(title: str, ours: Callable[[], int], make_theirs: Callable[[], Callable[[], int]]) -> None:
    if not find_spec("acnportal"):
        seconds, _ = race(ours, ours, 3)
        print(f"{title}: {seconds * 1e6:.1f} us a step. Install acnportal for a ratio.")
        return
    seconds, their_seconds = race(ours, make_theirs(), 3)
    print(f"{title}: {seconds * 1e6:.1f} us a step, {their_seconds / seconds:.0f}x ACN-Sim")


def envs() -> None:
    week = {"start": "2025-01-06", "end": "2025-01-12"}
    site = workplace(54, 1).replace(limit_kw=100)
    stays = Span(site, **week).stays

    def theirs() -> Callable[[], int]:
        from acn_peer import acn_llf_on

        evs = zip(stays.arrives, stays.leaves - stays.arrives, stays.kwh, map(str, stays.connector), strict=True)
        return acn_llf_on(list(evs), 54, 100, 15)

    beside_acn_sim("one env of 54 chargers under LLF", under_llf(site, **week), theirs)
    lanes = 1024
    of_site = gym.make_vec(ID, lanes, site=workplace(50, 1))
    of_scenario = gym.make_vec("EVCharging-v0", lanes, n_chargers=50, max_active=25, threads=1)
    seconds, their_seconds = race(random_steps(of_site, 96, lanes * 50), random_steps(of_scenario, 96, lanes * 50), 7)
    print(
        f"{lanes:,} lanes of 50 chargers: {1e-6 / seconds:.0f} million charger-steps a second, "
        f"{their_seconds / seconds:.2f} of EVCharging-v0's"
    )


def cars() -> None:
    def theirs() -> Callable[[], int]:
        from acn_peer import acn_llf_with_real_cars

        return acn_llf_with_real_cars(Span(Site.load("garage"), **WEEK))

    beside_acn_sim("garage under LLF", under_llf("garage", **WEEK), theirs)
    real, ideal = race(under_llf("garage", **WEEK), under_llf("workplace", **WEEK), 15)
    print(f"garage under LLF: {ideal / real:.2f} of workplace's speed")
    for lanes in (1, 1024):
        real, ideal = race(
            *(random_steps(gym.make_vec(ID, lanes, site=name), 192, 1) for name in ("garage", "workplace")), 7
        )
        print(f"garage, {lanes:,} lanes, random actions: {ideal / real:.2f} of workplace's speed")


def generated() -> None:
    """Each turn lasts a week, so that every lane resets about once in it."""
    for lanes in (64, 1024):
        made = (gym.make_vec(ID, lanes, sessions=sessions) for sessions in ("generated", "log"))
        drawn, logged = race(*(random_steps(env, WEEK_SLOTS + 24, 1) for env in made), 7)
        print(f"{lanes:,} lanes on generated sessions: {logged / drawn:.2f} of their speed on the log")


def forms() -> None:
    """Each turn lasts two days."""
    chosen = [{"action_form": form} for form in ("total", "priority")]
    chosen += [{"observation_form": form} for form in ("compact", "dict")]
    for name in ("workplace", "garage", "campus"):
        for options in [*chosen, chosen[0] | chosen[2]]:
            made = (gym.make_vec(ID, 1024, site=name, **own) for own in (options, {}))
            new, plain = race(*(random_steps(env, 192, 1) for env in made))
            print(f"{name}, 1,024 lanes, {' and '.join(options.values())}: {plain / new:.2f} of the default's speed")


def bound() -> None:
    for title, site, month in (
        ("workplace", Site.load("workplace"), "2025-07"),
        ("garage", Site.load("garage"), "2025-07"),
        ("200 chargers", workplace(200, 2), "2025-01"),
    ):
        setting = Setting(site, f"{month}-01", f"{month}-31", days=7, growth=1.0)
        seconds = []
        sessions = []
        for episode in (Episode(setting, seed) for seed in range(4)):
            sessions.append(len(episode.span.stays.kwh))
            start = time.process_time()
            episode_bound(episode.span, driver_fit(site).model, episode.drawn, episode.seed)
            seconds.append(time.process_time() - start)
        mean = np.mean(seconds[1:])  # the first loads the kernels
        print(f"the causal bound, {title}: {mean:.2f} s a week, {1e3 * mean / np.mean(sessions[1:]):.1f} ms a session")


_TIMING = """
import sys, time
import gymnasium as gym, numpy as np
from baselines import backtest, make_site_policy
one = gym.make("ev_bandit_env:EVChargingSite-v0", start="2025-06-02", end="2025-06-08")
many = gym.make_vec("EVChargingSite-v0", 1024)
policy = make_site_policy("llf", one)
actions = np.random.default_rng(0).random(many.action_space.shape, np.float32)
many.reset(seed=0)
works = {
    "one env": lambda: (one.reset(), [one.step(actions[0]) for _ in range(672)]),
    "one env under LLF": lambda: (one.reset(), [one.step(policy.predict()[0]) for _ in range(672)]),
    "1,024 lanes": lambda: [len(many.step(actions)) for _ in range(96)],
    "congestion": lambda: backtest("workplace", ["congestion"], "2025-06-02", "2025-06-08", hindsight=False),
}
for line in sys.stdin:
    start = time.process_time()
    works[line.strip()]()
    print(time.process_time() - start, flush=True)
"""
_TURNS = {"one env": 200, "one env under LLF": 200, "1,024 lanes": 30, "congestion": 15}


def before(folder: Path) -> None:
    """Two checkouts cannot share a process, so each has its own, and they take turns."""
    options = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    processes = [
        subprocess.Popen(
            [sys.executable, "-c", _TIMING], cwd=root, env=os.environ | {"PYTHONPATH": str(root)}, **options
        )
        for root in (Path(__file__).resolve().parents[1], folder.resolve())
    ]

    def seconds(process: subprocess.Popen, work: str) -> float:
        print(work, file=process.stdin, flush=True)
        return float(process.stdout.readline())

    for work, turns in _TURNS.items():
        now, then = np.min([[seconds(process, work) for process in processes] for _ in range(turns)], axis=0)
        print(f"workplace, {work}: {then / now:.2f} of the speed of {folder}", flush=True)
    for process in processes:
        process.communicate()


def decision_seconds(site: Site, name: str, month: str) -> float:
    """The mean, over the slots in which an EV takes more."""
    env = gym.make(ID, site=site, start=month, end=month, days="all")
    policy = make_site_policy(name, env)
    env.reset()
    spent = 0.0
    decisions = 0
    done = False
    while not done:
        start = time.process_time()
        action, _ = policy.predict()
        spent += time.process_time() - start
        decisions += env.unwrapped.knowledge.takes_more.any()
        _, _, done, _, _ = env.step(action)
    return spent / decisions


def timed(*arguments, **options) -> float:
    start = time.process_time()
    backtest(*arguments, **options)
    return time.process_time() - start


def one_month(site: Site, month: str) -> None:
    backtest(site, None, f"{month}-02", f"{month}-03")  # loads the kernels
    print(f"{site.name}, {month}: the default backtest, with hindsight, {timed(site, None, month, month):.1f} s")
    print(f"congestion alone {timed(site, ['congestion'], month, month, hindsight=False):.1f} s")
    ours, theirs = (decision_seconds(site, name, month) for name in ("congestion", "mpc"))
    print(f"a decision: congestion {ours * 1e3:.2f} ms, mpc {theirs * 1e3:.2f} ms, {theirs / ours:.1f}x")


def _size(chargers: int, months: int) -> dict[str, float]:
    site = workplace(chargers, months)
    backtest(site, None, "2025-01-06", "2025-01-06")  # loads the kernels
    kib_before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    row = {f"{name} s": timed(site, [name], hindsight=False) for name in ("llf", "congestion")}
    row["hindsight s"] = timed(site, [])
    added_mib = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - kib_before) / 1024
    return {"chargers": chargers, "months": months, "sessions": len(site.sessions), **row, "added MiB": added_mib}


def growth() -> None:
    """Each size runs in a process of its own, which inherits this one's peak memory. So this row goes first."""
    sizes = [(50, 1), (50, 12), (500, 1), (500, 12)]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for row in pool.map(_size, *zip(*sizes, strict=True)):
            print({key: round(value, 2) for key, value in row.items()}, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=["growth", "env", "cars", "generated", "forms", "month", "bound"])
    parser.add_argument("--site", nargs=2, default=["workplace", "2025-06"])
    parser.add_argument("--before", type=Path)
    chosen = parser.parse_args()
    source, month = chosen.site
    rows = {
        "env": envs,
        "cars": cars,
        "generated": generated,
        "forms": forms,
        "month": lambda: one_month(Site.load(source), month),
        "bound": bound,
        "growth": growth,
    }
    if chosen.before:
        before(chosen.before)
    for name in chosen.rows:
        rows[name]()
