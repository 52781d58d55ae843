"""A step whose action may end with caps and a battery's power. Under real sensing a witness notes who leaves."""

from contextlib import suppress
from typing import Any

import numpy as np

from ev_bandit_env.site.engine.forms import Parts, Stepper
from ev_bandit_env.site.engine.witness import Witness
from ev_bandit_env.support.arrays import ACTION_ERROR, Array
from ev_bandit_env.support.errors import InputError

_CAPS = ("cap_kw", "battery_cap_kw")


class CappedStepper(Stepper):
    def __init__(self, form: str, parts: Parts, low: Array, caps: int, witness: Witness | None) -> None:
        """`low` is for the EVs' entries. So many `caps` may follow, and then any battery's entry."""
        super().__init__(form, parts, low)
        self._caps = caps
        self._battery_kw = 0.0 if parts.storage is None else parts.storage.battery.kw
        self._witness = witness
        if caps:
            self._meaning += " and then a cap on the import" + (", a cap for the battery" if self._battery_kw else "")
        if self._battery_kw:
            self._meaning += " and then the battery's power"

    def __call__(self, action: Any, shape: tuple[int, ...], flat_observation: Array | None = None) -> None:
        width = len(self._low)
        lanes = shape[:-1]
        without_caps = (*lanes, width + (self._battery_kw > 0))
        caps = 0 if _has_shape(action, without_caps) else self._caps
        entries = self._numbers(action, (*lanes, without_caps[-1] + caps))
        clock = self._parts.batch.clock
        for at, name in enumerate(_CAPS[: self._caps]):
            clock[name] = self._caps_kw(entries[..., width + at].astype(float)) if caps else np.inf
        if self._battery_kw:
            clock["battery_kw"] = self._battery_kw * _battery_share(entries[..., -1].astype(float))

        if self._witness is not None:
            self._witness.look(self._parts)
        if self._parts.storage is None:  # the kernel with storage leaves the last entries out by itself
            entries = entries[..., :width]
        super().__call__(entries, entries.shape, flat_observation)
        if self._witness is not None:
            self._witness.note_departures(self._parts)

    def _caps_kw(self, entries: Array) -> Array:
        low = 0 if self._form == "share" else -1
        if not ((entries >= low - ACTION_ERROR) & (entries <= 1 + ACTION_ERROR)).all():
            raise InputError(f"After the EVs' entries comes the cap, which lies from {low} to 1. For no cap, give 1.")
        squashed = np.clip((entries - low) / (1 - low), 0, 1)
        with np.errstate(divide="ignore"):
            return self._parts.model.terms.kw_scale * squashed / (1 - squashed)


def _battery_share(entries: Array) -> Array:
    if not np.abs(entries).max() <= 1 + ACTION_ERROR:
        raise InputError("An action's last entry is a share of the battery's power, from -1 to 1. Divide kW by its kw.")
    return entries


def _has_shape(action: Any, shape: tuple[int, ...]) -> bool:
    with suppress(TypeError, ValueError):  # it may be ragged
        return np.shape(action) == shape
    return False
