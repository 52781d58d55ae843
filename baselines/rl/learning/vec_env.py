"""The scenario's batch kernel as a Stable-Baselines3 `VecEnv`."""

from typing import Any

from gymnasium.vector import AutoresetMode

from baselines.rl.learning.lanes_vec_env import TRUNCATED, LanesVecEnv
from ev_bandit_env.engine.state import one_lane
from ev_bandit_env.scenario import DEFAULT_SCENARIO, Scenario, ScenarioLike
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.vector import EVChargingVectorEnv


class EVChargingVecEnv(LanesVecEnv):
    """`num_envs` lots for any Stable-Baselines3 algorithm, stepped in one call of the kernel.

    It gives what a `DummyVecEnv` of `EVCharging-v0` gives, seed for seed. A truncated lane restarts in the same step,
    and its info holds `terminal_observation` and `TimeLimit.truncated`, from which PPO bootstraps.

    `get_attr` and `env_method` answer for each lane as its own env would. A lane cannot be changed, stepped or reset
    apart from the others.

    Args:
        num_envs: The number of lanes (parallel envs).
        scenario: A `Scenario`, the name of a bundled one, or the path of a JSON file.
        **options: Those of `gym.make_vec`: n_chargers, max_active, projection, action_form, replay, replay_start,
            max_episode_steps, render_mode and threads.
    """

    _env_id = "EVCharging-v0"
    _shared = ("action_form", "render_mode", "scenario")
    _own_attribute = "state"
    _methods = ("action_masks", "render", "get_wrapper_attr")

    scenario: Scenario

    def __init__(self, num_envs: int = 256, scenario: ScenarioLike = DEFAULT_SCENARIO, **options: Any) -> None:
        env = EVChargingVectorEnv(num_envs, scenario, autoreset_mode=AutoresetMode.DISABLED, **options)
        self._adopt(env, {"scenario": scenario, **options})

    def _infos(self, info: dict[str, Array]) -> list[dict[str, Any]]:
        margins = info["margin"].tolist()
        penalties = info["penalty"].tolist()
        unmet_demands = info["unmet_demand"].tolist()
        return [
            {"active": on, "margin": margin, "penalty": penalty, "unmet_demand": unmet, TRUNCATED: False}
            for on, margin, penalty, unmet in zip(info["active"], margins, penalties, unmet_demands, strict=True)
        ]

    def action_masks(self) -> Array:
        """bool [lane, 2N], for MaskablePPO."""
        return self._env.action_masks()

    def _by_lane(self, lanes: list[int]) -> list[Any]:
        state = self._env.state
        return [one_lane(state, lane) for lane in lanes]
