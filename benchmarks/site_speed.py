"""The site env, its policies and `backtest`: speed as ratios in one run, and growth with months and chargers.

The rows are env, month and growth. `--site FILE MONTH` times that month in place of workplace's.
"""

import argparse
import multiprocessing
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec

import gymnasium as gym
import made_up
import numpy as np
import pandas as pd
from speed import race, random_steps

from baselines import backtest, make_site_policy
from ev_bandit_env import Site
from ev_bandit_env.site.span import Span


def workplace(chargers: int, months: int) -> Site:
    """A made-up site as busy as the bundled one, at any size."""
    days = pd.date_range("2025-01-01", pd.Timestamp(2025, 1, 1) + pd.offsets.MonthEnd(months), tz="America/Los_Angeles")
    log = made_up.sessions(np.random.default_rng(0), days, {f"W-{at}": 6.6 for at in range(chargers)}, chargers / 52)
    return Site.load("workplace").replace(sessions=log, limit_kw=150 * chargers / 52)


def envs() -> None:
    week = {"start": "2025-01-06", "end": "2025-01-12"}
    site = workplace(54, 1).replace(limit_kw=100)
    env, stays = gym.make("EVChargingSite-v0", site=site, **week), Span(site, **week).stays
    policy = make_site_policy("llf", env)

    def llf() -> int:
        steps, done = 0, False
        env.reset()
        while not done:
            steps, done = steps + 1, env.step(policy.predict()[0])[2]
        return steps

    if find_spec("acnportal"):
        from acn_peer import acn_llf_on

        evs = zip(stays.arrives, stays.leaves - stays.arrives, stays.kwh, map(str, stays.connector), strict=True)
        ours, theirs = race(llf, acn_llf_on(list(evs), 54, 100, 15), 5)
        print(f"one env of 54 chargers under LLF: {ours * 1e6:.1f} us a step, {theirs / ours:.0f}x ACN-Sim")
    else:
        print(
            f"one env of 54 chargers under LLF: {race(llf, llf, 3)[0] * 1e6:.1f} us a step. Install "
            f"acnportal for a ratio."
        )
    for lanes in (256, 1024):
        site = gym.make_vec("EVChargingSite-v0", lanes, site=workplace(50, 1))
        scenario = gym.make_vec("EVCharging-v0", lanes, n_chargers=50, max_active=25, threads=1)
        ours, theirs = race(random_steps(site, 96, lanes * 50), random_steps(scenario, 96, lanes * 50), 7)
        print(
            f"{lanes:,} lanes of 50 chargers: {1e-6 / ours:.0f} million charger-steps a second, "
            f"{theirs / ours:.2f} of EVCharging-v0's"
        )


def decision_seconds(site: Site, name: str, month: str) -> float:
    """The mean, over the slots in which an EV takes more."""
    env = gym.make("EVChargingSite-v0", site=site, start=month, end=month, days="all")
    policy, spent, count, done = make_site_policy(name, env), 0.0, 0, False
    env.reset()
    while not done:
        start = time.process_time()
        action, _ = policy.predict()
        spent, count = spent + time.process_time() - start, count + env.unwrapped.knowledge.takes_more.any()
        done = env.step(action)[2]
    return spent / count


def timed(*arguments, **options) -> float:
    start = time.process_time()
    backtest(*arguments, **options)
    return time.process_time() - start


def one_month(site: Site, month: str) -> None:
    backtest(site, None, f"{month}-02", f"{month}-03")  # loads the kernels
    print(
        f"{site.name}, {month}: the simple rules and hindsight "
        f"{timed(site, ['equal-share', 'edf', 'llf'], month, month):.1f} s,",
        end=" ",
    )
    print(f"congestion {timed(site, ['congestion'], month, month, hindsight=False):.1f} s")
    ours, theirs = (decision_seconds(site, name, month) for name in ("congestion", "mpc"))
    print(f"a decision: congestion {ours * 1e3:.2f} ms, mpc {theirs * 1e3:.2f} ms, {theirs / ours:.1f}x")


def _size(chargers: int, months: int) -> dict[str, float]:
    site = workplace(chargers, months)
    backtest(site, None, "2025-01-06", "2025-01-06")  # loads the kernels
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    row = {f"{name} s": timed(site, [name], hindsight=False) for name in ("llf", "congestion")}
    row["hindsight s"] = timed(site, [])
    added = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
    return {"chargers": chargers, "months": months, "sessions": len(site.sessions), **row, "added MiB": added}


def growth() -> None:
    """Each size runs in a process of its own, so that its memory is its own."""
    sizes = [(50, 1), (50, 12), (500, 1), (500, 12)]
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as pool:
        for row in pool.map(_size, *zip(*sizes, strict=True)):
            print({key: round(value, 2) for key, value in row.items()}, flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", default=["env", "month", "growth"])
    parser.add_argument("--site", nargs=2, default=["workplace", "2025-06"])
    chosen = parser.parse_args()
    for name in chosen.rows:
        {"env": envs, "month": lambda: one_month(Site.load(chosen.site[0]), chosen.site[1]), "growth": growth}[name]()
