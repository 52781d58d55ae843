"""The env's share of training time, and the speed of EVChargingVecEnv beside DummyVecEnv. One thread, CPU time."""

import argparse
import time

import gymnasium
import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from baselines import EVChargingVecEnv, TrainSettings
from baselines.rl.defaults import derived
from baselines.rl.learning.learner import scenario_learner
from baselines.rl.settings import NETS
from ev_bandit_env import Scenario

DEFAULTS = TrainSettings()


def dummy_env(lanes: int) -> VecEnv:
    return DummyVecEnv([lambda: gymnasium.make("EVCharging-v0")] * lanes)


def stepping_rate(env: VecEnv, steps: int) -> float:
    """Steps a second, with random float32 actions as PPO sends them."""
    actions = np.random.default_rng(0).integers(2, size=(env.num_envs, *env.action_space.shape)).astype(np.float32)
    env.reset()
    env.step(actions)
    calls = max(1, steps // env.num_envs)
    started = time.process_time()
    for _ in range(calls):
        env.step(actions)
    return calls * env.num_envs / (time.process_time() - started)


class Stopwatch:
    """Adds up the time that an env spends in `step` and `reset` from now on."""

    def __init__(self, env: VecEnv) -> None:
        self._inside = 0.0
        self._started = time.process_time()
        for name in ("step", "reset"):
            self._watch(env, name)

    def _watch(self, env: VecEnv, name: str) -> None:
        method = getattr(env, name)

        def timed(*arguments: object) -> object:
            started = time.process_time()
            answer = method(*arguments)
            self._inside += time.process_time() - started
            return answer

        setattr(env, name, timed)

    def report(self, label: str, steps: int) -> None:
        seconds = time.process_time() - self._started
        print(f"| {label} | {steps / seconds:,.0f} | {self._inside / seconds:.1%} |", flush=True)


def time_train(net: str, steps: int) -> None:
    learner = scenario_learner(Scenario.load(), TrainSettings(net=net, steps=steps))
    watch = Stopwatch(learner.env)
    while not learner.finished:
        learner.run_stage()
    watch.report(f"`train`, {net} net", learner.steps)


def time_plain_ppo(env: VecEnv, steps: int) -> None:
    shape = {
        "n_steps": derived(Scenario.load(), DEFAULTS).rollout_slots,
        "batch_size": DEFAULTS.batch_size,
        "n_epochs": DEFAULTS.epochs,
    }
    model = PPO("MlpPolicy", env, seed=0, device="cpu", **shape)
    watch = Stopwatch(env)
    model.learn(steps)
    watch.report(f"plain PPO on `{type(env).__name__}`", model.num_timesteps)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=300_000, help="steps for each measurement")
    steps = parser.parse_args().steps
    torch.set_num_threads(1)
    print("| lanes | EVChargingVecEnv, steps/s | DummyVecEnv, steps/s | ratio |\n| --- | --- | --- | --- |")
    for lanes in (8, 256, 1024):
        ours = stepping_rate(EVChargingVecEnv(lanes), steps)
        theirs = stepping_rate(dummy_env(lanes), steps // 4)  # fewer, since it is far slower
        print(f"| {lanes} | {ours:,.0f} | {theirs:,.0f} | {ours / theirs:.1f} |", flush=True)
    print("\n| training | steps/s | share in the env |\n| --- | --- | --- |")
    for net in NETS:
        time_train(net, steps)
    for make in (EVChargingVecEnv, dummy_env):
        time_plain_ppo(make(DEFAULTS.lanes), steps)


if __name__ == "__main__":
    main()
