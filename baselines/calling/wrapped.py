"""Scoring a policy through the Gymnasium wrappers that it was trained through."""

import warnings
from collections import deque
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector.utils import batch_space, concatenate, create_empty_array, iterate

from baselines.bounds.regret import horizon
from baselines.calling.asking import Asker, check_predictor
from baselines.calling.training_env import Wrap, check_observations
from ev_bandit_env.engine.lots import Lots
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError


@dataclass(frozen=True)
class Wrapped:
    """A policy for `compare` that acts on `wrap(env)`, where `env` is `EVCharging-v0` with this `action_form`.

    Each episode gets a newly wrapped env. Scores are in the env's own rewards, whatever the wrappers make of them.
    """

    policy: Any
    wrap: Wrap
    action_form: str = "binary"

    def __post_init__(self) -> None:
        check_predictor("given to Wrapped", self.policy)
        if not callable(self.wrap):
            raise InputError(f"wrap must be a function from an env to the wrapped env, not {self.wrap!r:.60}.")

    def predict(self, observation: Any) -> Any:
        raise InputError("A Wrapped policy acts only through its wrappers. Give it to compare or plot_schedule.")


class _Recorder(gymnasium.Wrapper):
    """Beneath the user's wrappers, it notes what was switched on in each slot."""

    def __init__(self, env: gymnasium.Env) -> None:
        super().__init__(env)
        self.switched_on: deque[Array] = deque()
        self.resets, self.ended = 0, False

    def reset(self, **arguments: Any) -> Any:
        self.resets += 1
        return self.env.reset(**arguments)

    def step(self, action: Any) -> Any:
        result = self.env.step(action)
        self.switched_on.append(result[4]["active"].copy())
        self.ended = result[3]
        return result


class WrappedEnvs:
    """A wrapped env for each lane of `lots`, on the same seed. The lots then repeat what those envs switched on."""

    def __init__(self, wrapped: Wrapped, lots: Lots, seeds: range, batched: bool) -> None:
        options: Any = {"projection": lots.projection, "replay": lots.replay, "action_form": wrapped.action_form}
        slots = horizon(lots.scenario) if lots.replay is None else len(lots.replay)
        made = (gymnasium.make("EVCharging-v0", slots, scenario=lots.scenario, **options) for _ in seeds)
        self._recorders = list(map(_Recorder, made))
        self._envs = list(map(wrapped.wrap, self._recorders))
        _check_wrapping(self._envs[0], self._recorders[0])
        check_observations(wrapped.policy, self._envs[0].observation_space)
        self._observations = [env.reset(seed=seed)[0] for env, seed in zip(self._envs, seeds, strict=True)]
        self._ask, self._batched = Asker(wrapped.policy, len(seeds)), batched
        self._actions = batch_space(self._envs[0].action_space, len(seeds))

    def next_requests(self) -> Array:
        """A wrapper may take several slots in one step, so some lanes may be ahead."""
        while not all(recorder.switched_on for recorder in self._recorders):
            if any(recorder.ended and not recorder.switched_on for recorder in self._recorders):
                raise InputError("A wrapped policy runs for one episode of compare's length. Choose an earlier day.")
            for lane, action in enumerate(self._decide()):
                if not self._recorders[lane].ended:
                    self._step(lane, action)
        return np.array([recorder.switched_on.popleft() for recorder in self._recorders])

    def _decide(self) -> Any:
        def masks() -> Array:
            return np.array([env.get_wrapper_attr("action_masks")() for env in self._envs])

        if not self._batched:
            return [self._ask(self._observations[0], lambda: masks()[0])]
        space = self._envs[0].observation_space
        empty: Any = create_empty_array(space, len(self._envs))
        return iterate(self._actions, self._ask(concatenate(space, self._observations, empty), masks))

    def _step(self, lane: int, action: Any) -> None:
        recorder = self._recorders[lane]
        self._observations[lane], _, terminated, truncated, _ = self._envs[lane].step(action)
        if recorder.resets > 1 or ((terminated or truncated) and not recorder.ended):
            raise InputError(
                "A wrapper ended or restarted the episode, which must run on until the discount has faded. Leave "
                "wrappers such as TimeLimit and Autoreset out."
            )


def _check_wrapping(env: Any, recorder: _Recorder) -> None:
    while isinstance(env, gymnasium.Wrapper) and env is not recorder:
        if getattr(env, "update_running_mean", False) and isinstance(env, gymnasium.ObservationWrapper):
            warnings.warn(
                f"{type(env).__name__} starts its statistics afresh in each episode, unlike in training. Give it the "
                "obs_rms of training, and set update_running_mean = False.",
                stacklevel=2,
            )
        env = env.env
    if env is not recorder:
        raise InputError("wrap must return the env that it is given, inside its wrappers: lambda env: Wrapper(env).")
