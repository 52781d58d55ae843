"""Running a `Wrapped` policy on a scenario: in Gymnasium envs of its own, whose actions the scored lots then repeat."""

from collections import deque
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from baselines.bounds.regret import horizon
from baselines.calling.asking import Asker
from baselines.calling.training_env import check_observations
from baselines.calling.wrapped import Wrapped
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, warn_caller


class _Recorder(gymnasium.Wrapper):
    """Beneath the user's wrappers, it notes what was switched on in each slot."""

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        self.switched_on: deque[Array] = deque()
        self.resets = 0
        self.ended = False

    def reset(self, **arguments: Any) -> Any:
        self.resets += 1
        return self.env.reset(**arguments)

    def step(self, action: Any) -> Any:
        observation, reward, terminated, truncated, info = self.env.step(action)
        self.switched_on.append(info["active"].copy())
        self.ended = truncated
        return observation, reward, terminated, truncated, info


class WrappedEnvs:
    """A wrapped env for each lane of `lots`, on the same seed. The lots then repeat what those envs switched on."""

    def __init__(self, wrapped: Wrapped, lots: Lots, seeds: range, batched: bool) -> None:
        self._recorders = [_Recorder(_env_like(lots, wrapped.action_form)) for _ in seeds]
        self._envs = [wrapped.wrap(recorder) for recorder in self._recorders]
        _check_wrapping(self._envs[0], self._recorders[0])
        check_observations(wrapped.policy, self._envs[0].observation_space)
        self._observations = []
        for env, seed in zip(self._envs, seeds, strict=True):
            observation, _ = env.reset(seed=seed)
            self._observations.append(observation)
        self._ask = Asker(wrapped.policy, len(seeds))
        self._batched = batched
        self._batch_action_space = batch_space(self._envs[0].action_space, len(seeds))

    def next_requests(self) -> Array:
        """[lane, charger] for the next slot. A wrapper may take several slots in a step, so a lane may be ahead."""
        recorders = self._recorders
        while not all(recorder.switched_on for recorder in recorders):
            if any(recorder.ended and not recorder.switched_on for recorder in recorders):
                raise InputError("A wrapped policy runs for one episode of compare's length. Choose an earlier day.")
            for lane, action in enumerate(self._actions()):
                if not recorders[lane].ended:
                    self._step(lane, action)
        return np.array([recorder.switched_on.popleft() for recorder in recorders])

    def _actions(self) -> Any:
        """The policy's action for each lane."""
        if not self._batched:
            return [self._ask(self._observations[0], lambda: self._masks()[0])]
        space = self._envs[0].observation_space
        empty: Any = create_empty_array(space, len(self._envs))
        batch = concatenate(space, self._observations, empty)
        return iterate(self._batch_action_space, self._ask(batch, self._masks))

    def _masks(self) -> Array:
        return np.array([env.get_wrapper_attr("action_masks")() for env in self._envs])

    def _step(self, lane: int, action: Any) -> None:
        observation, _, terminated, truncated, _ = self._envs[lane].step(action)
        self._observations[lane] = observation
        recorder = self._recorders[lane]
        ended_early = (terminated or truncated) and not recorder.ended
        if ended_early or recorder.resets > 1:
            raise InputError(
                "A wrapper ended or restarted the episode, which must run on until the discount has faded. Leave "
                "wrappers such as TimeLimit and Autoreset out."
            )


def _env_like(lots: Lots, action_form: str) -> gymnasium.Env:
    slots = horizon(lots.scenario) if lots.replay is None else len(lots.replay)
    return gymnasium.make(
        "EVCharging-v0",
        max_episode_steps=slots,
        scenario=lots.scenario,
        projection=lots.projection,
        replay=lots.replay,
        action_form=action_form,
    )


def _check_wrapping(env: Any, recorder: _Recorder) -> None:
    while isinstance(env, gymnasium.Wrapper) and env is not recorder:
        if getattr(env, "update_running_mean", False) and isinstance(env, gymnasium.ObservationWrapper):
            warn_caller(
                f"{type(env).__name__} starts its statistics afresh in each episode, unlike in training. Give it the "
                "obs_rms of training, and set update_running_mean = False."
            )
        env = env.env
    if env is not recorder:
        raise InputError("wrap must return the env that it is given, inside its wrappers: lambda env: Wrapper(env).")
