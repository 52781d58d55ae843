"""The site's batch kernel as a Stable-Baselines3 `VecEnv`."""

from typing import Any

from gymnasium.vector import AutoresetMode

from baselines.rl.learning.lanes_vec_env import TRUNCATED, LanesVecEnv
from ev_bandit_env.site.model import DEFAULT_SITE, SiteLike
from ev_bandit_env.site.vector import EVChargingSiteVectorEnv
from ev_bandit_env.support.arrays import Array


class EVChargingSiteVecEnv(LanesVecEnv):
    """`num_envs` episodes of a site for any Stable-Baselines3 algorithm, stepped in one call of the kernel.

    It gives what a `DummyVecEnv` of `EVChargingSite-v0` gives, seed for seed. A lane that ends restarts in the same
    step, and its info holds `terminal_observation`.

    `get_attr` and `env_method` answer for each lane as its own env would. A lane cannot be changed, stepped or reset
    apart from the others.

    Args:
        num_envs: The number of lanes (parallel envs).
        site: A `Site`, a bundled name or a path.
        **options: Those of `gym.make_vec`: start, end, days, knows, sensing, limit_kw, sessions, growth,
            action_form, observation_form, max_episode_steps and render_mode.
    """

    _env_id = "EVChargingSite-v0"
    _shared = ("action_form", "observation_form", "render_mode", "site")
    _own_attribute = "knowledge"
    _methods = ("render", "get_wrapper_attr")

    def __init__(self, num_envs: int = 64, site: SiteLike = DEFAULT_SITE, **options: Any) -> None:
        env = EVChargingSiteVectorEnv(num_envs, site, autoreset_mode=AutoresetMode.DISABLED, **options)
        self._adopt(env, {"site": site, **options})

    def _infos(self, info: dict[str, Array]) -> list[dict[str, Any]]:
        numbers = self._env._lanes.info_columns
        keys = (*numbers, "power", TRUNCATED)
        columns = [*(info[name].tolist() for name in numbers), info["power"], [False] * self.num_envs]
        return [dict(zip(keys, row, strict=True)) for row in zip(*columns, strict=True)]

    def _by_lane(self, lanes: list[int]) -> list[Any]:
        knowledge = self._env.knowledge
        return [knowledge[lane] for lane in lanes]
