"""What Gymnasium promises of `np_random` and `spec`, for envs that draw without `np_random` and take rich arguments."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from enum import Enum
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec

from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.errors import InputError, whole_number

_UNKNOWN_SEED = -1  # Gymnasium's `np_random_seed` for a generator that was set directly


class GymContracts:
    """A first base class for a single or a vector env, whose `reset` seeds its lanes by `_lane_seeds`."""

    _np_random: np.random.Generator | None
    _np_random_seed: int | None
    _spec: EnvSpec | None = None
    _unseeded = True  # until the first reset, and again when `np_random` is set

    @property
    def np_random(self) -> np.random.Generator:
        """Setting it seeds the next episodes from that generator."""
        if self._np_random is None:
            self._np_random, self._np_random_seed = gymnasium.utils.seeding.np_random()
        return self._np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random = generator
        self._np_random_seed = _UNKNOWN_SEED
        self._unseeded = True

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = None if spec is None else StorableSpec.of(spec)

    def _lane_seeds(self, seed: Any, mask: Sequence[bool] | Array = (True,)) -> dict[int, int]:
        """The new seed of each lane that gets one, from `reset`'s argument and the lanes that it resets.

        One number s gives lane i the seed s + i. A lane that has never had one takes `np_random_seed` + i.
        """
        if seed is None and not self._unseeded:
            return {}
        given = self._given_seeds(seed, len(mask))
        seeds = {lane: each for lane, each in enumerate(given) if each is not None and mask[lane]}
        if self._unseeded:
            seeds |= {lane: self._own_seed(lane) for lane in range(len(mask)) if lane not in seeds}
        self._unseeded = False
        return seeds

    def _given_seeds(self, seed: Any, lanes: int) -> list[int | None]:
        """`reset`'s argument as a seed, or None, for each lane. One number also seeds `np_random`."""
        if seed is None:
            return [None] * lanes
        if np.iterable(seed) and isinstance(self, gymnasium.vector.VectorEnv):
            given = [None if each is None else whole_number("seed", each, 0) for each in seed]
            if len(given) != lanes:
                raise InputError(f"Give one seed, or one for each of the {lanes} lanes, not {len(given)}.")
            return given
        first = whole_number("seed", seed, 0)
        self._np_random, self._np_random_seed = gymnasium.utils.seeding.np_random(first)
        return list(range(first, first + lanes))

    def _own_seed(self, lane: int) -> int:
        """The seed of a lane that was given none."""
        generator = self.np_random  # its first use also sets `_np_random_seed`
        seed = self._np_random_seed
        if seed is None or seed < 0:
            return int(generator.integers(2**63))
        return seed + lane


class StorableSpec(EnvSpec):
    """A spec whose `to_json` writes objects as their `to_dict()` or their fields. The env must take those back."""

    @classmethod
    def of(cls, spec: EnvSpec) -> "StorableSpec":
        return cls(**_fields(spec))

    def to_json(self) -> str:
        return _storable(self).to_json()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, EnvSpec) and _storable(self) == _storable(other)


def register(env_id: str, **arguments: Any) -> None:
    """`gymnasium.register`, such that the specs of Gymnasium's own vector envs can be stored too."""
    gymnasium.register(env_id, **arguments)
    gymnasium.registry[env_id] = StorableSpec.of(gymnasium.registry[env_id])


def _storable(spec: EnvSpec) -> EnvSpec:
    fields = _fields(spec)
    fields["kwargs"] = _plain(spec.kwargs)
    return EnvSpec(**fields)


def _fields(value: Any) -> dict[str, Any]:
    return {field.name: getattr(value, field.name) for field in dataclasses.fields(value) if field.init}


def _plain(value: Any) -> Any:
    """`value` in the types that JSON has."""
    if hasattr(value, "to_dict"):
        return value.to_dict()
    if dataclasses.is_dataclass(value):
        return _plain(_fields(value))
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.value if isinstance(value, Enum) else value
