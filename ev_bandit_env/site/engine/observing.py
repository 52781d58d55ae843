"""Filling an observation of any form from one batch's arrays."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from ev_bandit_env.site.engine import rules
from ev_bandit_env.site.engine.compact import (
    CAR_KW_SCALE,
    DICT_FEATURES,
    observe_compact,
    observe_connectors,
    summary_of,
)
from ev_bandit_env.site.engine.extras import extra_scales, observe_discharging, observe_site_extras, site_extras
from ev_bandit_env.site.engine.forms import Parts, usual_size, vector_size
from ev_bandit_env.site.timeline import Timeline
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import bound

_ROWS = (np.empty((1, 1), np.float32),)  # like those that an observing kernel fills


class Observer:
    """Gives every lane's observation, in new arrays."""

    def __init__(self, form: str, parts: Parts, line: Timeline) -> None:
        self._form = form
        self._parts = parts
        self._line = line
        self._lanes, self._connectors = parts.batch.power.shape
        self._size = vector_size(form, line.site)
        self._usual_size = usual_size(form, line.site)
        self._has_discharging = line.site.facility.has_discharging
        self._has_site_extras = site_extras(line.site.facility) > 0

    def __call__(self) -> Any:
        vectors = np.empty((self._lanes, self._size), np.float32)
        if self._form == "flat" or self._size == self._usual_size:
            self._fill_vectors(vectors)
        else:  # that kernel tells the form by the length of a row
            usual = np.empty((self._lanes, self._usual_size), np.float32)
            self._fill_vectors(usual)
            vectors[:, : self._usual_size] = usual
        if self._has_site_extras:
            self._fill_site_extras(vectors)
        if self._form == "dict":
            return {"connectors": self._by_connector(), "site": vectors}
        if self._has_discharging and self._form == "flat":
            self._fill_discharging(self._usual_size, vectors)
        elif self._has_discharging:
            shares = np.empty((self._lanes, self._connectors), np.float32)
            self._fill_discharging(0, shares)
            vectors[:, self._usual_size] = shares.mean(axis=1)
        return vectors

    def _by_connector(self) -> Array:
        features = DICT_FEATURES + self._has_discharging
        by_feature = np.empty((self._lanes, features * self._connectors), np.float32)
        self._fill_connectors(by_feature)
        if self._has_discharging:
            self._fill_discharging(DICT_FEATURES * self._connectors, by_feature)
        return by_feature.reshape(self._lanes, features, self._connectors).transpose(0, 2, 1)

    @cached_property
    def _fill_site_extras(self) -> Callable[[Array], None]:
        return bound(observe_site_extras, extra_scales(self._line), self._parts.batch, later=_ROWS)

    @cached_property
    def _fill_discharging(self) -> Callable[[int, Array], None]:
        fleet: Any = self._parts.fleet
        fixed = (extra_scales(self._line), self._parts.batch.had, fleet.giving_shares)
        return bound(observe_discharging, *fixed, later=(0, *_ROWS))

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
