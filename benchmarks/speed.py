"""Speed beside a peer, each as a ratio in one run. The two sides take turns, and each side's best turn counts."""

import sys
import time
from collections.abc import Callable, Iterator
from importlib.util import find_spec
from pathlib import Path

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
Row = tuple[str, float, float, str]


def race(first: Work, second: Work, turns: int = 15) -> tuple[float, float]:
    """Seconds per unit for each."""
    best = [np.inf, np.inf]
    for _ in range(turns):
        for side, work in enumerate((first, second)):
            start = time.perf_counter()
            units = work()
            best[side] = min(best[side], (time.perf_counter() - start) / units)
    return best[0], best[1]


def random_steps(env: gym.Env | gym.vector.VectorEnv, steps: int, units: int = 1) -> Work:
    """Resets are timed, and drawing the actions is not."""
    env.reset(seed=0)
    env.action_space.seed(0)
    actions, single = [env.action_space.sample() for _ in range(steps)], isinstance(env, gym.Env)

    def work() -> int:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()
        return steps * units

    return work


def policy_steps(scenario: Scenario, name: str, steps: int, units: int = 1) -> Work:
    env, policy = gym.make("EVCharging-v0", scenario=scenario), make_policy(name, scenario)

    def work() -> int:
        observation, _ = env.reset(seed=0)
        for _ in range(steps):
            observation, *_ = env.step(policy.predict(observation)[0])
        return steps * units

    return work


def lot(n_chargers: int) -> Scenario:
    return Scenario.load().replace(n_chargers=n_chargers, max_active=n_chargers // 2)


def envs() -> Iterator[Row]:
    singles = (random_steps(gym.make(name), 10_000) for name in ("EVCharging-v0", "CartPole-v1"))
    yield "one env / CartPole-v1", *race(*singles), "3"
    vectors = (random_steps(gym.make_vec(name, 1024), 338, 1024) for name in ("EVCharging-v0", "CartPole-v1"))
    yield "1,024 lanes / CartPole's vector env", *race(*vectors), "2"
    threaded = (random_steps(gym.make_vec("EVCharging-v0", 16_384, threads=n), 50, 16_384) for n in (None, 1))
    yield "16,384 lanes, threaded / one thread", *race(*threaded), ""


def acn_sim() -> Iterator[Row]:
    if find_spec("acnportal") is None:
        print("ACN-Sim is skipped: install acnportal to include it.")
        return
    from acn_peer import acn_llf

    yield "54 chargers under LLF / ACN-Sim", *race(policy_steps(lot(54), "llf", 168), acn_llf(lot(54), 168), 5), "100"


def whittle() -> Iterator[Row]:
    scenario = random_scenario(0, periods=4, states=6, lead_time=12, demand=9, discount=0.999)
    _, moves, rewards, _ = charger_mdp(scenario)
    with np.errstate():  # its import changes NumPy's error handling
        import markovianbandit

    def theirs() -> int:
        bandit = markovianbandit.restless_bandit_from_P0P1_R0R1(*moves, *rewards)
        return bandit.whittle_indices(discount=scenario.discount, check_indexability=False).ndim

    def ours() -> int:
        return len([computed_table(scenario) for _ in range(20)])

    yield "Whittle table / markovianbandit", *race(ours, theirs, 3), "300"


def valley_filling() -> Iterator[Row]:
    scenario, lanes = lot(10), gym.make_vec("EVCharging-v0", 200)
    policy, (observations, _) = make_policy("valley-filling", scenario), lanes.reset(seed=0)
    for _ in range(40):
        observations, *_ = lanes.step(policy.predict(observations)[0])
    programs = [solve_plan(scenario, *decode_observation(scenario, row)) for row in observations]

    def theirs() -> int:
        return len([solve() for solve in programs])

    one_by_one = race(lambda: len([policy.predict(row) for row in observations]), theirs, 7)
    yield "valley filling, one call each / linprog", *one_by_one, "100"
    yield "valley filling, in a batch / linprog", *race(lambda: len(policy.predict(observations)[0]), theirs, 7), "100"


def scaling() -> Iterator[Row]:
    """With 10,000 chargers in all on both sides, so that the cost of a call favours neither."""

    def batch_steps(n_chargers: int, name: str | None) -> Work:
        lanes = gym.make_vec("EVCharging-v0", 10_000 // n_chargers, scenario=lot(n_chargers))
        policy, everything = name and make_policy(name, lot(n_chargers)), np.ones(lanes.action_space.shape, np.int8)
        start = lanes.reset(seed=0)[0]

        def work() -> int:
            observations = start
            for _ in range(100):
                observations, *_ = lanes.step(policy.predict(observations)[0] if policy else everything)
            return 100 * 10_000

        return work

    for name in (None, "edf", "llf", "whittle", "whittle-lllp", "congestion"):
        label = f"charger-step, N = 10,000 / 100: {name or 'env'}"
        yield label, *race(batch_steps(10_000, name), batch_steps(100, name)), "0.67"


def main() -> None:
    print(f"{'first / second':<45}{'first':>13}{'second':>16}{'times faster':>14}{'target':>8}")
    for group in (envs, acn_sim, whittle, valley_filling, scaling):
        for label, ours, theirs, target in group():
            print(
                f"{label:<45}{ours * 1e6:>10,.4f} us{theirs * 1e6:>13,.4f} us{theirs / ours:>14,.2f}{target:>8}",
                flush=True,
            )


if __name__ == "__main__":
    main()
