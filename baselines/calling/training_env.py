"""What stood between a Stable-Baselines3 model and its env in training, read off the model without importing torch."""

import copy
import inspect
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np

from ev_bandit_env.support.errors import InputError

Wrap = Callable[[gymnasium.Env], gymnasium.Env]

_LIBRARIES = ("stable_baselines3.", "sb3_contrib.")
# Wrappers that change neither what a policy sees nor what its action means
_BYSTANDERS = {"VecMonitor", "VecCheckNan", "VecVideoRecorder"} | {
    *("Monitor", "TimeLimit", "OrderEnforcing", "PassiveEnvChecker", "Autoreset", "RecordEpisodeStatistics"),
    *("RecordVideo", "RenderCollection", "HumanRendering", "NormalizeReward", "TransformReward", "ClipReward"),
}
_BY_HAND = "Give it with its wrappers, as baselines.Wrapped(model, lambda env: YourWrapper(env))."


def is_sb3(policy: Any) -> bool:
    """Whether its `predict` is Stable-Baselines3's own."""
    return str(getattr(policy.predict, "__module__", "")).startswith(_LIBRARIES)


def _vec_chain(policy: Any) -> list[Any]:
    """The model's vector env and its wrappers, innermost first. It is empty for a model loaded with no env."""
    chain, env = [], policy.get_env() if is_sb3(policy) and hasattr(policy, "get_env") else None
    while env is not None:
        chain.append(env)
        env = vars(env).get("venv")
    return chain[::-1]


def training_options(policy: Any) -> dict[str, Any]:
    """The arguments with which `gymnasium.make` made the model's env, if it still has that env."""
    chain = _vec_chain(policy)
    spec = chain[0].get_attr("spec", [0])[0] if chain and chain[0].has_attr("spec") else None
    return {} if spec is None else spec.kwargs


def observation_filters(policy: Any) -> list[Callable[[Any], Any]]:
    """What the model's vector wrappers do to an observation, innermost first, ready for a new episode."""
    filters: list[Callable[[Any], Any]] = []
    for wrapper in _vec_chain(policy)[1:]:
        name = type(wrapper).__name__
        if hasattr(type(wrapper), "normalize_obs"):
            filters.append(wrapper.normalize_obs)
        elif name == "VecFrameStack" and len(wrapper.observation_space.shape or ()) == 1:
            filters.append(_FrameStack(wrapper.observation_space.shape[0]))
        elif name not in _BYSTANDERS:
            raise InputError(
                f"This model was trained through {name}, whose effect cannot be repeated here. Give an object whose "
                "predict(observation) applies it and then calls the model's."
            )
    return filters


class _FrameStack:
    def __init__(self, size: int) -> None:
        self._size, self._frames = size, np.zeros(0)

    def __call__(self, observation: Any) -> Any:
        if not self._frames.size:
            self._frames = np.zeros((*observation.shape[:-1], self._size), observation.dtype)
        self._frames = np.concatenate([self._frames[..., observation.shape[-1] :], observation], axis=-1)
        return self._frames


def training_wrappers(policy: Any) -> tuple[Wrap | None, Any]:
    """A function that puts copies of the model's Gymnasium wrappers on an env, and the action space beneath them.

    The function is None where no wrapper matters.
    """
    chain = _vec_chain(policy)
    if not chain or not hasattr(chain[0], "envs"):
        kinds = (gymnasium.ObservationWrapper, gymnasium.ActionWrapper)
        if chain and any(chain[0].env_is_wrapped(kind, [0])[0] for kind in kinds):
            raise InputError(f"This model's wrappers are in other processes, and cannot be copied. {_BY_HAND}")
        return None, getattr(policy, "action_space", None)
    envs = [chain[0].envs[0]]
    while isinstance(envs[0], gymnasium.Wrapper):
        envs.insert(0, envs[0].env)
    wrappers = [env for env in envs[1:] if type(env).__name__ not in _BYSTANDERS and not _only_rewards(env)]
    for wrapper in wrappers:
        _check_copyable(wrapper)

    def wrap(env: gymnasium.Env) -> gymnasium.Env:
        for wrapper in wrappers:
            env = copy.deepcopy(wrapper, {id(inner): env for inner in envs if inner is not wrapper})
            if hasattr(env, "update_running_mean"):
                env.update_running_mean = False
        return env

    return wrap if wrappers else None, envs[0].action_space


def _only_rewards(wrapper: Any) -> bool:
    return type(wrapper).step is gymnasium.RewardWrapper.step


def _check_copyable(wrapper: Any) -> None:
    """A function that refers to the training env would go on reading that env in every copy."""
    for function in filter(inspect.isfunction, vars(wrapper).values()):
        outside = inspect.getclosurevars(function)
        if any(isinstance(value, gymnasium.Env) for value in [*outside.nonlocals.values(), *outside.globals.values()]):
            raise InputError(
                f"This model's {type(wrapper).__name__} holds a function that refers to its training env, so it cannot "
                f"be copied. {_BY_HAND}"
            )


def check_observations(policy: Any, space: gymnasium.Space) -> None:
    """Refuse a model that was trained on other observations than these, and no longer says how they were changed.

    A saved model keeps the last observations of its training, which gives that away.
    """
    if not is_sb3(policy) or observation_filters(policy):
        return
    last, theirs = getattr(policy, "_last_obs", None), policy.observation_space
    if theirs.shape != space.shape:
        raise InputError(
            f"This model reads observations of shape {theirs.shape}, and this env's are {space.shape}. Score it on a "
            f"problem of its own size. Or was it trained through wrappers? {_BY_HAND}"
        )
    was_normalised = getattr(policy, "_last_original_obs", None) is not None and not hasattr(policy, "replay_buffer")
    if not all(map(space.contains, last)) if isinstance(last, np.ndarray) else was_normalised:
        raise InputError(
            "This model was trained on observations that had been changed, as by VecNormalize. Load it with the same "
            "statistics: PPO.load(path, env=VecNormalize.load(statistics_path, env)). Or was it trained through "
            f"Gymnasium wrappers? {_BY_HAND}"
        )
