"""Speed beside a peer, each as a ratio in one run. The two sides take turns, and each side's best turn counts."""

import sys
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

import gymnasium as gym
import numpy as np

from baselines import make_policy
from baselines.index.whittle import computed_table
from ev_bandit_env import Scenario, decode_observation

sys.path.append(str(Path(__file__).parents[1] / "tests"))  # the tests' formulations for the generic solvers
from lots_for_tests import random_scenario
from one_charger import charger_mdp
from valley_lp import solve_plan

Work = Callable[[], int]  # does some work, and returns how many units that was
SCALING_CHARGERS = 10_000  # in the whole batch
SCALING_STEPS = 100


class Times(NamedTuple):
    """Seconds for each unit of work."""

    first: float
    second: float


class Row(NamedTuple):
    label: str
    times: Times
    target: str = ""  # how many times faster the first side should be


def seconds_per_unit(work: Work) -> float:
    start = time.perf_counter()
    units = work()
    return (time.perf_counter() - start) / units


def race(first: Work, second: Work, turns: int = 15) -> Times:
    first_times = []
    second_times = []
    for _ in range(turns):
        first_times.append(seconds_per_unit(first))
        second_times.append(seconds_per_unit(second))
    return Times(min(first_times), min(second_times))


def random_steps(env: gym.Env | gym.vector.VectorEnv, steps: int, units: int = 1) -> Work:
    """Resets are timed, and drawing the actions is not."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]
    single = isinstance(env, gym.Env)  # a vector env resets itself

    def work() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()
        return steps * units

    return work


def policy_steps(scenario: Scenario, name: str, steps: int, units: int = 1) -> Work:
    env = gym.make("EVCharging-v0", scenario=scenario)
    policy = make_policy(name, scenario)

    def work() -> int:
        observation, _ = env.reset(seed=0)
        for _ in range(steps):
            observation, *_ = env.step(policy.predict(observation)[0])
        return steps * units

    return work


def lot(n_chargers: int) -> Scenario:
    return Scenario.load().replace(n_chargers=n_chargers, max_active=n_chargers // 2)


def envs() -> Iterator[Row]:
    ours = random_steps(gym.make("EVCharging-v0"), steps=10_000)
    theirs = random_steps(gym.make("CartPole-v1"), steps=10_000)
    yield Row("one env / CartPole-v1", race(ours, theirs), target="3")

    steps = 338  # two episodes of 168 slots, each with the step that resets it
    ours = random_steps(gym.make_vec("EVCharging-v0", 1024), steps, units=1024)
    theirs = random_steps(gym.make_vec("CartPole-v1", 1024), steps, units=1024)
    yield Row("1,024 lanes / CartPole's vector env", race(ours, theirs), target="2")

    threaded = random_steps(gym.make_vec("EVCharging-v0", 16_384), steps=50, units=16_384)
    one_thread = random_steps(gym.make_vec("EVCharging-v0", 16_384, threads=1), steps=50, units=16_384)
    yield Row("16,384 lanes, threaded / one thread", race(threaded, one_thread))


def acn_sim() -> Iterator[Row]:
    if find_spec("acnportal") is None:
        print("ACN-Sim is skipped: install acnportal to include it.")
        return
    from acn_peer import acn_llf

    ours = policy_steps(lot(54), "llf", steps=168)
    theirs = acn_llf(lot(54), 168)
    yield Row("54 chargers under LLF / ACN-Sim", race(ours, theirs, turns=5), target="100")


def whittle() -> Iterator[Row]:
    scenario = random_scenario(0, periods=4, states=6, lead_time=12, demand=9, discount=0.999)
    _, moves, rewards, _ = charger_mdp(scenario)
    with np.errstate():  # its import changes NumPy's error handling
        import markovianbandit

    def theirs() -> int:
        bandit = markovianbandit.restless_bandit_from_P0P1_R0R1(*moves, *rewards)
        bandit.whittle_indices(discount=scenario.discount, check_indexability=False)
        return 1

    def ours() -> int:
        tables = [computed_table(scenario) for _ in range(20)]
        return len(tables)

    yield Row("Whittle table / markovianbandit", race(ours, theirs, turns=3), target="300")


def valley_filling() -> Iterator[Row]:
    scenario = lot(10)
    policy = make_policy("valley-filling", scenario)
    lanes = gym.make_vec("EVCharging-v0", 200)
    observations, _ = lanes.reset(seed=0)
    for _ in range(40):  # until the lots have filled up
        observations, *_ = lanes.step(policy.predict(observations)[0])
    programs = [solve_plan(scenario, *decode_observation(scenario, row)) for row in observations]

    def theirs() -> int:
        for solve in programs:
            solve()
        return len(programs)

    def one_by_one() -> int:
        for observation in observations:
            policy.predict(observation)
        return len(observations)

    def in_a_batch() -> int:
        policy.predict(observations)
        return len(observations)

    yield Row("valley filling, one call each / linprog", race(one_by_one, theirs, turns=7), target="100")
    yield Row("valley filling, in a batch / linprog", race(in_a_batch, theirs, turns=7), target="100")


def batch_steps(n_chargers: int, name: str | None) -> Work:
    """Charger-steps under the policy `name`. With None, every charger is asked for."""
    lanes = gym.make_vec("EVCharging-v0", SCALING_CHARGERS // n_chargers, scenario=lot(n_chargers))
    policy = make_policy(name, lot(n_chargers)) if name else None
    everything = np.ones(lanes.action_space.shape, np.int8)
    start, _ = lanes.reset(seed=0)

    def work() -> int:
        observations = start
        for _ in range(SCALING_STEPS):
            actions = policy.predict(observations)[0] if policy else everything
            observations, *_ = lanes.step(actions)
        return SCALING_STEPS * SCALING_CHARGERS

    return work


def scaling() -> Iterator[Row]:
    """With as many chargers in all on both sides, so that the cost of a call favours neither."""
    for name in (None, "edf", "llf", "whittle", "whittle-lllp", "congestion"):
        label = f"charger-step, N = 10,000 / 100: {name or 'env'}"
        yield Row(label, race(batch_steps(10_000, name), batch_steps(100, name)), target="0.67")


def main() -> None:
    print(f"{'first / second':<45}{'first':>13}{'second':>16}{'times faster':>14}{'target':>8}")
    for group in (envs, acn_sim, whittle, valley_filling, scaling):
        for label, times, target in group():
            microseconds = f"{times.first * 1e6:>10,.4f} us{times.second * 1e6:>13,.4f} us"
            print(f"{label:<45}{microseconds}{times.second / times.first:>14,.2f}{target:>8}", flush=True)


if __name__ == "__main__":
    main()
