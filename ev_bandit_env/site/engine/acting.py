"""From a policy's setpoints, which are in kW, to an action in the form "share"."""

import numpy as np

from ev_bandit_env.site.engine.trimming import Truth, balanced
from ev_bandit_env.site.known.batch_knowledge import BatchKnowledge
from ev_bandit_env.site.known.evs import evs_of
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.site.known.layout import Layout
from ev_bandit_env.site.known.setpoints import Setpoints, as_setpoints
from ev_bandit_env.support.arrays import Array

_UNSET = (np.inf, 0.0, np.inf)  # what None means in each field of `Setpoints` after the first


def action_for(answer: Array | Setpoints, now: Knowledge, wanted_kwh: Array) -> Array:
    """`wanted_kwh` [connector] is the truth, by which a battery covers only what the EVs really draw."""
    layout = now.layout
    if not (isinstance(answer, Setpoints) or layout.has_storage or layout.sensing == "real"):
        return np.minimum(answer / now.charger_kw, 1)
    asked = as_setpoints(answer)
    if layout.sensing == "ideal" and (asked.cap_kw is not None or asked.battery_cap_kw is not None):
        # The true load is known, so the caps can be kept here.
        asked = balanced(layout.wiring, layout, evs_of(now), asked, Truth(now.net_kw, now.stored_kwh, wanted_kwh))
    return action_of(asked, now.charger_kw, layout)


def by_lane(answer: Array | Setpoints) -> Setpoints:
    """With an array in each field."""
    kw, *others = as_setpoints(answer)
    given = (unset if value is None else value for value, unset in zip(others, _UNSET, strict=True))
    return Setpoints(np.asarray(kw), *(np.broadcast_to(value, len(kw)) for value in given))


def batch_action(answer: Array | Setpoints, now: BatchKnowledge, wanted_kwh: Array) -> Array:
    """`action_for`, in all lanes."""
    layout = now.layout
    asked = by_lane(answer)
    action = action_of(asked, now.charger_kw, layout)
    if layout.sensing == "ideal":
        for lane in np.flatnonzero(np.minimum(asked.cap_kw, asked.battery_cap_kw) < np.inf).tolist():
            own = Setpoints(*(part[lane] for part in asked))
            truth = Truth(now.net_kw[lane], now.stored_kwh[lane], wanted_kwh[lane])
            kept = balanced(layout.wiring, layout, evs_of(now)[lane], own, truth)
            action[lane] = action_of(kept, now.charger_kw[lane], layout)
    return action


def action_of(asked: Setpoints, charger_kw: Array, layout: Layout) -> Array:
    """For one lane or for many. It has no place for caps under ideal sensing.

    A cap's entry is x / (1 + x), as a peak's is in the observation.
    """
    shares = np.minimum(asked.kw / charger_kw, 1)
    if layout.has_discharging:
        np.maximum(shares, -1, out=shares)
    entries = []
    if layout.sensing == "real":
        caps_kw = [asked.cap_kw] if layout.battery is None else [asked.cap_kw, asked.battery_cap_kw]
        for cap_kw in caps_kw:
            entries.append(1 - 1 / (1 + np.asarray(np.inf if cap_kw is None else cap_kw, float) / layout.kw_scale))
    if layout.battery is not None:
        entries.append(np.clip(0.0 if asked.battery_kw is None else asked.battery_kw / layout.battery.kw, -1, 1))
    if not entries:
        return shares
    columns = (np.broadcast_to(entry, shares.shape[:-1])[..., None] for entry in entries)
    return np.concatenate([shares, *columns], axis=-1)
