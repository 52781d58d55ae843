"""What stood between a Stable-Baselines3 model and its env in training, read off the model without importing torch."""

import copy
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np

from ev_bandit_env.support.batch_env import of_lane
from ev_bandit_env.support.bidder_space import is_a_bidders
from ev_bandit_env.support.errors import InputError

Wrap = Callable[[gymnasium.Env], gymnasium.Env]

_LIBRARIES = ("stable_baselines3.", "sb3_contrib.")
# Wrappers that change neither what a policy sees nor what its action means
_IGNORED_WRAPPERS = {
    "Autoreset",
    "ClipReward",
    "HumanRendering",
    "Monitor",
    "NormalizeReward",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "TimeLimit",
    "TransformReward",
    "VecCheckNan",
    "VecMonitor",
    "VecVideoRecorder",
}
_USE_WRAPPED = "Give it with its wrappers, as baselines.Wrapped(model, lambda env: YourWrapper(env))."


def is_sb3(policy: Any) -> bool:
    """Whether its `predict` is Stable-Baselines3's own."""
    predict = getattr(policy, "predict", None)
    return str(getattr(predict, "__module__", "")).startswith(_LIBRARIES)


def _vector_envs(policy: Any) -> list[Any]:
    """The model's vector env and its wrappers, innermost first. It is empty for a model loaded with no env."""
    if not is_sb3(policy) or not hasattr(policy, "get_env"):
        return []
    layers: list[Any] = []
    env = policy.get_env()
    while env is not None:
        layers.insert(0, env)
        env = vars(env).get("venv")
    return layers


def training_attribute(policy: Any, name: str) -> Any:
    """Of the model's env, or None if it no longer has that env."""
    layers = _vector_envs(policy)
    return layers[0].get_attr(name, [0])[0] if layers and layers[0].has_attr(name) else None


def training_options(policy: Any) -> dict[str, Any]:
    """The arguments with which `gymnasium.make` made the model's env."""
    spec = training_attribute(policy, "spec")
    return {} if spec is None else spec.kwargs


def training_spaces(model: Any) -> tuple[Any, Any]:
    """Of the actions and observations beneath all of a model's wrappers, as far as it still has those."""
    layers = _vector_envs(model)
    bare = layers[0] if layers else model
    if hasattr(bare, "envs"):
        bare = bare.envs[0].unwrapped
    return bare.action_space, bare.observation_space


def observation_filters(policy: Any) -> list[Callable[[Any], Any]]:
    """What the model's vector wrappers do to an observation, innermost first, ready for a new episode."""
    filters: list[Callable[[Any], Any]] = []
    for wrapper in _vector_envs(policy)[1:]:
        name = type(wrapper).__name__
        if hasattr(type(wrapper), "normalize_obs"):
            filters.append(wrapper.normalize_obs)
        elif name == "VecFrameStack" and len(wrapper.observation_space.shape or ()) == 1:
            filters.append(_FrameStack(wrapper.observation_space.shape[0]))
        elif name not in _IGNORED_WRAPPERS:
            raise InputError(
                f"This model was trained through {name}, whose effect cannot be repeated here. Give an object whose "
                "predict(observation) applies it and then calls the model's."
            )
    return filters


class _FrameStack:
    """The latest observations end to end, `size` numbers in all, with zeros for those before the episode began."""

    def __init__(self, size: int) -> None:
        self._size = size
        self._frames = np.zeros(0)

    def __call__(self, observation: Any) -> Any:
        *batch_shape, width = observation.shape
        if not self._frames.size:
            self._frames = np.zeros((*batch_shape, self._size), observation.dtype)
        without_oldest = self._frames[..., width:]
        self._frames = np.concatenate([without_oldest, observation], axis=-1)
        return self._frames


class TrainingWrappers(NamedTuple):
    wrap: Wrap | None  # puts copies of the model's Gymnasium wrappers on an env; None where no wrapper matters
    action_space: Any  # of the env beneath them


