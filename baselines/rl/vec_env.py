"""The batch kernel as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode

from baselines.rl.extra import require_extra
from ev_bandit_env.scenario import DEFAULT_SCENARIO, ScenarioLike
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.vector import EVChargingVectorEnv

try:
    from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn
except ImportError:
    require_extra()
    raise


class EVChargingVecEnv(VecEnv):
    """`num_envs` lots for any Stable-Baselines3 algorithm, stepped in one call of the kernel.

    It gives what a `DummyVecEnv` of `EVCharging-v0` gives, seed for seed. `options` are those of `gym.make_vec`:
    n_chargers, max_active, projection, replay, max_episode_steps, render_mode and threads. A truncated lane restarts
    in the same step, and its info holds `terminal_observation` and `TimeLimit.truncated`, from which PPO bootstraps.
    """

    def __init__(self, num_envs: int = 256, scenario: ScenarioLike = DEFAULT_SCENARIO, **options: Any) -> None:
        self._env = EVChargingVectorEnv(num_envs, scenario, autoreset_mode=AutoresetMode.DISABLED, **options)
        self.scenario, self.render_mode = self._env.scenario, self._env.render_mode
        self._started = False
        super().__init__(self._env.num_envs, self._env.single_observation_space, self._env.single_action_space)

    def reset(self) -> Array:
        separately = any(self._options)
        if not (separately and self._started):  # a batch's first reset must cover every lane
            observations, _ = self._env.reset(seed=self._seeds)
        if separately:
            for lane, options in enumerate(self._options):
                mask = np.arange(self.num_envs) == lane
                observations, _ = self._env.reset(seed=self._seeds, options={**options, "reset_mask": mask})
        self._started = True
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, info = self._env.step(self._actions)
        infos = self._infos(info)
        if truncated.any():
            for lane in np.flatnonzero(truncated):
                infos[lane] |= {"terminal_observation": observations[lane], "TimeLimit.truncated": True}
            observations, _ = self._env.reset(options={"reset_mask": truncated})
        return observations, rewards.astype(np.float32), truncated, infos

    def _infos(self, info: dict[str, Array]) -> list[dict[str, Any]]:
        columns = info["active"], info["margin"].tolist(), info["penalty"].tolist(), info["unmet_demand"].tolist()
        return [
            {"active": on, "margin": margin, "penalty": penalty, "unmet_demand": unmet, "TimeLimit.truncated": False}
            for on, margin, penalty, unmet in zip(*columns, strict=True)
        ]

    def action_masks(self) -> Array:
        """bool [lane, 2N], for MaskablePPO."""
        return self._env.action_masks()

    def get_images(self) -> Sequence[Array | None]:
        return self._env.render() or [None] * self.num_envs

    def close(self) -> None:
        self._env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"Cannot set {attr_name!r}: the lanes are one batch. Make a new EVChargingVecEnv instead.")

    def env_method(self, method_name: str, *arguments: Any, indices: VecEnvIndices = None, **more: Any) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise InputError(f"The lanes have only action_masks and render. For {method_name!r}, use make_vec_env.")
        answers = self.action_masks() if method_name == "action_masks" else self.get_images()
        return [answers[lane] for lane in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
