"""A step under real sensing. The action may end with a cap on the import, and a witness notes who leaves."""

from contextlib import suppress
from typing import Any

import numpy as np

from ev_bandit_env.site.engine.forms import Parts, Stepper
from ev_bandit_env.site.engine.witness import Witness
from ev_bandit_env.support.arrays import ACTION_ERROR, Array
from ev_bandit_env.support.errors import InputError


def with_cap(shares: Array, cap_kw: Any, kw_scale: float) -> Array:
    """An action of the form "share". A cap's entry is x / (1 + x), as a peak's is in the observation."""
    entry = 1 - 1 / (1 + np.asarray(np.inf if cap_kw is None else cap_kw, float) / kw_scale)
    return np.concatenate([shares, np.broadcast_to(entry, shares.shape[:-1])[..., None]], axis=-1)


class CappedStepper(Stepper):
    def __init__(self, form: str, parts: Parts, width: int, witness: Witness) -> None:
        """`width` is the length of one lane's action, with its cap."""
        super().__init__(form, parts, width - 1)
        self._meaning += " and then a cap on the import"
        self._witness = witness

    def __call__(self, action: Any, shape: tuple[int, ...], flat_observation: Array | None = None) -> None:
        _, width = self._rows
        bare_shape = (*shape[:-1], width)
        caps_kw: Any = np.inf
        if not _has_shape(action, bare_shape):
            entries = self._numbers(action, (*shape[:-1], width + 1))
            action = entries[..., :-1]
            caps_kw = self._caps_kw(entries[..., -1].astype(float))
        self._parts.batch.clock["cap_kw"] = caps_kw
        self._witness.look(self._parts)
        super().__call__(action, bare_shape, flat_observation)
        self._witness.note_departures(self._parts)

    def _caps_kw(self, entries: Array) -> Array:
        low = 0 if self._form == "share" else -1
        if not ((entries >= low - ACTION_ERROR) & (entries <= 1 + ACTION_ERROR)).all():
            raise InputError(f"An action's last entry is the cap, which lies from {low} to 1. For no cap, give 1.")
        squashed = np.clip((entries - low) / (1 - low), 0, 1)
        with np.errstate(divide="ignore"):
            return self._parts.model.terms.kw_scale * squashed / (1 - squashed)


def _has_shape(action: Any, shape: tuple[int, ...]) -> bool:
    with suppress(TypeError, ValueError):  # it may be ragged
        return np.shape(action) == shape
    return False