def training_wrappers(model: Any) -> TrainingWrappers:
    """The Gymnasium wrappers of the model's first training env, if it still has that env."""
    layers = _vector_envs(model)
    if not layers or not hasattr(layers[0], "envs"):
        if layers:
            _check_none_out_of_reach(layers[0])
        return TrainingWrappers(None, getattr(model, "action_space", None))
    envs = _innermost_first(layers[0].envs[0])
    bare, *all_wrappers = envs
    wrappers = [wrapper for wrapper in all_wrappers if _matters(wrapper)]
    for wrapper in wrappers:
        _check_copyable(wrapper)

    def wrap(env: gymnasium.Env) -> gymnasium.Env:
        for wrapper in wrappers:
            # Wherever the wrapper refers to another layer of the training env, its copy refers to `env`.
            replacements = {id(layer): env for layer in envs if layer is not wrapper}
            env = copy.deepcopy(wrapper, replacements)
            if hasattr(env, "update_running_mean"):
                env.update_running_mean = False
        return env

    return TrainingWrappers(wrap if wrappers else None, bare.action_space)


def _innermost_first(env: Any) -> list[Any]:
    envs = [env]
    while isinstance(envs[0], gymnasium.Wrapper):
        envs.insert(0, envs[0].env)
    return envs


def _matters(wrapper: Any) -> bool:
    changes_only_rewards = type(wrapper).step is gymnasium.RewardWrapper.step
    return type(wrapper).__name__ not in _IGNORED_WRAPPERS and not changes_only_rewards


def _check_none_out_of_reach(vector_env: Any) -> None:
    for kind in (gymnasium.ObservationWrapper, gymnasium.ActionWrapper):
        if vector_env.env_is_wrapped(kind, [0])[0]:
            raise InputError(f"This model's wrappers are in other processes, and cannot be copied. {_USE_WRAPPED}")


def _check_copyable(wrapper: Any) -> None:
    """A function that refers to the training env would go on reading that env in every copy."""
    for function in filter(inspect.isfunction, vars(wrapper).values()):
        closure = inspect.getclosurevars(function)
        referred_to = [*closure.nonlocals.values(), *closure.globals.values()]
        if any(isinstance(value, gymnasium.Env) for value in referred_to):
            raise InputError(
                f"This model's {type(wrapper).__name__} holds a function that refers to its training env, so it cannot "
                f"be copied. {_USE_WRAPPED}"
            )


def check_observations(policy: Any, space: gymnasium.Space) -> None:
    """Refuse a model that was trained on other observations than these, and no longer says how they were changed."""
    if is_sb3(policy) and is_a_bidders(policy.observation_space) and policy.observation_space != space:
        raise InputError(
            "This model bids for one EV. Give lanes.policy(model), where lanes is a BiddingVecEnv of the kind that it "
            "was trained on: of scenarios, or of sites."
        )
    if not is_sb3(policy) or observation_filters(policy):
        return
    trained_shape = _shape_of(policy.observation_space)
    if trained_shape != _shape_of(space):
        raise InputError(
            f"This model reads observations of shape {trained_shape}, and this env's are {_shape_of(space)}. Score it "
            f"on a problem of its own size. Or was it trained through wrappers? {_USE_WRAPPED}"
        )
    if _saw_changed_observations(policy, space):
        raise InputError(
            "This model was trained on observations that had been changed, as by VecNormalize. Load it with the same "
            "statistics: PPO.load(path, env=VecNormalize.load(statistics_path, env)). Or was it trained through "
            f"Gymnasium wrappers? {_USE_WRAPPED}"
        )


def _shape_of(space: gymnasium.Space) -> Any:
    if isinstance(space, gymnasium.spaces.Dict):
        return {key: part.shape for key, part in space.items()}
    return space.shape


def _saw_changed_observations(model: Any, space: gymnasium.Space) -> bool:
    """A saved model keeps the last observations of its training, which gives that away."""
    last = getattr(model, "_last_obs", None)
    if isinstance(last, np.ndarray):
        return not all(map(space.contains, last))
    if isinstance(last, dict):
        lanes = len(next(iter(last.values())))
        return not all(space.contains(of_lane(last, lane)) for lane in range(lanes))
    # An on-policy model keeps the originals only under VecNormalize. One with a replay buffer always does.
    kept_originals = getattr(model, "_last_original_obs", None) is not None
    return kept_originals and not hasattr(model, "replay_buffer")
