"""The forms that an action and an observation can take. Each has a space, and an action is bound to a kernel."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ev_bandit_env.site.engine import rules
from ev_bandit_env.site.engine.arrays import Fleet, SiteBatch, SiteModel
from ev_bandit_env.site.engine.compact import (
    DICT_FEATURES,
    WAITING_FEATURES,
    compact_size,
)
from ev_bandit_env.site.engine.encoding import flat_size
from ev_bandit_env.site.engine.extras import site_extras
from ev_bandit_env.site.engine.snapshot import Chargers
from ev_bandit_env.site.engine.storage import empty_givers, step_with_storage
from ev_bandit_env.site.engine.totals import empty_queue, step_by_total
from ev_bandit_env.site.hardware.storage import Storage
from ev_bandit_env.site.model import Site
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import bound
from ev_bandit_env.support.errors import InputError, unknown

ACTION_FORMS = ("share", "total", "priority")
OBSERVATION_FORMS = ("flat", "compact", "dict")
_MANY_LANES = 256
_FLOATS = (np.dtype(float), np.dtype(np.float32))
_MEANINGS = {
    "share": "a share for each connector",
    "total": "the EVs' total power",
    "priority": "the EVs' total power and then a priority for each connector",
}


class Forms(NamedTuple):
    """An env's two arguments of these names."""

    action_form: str = "share"
    observation_form: str = "flat"

    def checked(self) -> "Forms":
        for name, form, choices in zip(self._fields, self, (ACTION_FORMS, OBSERVATION_FORMS), strict=True):
            if not isinstance(form, str) or form not in choices:
                raise unknown(name, form, choices)
        return self


def least_entries(form: str, site: Site) -> Array:
    """Of the part of an action that is for the EVs."""
    can_discharge = site.facility.storage.discharging.kw > 0
    if form == "share":
        return np.where(can_discharge, -1.0, 0.0)
    low = np.full(1 if form == "total" else 1 + len(can_discharge), -1.0)
    low[0] -= can_discharge.any()
    return low


def cap_count(site: Site) -> int:
    """Under real sensing an action has a cap for the EVs, and then one for any battery."""
    return (site.sensing == "real") * (1 + site.facility.has_battery)


def action_space(form: str, site: Site, may_cap: bool = True) -> spaces.Box:
    """The EVs' entries, the caps unless `may_cap` is false, and any battery's."""
    caps = np.full(may_cap * cap_count(site), 0 if form == "share" else -1)
    low = np.concatenate([least_entries(form, site), caps, [-1] * site.facility.has_battery], dtype=np.float32)
    return spaces.Box(low, 1, low.shape, np.float32)


def usual_size(form: str, site: Site) -> int:
    if form == "flat":
        return flat_size(site)
    return compact_size(len(site.tariff.demand)) - (WAITING_FEATURES if form == "dict" else 0)


def vector_size(form: str, site: Site) -> int:
    """Of an observation, or of the part of a dict that is not by connector."""
    for_discharging = {"flat": len(site.wiring.kw), "compact": 1, "dict": 0}[form]
    return usual_size(form, site) + site.facility.has_discharging * for_discharging + site_extras(site.facility)


def observation_space(form: str, site: Site) -> spaces.Space[Any]:
    def box(*shape: int) -> spaces.Box:
        return spaces.Box(-1, 1, shape, np.float32)

    if form != "dict":
        return box(vector_size(form, site))
    by_connector = box(len(site.wiring.kw), DICT_FEATURES + site.facility.has_discharging)
    return spaces.Dict({"site": box(vector_size(form, site)), "connectors": by_connector})


class Parts(NamedTuple):
    """The arrays of one batch, none of which is ever replaced."""

    model: SiteModel
    chargers: Chargers
    batch: SiteBatch
    fleet: Fleet | None
    storage: Storage | None

    @property
    def cars(self) -> Array | None:
        return None if self.fleet is None else self.fleet.cars


class Stepper:
    """Checks an action, and steps the batch with it."""

    def __init__(self, form: str, parts: Parts, low: Array) -> None:
        """`low` are the least values of one lane's action."""
        self._low = low
        self._form = form
        self._parts = parts
        self._meaning = _MEANINGS[form]
        # Each kind of float takes seconds to compile for. Only the quickest kernel, or many lanes, feel a conversion.
        is_conversion_felt = form == "share" and (parts.fleet is None or len(parts.batch.clock) >= _MANY_LANES)
        self._takes_doubles = not is_conversion_felt
        self._rows = (len(parts.batch.clock), -1)
        self._no_observation = np.zeros((0, 1), np.float32)
        self._code: dict[Any, Callable[[Array, Array], bool]] = {}  # by the action's type

    def __call__(self, action: Any, shape: tuple[int, ...], flat_observation: Array | None = None) -> None:
        """`action` has `shape`, with or without a lane axis. Any `flat_observation` is filled in the same call."""
        rows = self._numbers(action, shape).reshape(self._rows)
        if self._takes_doubles:
            rows = rows.astype(float, copy=False)
        step = self._code.get(rows.dtype)
        if step is None:
            step = self._code[rows.dtype] = self._bound(rows)
        if not step(rows, self._no_observation if flat_observation is None else flat_observation):
            raise self._out_of_range(rows)

    def _bound(self, rows: Array) -> Callable[[Array, Array], bool]:
        kernel, *fixed = self._kernel()
        return bound(kernel, *fixed, later=(rows, self._no_observation))

    def _kernel(self) -> tuple[Any, ...]:
        """The one that steps in this form, and its first arguments."""
        model, chargers, batch, fleet, storage = self._parts
        if storage is not None:
            queue = None if self._form == "share" else empty_queue(model.wiring)
            givers = empty_givers(len(model.wiring.kw))
            return step_with_storage, model, batch, fleet, storage, chargers, givers, queue, self._low
        if self._form == "share":
            return rules.step, model, batch, fleet
        return step_by_total, model, batch, fleet, chargers, self._parts.cars, empty_queue(model.wiring)

    def _numbers(self, action: Any, shape: tuple[int, ...]) -> Array:
        if type(action) is np.ndarray and action.dtype in _FLOATS and action.shape == shape and action.flags.carray:
            return action
        try:
            array = np.asarray(action)
        except (TypeError, ValueError):
            array = np.array(None)
        if array.dtype.kind not in "biuf":
            raise InputError(
                f"An action is numbers of shape {shape}. Did you pass the (action, state) pair from predict()?"
            )
        if array.shape != shape:
            raise InputError(
                f"The action must have shape {shape}, {self._meaning}, not {array.shape}. For another form, "
                "give the env its action_form. A policy under test names its own, in an attribute action_form."
            )
        return np.array(array, float, order="C")

    def _out_of_range(self, rows: Array) -> InputError:
        rows = rows[:, : len(self._low)]
        worst = rows.flat[np.nan_to_num(np.maximum(rows - 1, self._low - rows), nan=np.inf).argmax()]
        if self._form == "share":
            lowest = "0, or from -1 where it can discharge," if self._low.any() else "0"
            meaning = f"is a share of its connector's power, from {lowest} to 1. Divide kW by site.connectors.kw"
        else:
            meaning = "lies from -1 to 1. A total of x kW is 2 x / knowledge.layout.most_kw - 1. Use that"
        return InputError(
            f"The action holds {worst:g}, but each entry {meaning}, or clip the action with "
            "gymnasium.wrappers.ClipAction."
        )
