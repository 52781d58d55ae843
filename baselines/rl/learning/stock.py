"""Stock PPO: Stable-Baselines3's algorithm and net as they come, on either env. It is the suite's reference learner."""

from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from baselines.rl.learning.generators import own_generators
from ev_bandit_env.support.arrays import Array

LANES = 64
SETTINGS: dict[str, Any] = {"n_steps": 64, "batch_size": 512, "n_epochs": 4}  # the rest are the library's defaults


def stock_ppo(env: Any, seed: int, steps: int, make_vec: Callable[..., VectorEnv]) -> PPO:
    """Rewards are normalised, and observations are not."""
    rollout_steps = LANES * SETTINGS["n_steps"]
    steps_in_whole_rollouts = steps - steps % rollout_steps  # PPO would round up, and so pass the budget
    with own_generators(seed, threads=1):
        lanes = _Lanes(make_vec(LANES, autoreset_mode=AutoresetMode.SAME_STEP))
        model = PPO("MlpPolicy", VecNormalize(lanes, norm_obs=False), device="cpu", **SETTINGS)
        model.learn(max(steps_in_whole_rollouts, 1))
    model.env = None
    return model


class _Lanes(VecEnv):
    """As much of a `VecEnv` as PPO uses, over a Gymnasium vector env that restarts its lanes in the same step."""

    def __init__(self, env: VectorEnv) -> None:
        self._env = env
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    def reset(self) -> Any:
        observations, _ = self._env.reset()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> Any:
        observations, rewards, terminated, truncated, info = self._env.step(self._actions)
        ended = terminated | truncated
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for lane in np.flatnonzero(ended):
            infos[lane] = {"terminal_observation": info["final_obs"][lane], "TimeLimit.truncated": not terminated[lane]}
        return observations, rewards.astype(np.float32), ended, infos

    def close(self) -> None:
        self._env.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self._env, attr_name, value)

    def env_method(self, method_name: str, *arguments: Any, indices: Any = None, **more: Any) -> list[Any]:
        answers = getattr(self._env, method_name)(*arguments, **more)
        return [answers[lane] for lane in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
