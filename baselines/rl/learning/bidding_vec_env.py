"""The bidding env as a Stable-Baselines3 `VecEnv`."""

from functools import partial
from typing import Any

import numpy as np

from baselines.calling.training_env import check_observations, is_sb3, observation_filters
from baselines.rl.learning.lanes_vec_env import TRUNCATED, LanesVecEnv
from ev_bandit_env.bidding.vector import BiddingVectorEnv, last_observations
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError


class BiddingVecEnv(LanesVecEnv):
    """`BiddingVectorEnv` as a Stable-Baselines3 `VecEnv`. That class specifies the market.

    Args:
        envs: A native vector env of `EVCharging-v0` or `EVChargingSite-v0`.
        cap: For a site, the import that the market may use in a demand charge's hours: kW, or a function of a
            `Knowledge`.
        lanes: For a site, the number of lanes.
    """

    _shared = ("render_mode",)
    _own_attribute = None
    _methods = ("get_wrapper_attr",)
    _spec = None

    def __init__(self, envs: Any, *, cap: Any = None, lanes: int | None = None) -> None:
        self._adopt(BiddingVectorEnv(envs, cap=cap, lanes=lanes), {})

    def reset(self) -> Array:
        """Start every lot or site anew, with any seed that was set, and return the observations."""
        observations, _ = self._env.reset(seed=self._seeds[0], options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_wait(self) -> tuple[Array, Array, Array, list[dict[str, Any]]]:
        """Clear one slot's markets, and return the observations, the rewards, which lanes ended, and the infos."""
        observations, played = self._env._play(self._actions)
        columns = zip(played.price.tolist(), played.plain_reward.tolist(), played.truncated.tolist(), strict=True)
        infos = [{"price": price, "plain_reward": plain, TRUNCATED: is_cut} for price, plain, is_cut in columns]
        ended = played.terminated | played.truncated
        for lane, observation in zip(np.flatnonzero(ended).tolist(), last_observations(played), strict=True):
            infos[lane]["terminal_observation"] = observation
        return observations, played.reward.astype(np.float32), ended, infos

    def timesteps_within(self, env_steps: int) -> int:
        """How many timesteps a model may `learn` for. Round that down to whole rollouts.

        Args:
            env_steps: A budget of steps of the lots or sites underneath, as the benchmark counts them.
        """
        return self._env.timesteps_within(env_steps)

    def policy(self, model: Any, scenario: Any = None) -> Any:
        """The policy in which every EV bids as `model` says, in this same market. It is for `compare` and `backtest`.

        Args:
            model: One that was trained on a bidding env of this kind. Any `VecNormalize` of its env is applied. The
                cap is this env's, so to use a saved model, make the env with the `cap` that it was trained under.
            scenario: Another scenario to act on, such as a larger lot. A site's policy runs at any site as it is.
        """
        if not hasattr(model, "predict"):
            return self._env.policy(model, scenario)
        check_observations(model, self.observation_space)
        if is_sb3(model) and model.observation_space.shape != self.observation_space.shape:
            raise InputError("This model reads stacked frames, but a lane's EV changes. Train it on single frames.")
        return self._env.policy(partial(_predicted, model, observation_filters(model)), scenario)


def _predicted(model: Any, filters: list[Any], observations: Array) -> Array:
    for transform in filters:
        observations = transform(observations)
    return model.predict(observations, deterministic=True)[0]
