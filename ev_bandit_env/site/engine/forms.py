"""The forms that an action and an observation can take. Each has a space, and is bound to one batch's arrays."""

from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from gymnasium import spaces

from ev_bandit_env.site.engine import rules
from ev_bandit_env.site.engine.arrays import Fleet, SiteBatch, SiteModel
from ev_bandit_env.site.engine.compact import (
    CAR_KW_SCALE,
    DICT_FEATURES,
    WAITING_FEATURES,
    compact_size,
    observe_compact,
    observe_connectors,
    summary_of,
)
from ev_bandit_env.site.engine.encoding import flat_size
from ev_bandit_env.site.engine.snapshot import Chargers
from ev_bandit_env.site.engine.totals import empty_queue, step_by_total
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.timeline import Timeline
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import bound
from ev_bandit_env.support.errors import InputError, unknown

ACTION_FORMS = ("share", "total", "priority")
OBSERVATION_FORMS = ("flat", "compact", "dict")
_FLOATS = (np.dtype(float), np.dtype(np.float32))
_ROWS = (np.empty((1, 1), np.float32),)  # like those that an observing kernel fills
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


def action_space(form: str, site: Site, may_cap: bool = True) -> spaces.Box:
    """Under real sensing it ends with the cap, unless `may_cap` is false."""
    connectors = len(site.wiring.kw)
    width = {"share": connectors, "total": 1, "priority": 1 + connectors}[form]
    has_cap = may_cap and site.sensing == "real"
    return spaces.Box(0 if form == "share" else -1, 1, (width + has_cap,), np.float32)


def vector_size(form: str, site: Site) -> int:
    """Of an observation, or of the part of a dict that is not by connector."""
    if form == "flat":
        return flat_size(site)
    return compact_size(len(site.tariff.demand)) - (WAITING_FEATURES if form == "dict" else 0)


def observation_space(form: str, site: Site) -> spaces.Space[Any]:
    def box(*shape: int) -> spaces.Box:
        return spaces.Box(-1, 1, shape, np.float32)

    if form != "dict":
        return box(vector_size(form, site))
    return spaces.Dict({"site": box(vector_size(form, site)), "connectors": box(len(site.wiring.kw), DICT_FEATURES)})


class Parts(NamedTuple):
    """The arrays of one batch, none of which is ever replaced."""

    model: SiteModel
    chargers: Chargers
    batch: SiteBatch
    fleet: Fleet | None

    @property
    def cars(self) -> Array | None:
        return None if self.fleet is None else self.fleet.cars


class Stepper:
    """Checks an action, and steps the batch with it."""

    def __init__(self, form: str, parts: Parts, width: int) -> None:
        """`width` is the length of one lane's action."""
        self._form = form
        self._parts = parts
        self._meaning = _MEANINGS[form]
        # Each kind of float takes seconds to compile for. Only the quickest kernel would feel a conversion.
        self._takes_doubles = form != "share" or parts.fleet is not None
        self._rows = (len(parts.batch.clock), width)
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
        model, chargers, batch, fleet = self._parts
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
        middle = 0.5 if self._form == "share" else 0.0
        worst = rows.flat[np.nan_to_num(np.abs(rows - middle), nan=np.inf).argmax()]
        if self._form == "share":
            meaning = "is a share of its connector's power, from 0 to 1. Divide kW by site.connectors.kw"
        else:
            meaning = "lies from -1 to 1. A total of x kW is 2 x / knowledge.layout.most_kw - 1. Use that"
        return InputError(
            f"The action holds {worst:g}, but each entry {meaning}, or clip the action with "
            "gymnasium.wrappers.ClipAction."
        )


class Observer:
    """Gives every lane's observation, in new arrays."""

    def __init__(self, form: str, parts: Parts, line: Timeline) -> None:
        self._form = form
        self._parts = parts
        self._line = line
        self._lanes, self._connectors = parts.batch.power.shape
        self._size = vector_size(form, line.site)

    def __call__(self) -> Any:
        vectors = np.empty((self._lanes, self._size), np.float32)
        self._fill_vectors(vectors)
        if self._form != "dict":
            return vectors
        by_feature = np.empty((self._lanes, DICT_FEATURES * self._connectors), np.float32)
        self._fill_connectors(by_feature)
        connectors = by_feature.reshape(self._lanes, DICT_FEATURES, self._connectors).transpose(0, 2, 1)
        return {"connectors": connectors, "site": vectors}

    @cached_property
    def _fill_vectors(self) -> Callable[[Array], None]:
        parts = self._parts
        model = parts.model
        if self._form == "flat":
            return bound(rules.observe, model, parts.batch, parts.fleet, later=_ROWS)
        summary = summary_of(self._line)
        fixed = (model.terms, model.tables, parts.chargers, parts.batch, parts.cars, summary)
        return bound(observe_compact, *fixed, later=_ROWS)

    @cached_property
    def _fill_connectors(self) -> Callable[[Array], None]:
        parts = self._parts
        scaled_kw = (parts.model.wiring.kw / CAR_KW_SCALE).astype(np.float32)
        seen = None if parts.fleet is None else parts.fleet.seen
        return bound(observe_connectors, parts.model.terms, scaled_kw, parts.batch, seen, later=_ROWS)
