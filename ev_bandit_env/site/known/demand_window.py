"""How much may be imported in this slot, under a cap on the demand window's mean."""

import numpy as np

from ev_bandit_env.site.known.batch_knowledge import BatchKnowledge
from ev_bandit_env.site.known.knowledge import Knowledge
from ev_bandit_env.support.arrays import Array


def import_within(cap_kw: float | Array, now: Knowledge | BatchKnowledge) -> Array:
    """The kW that keeps the window's mean within the cap, if the rest of the window is alike."""
    layout = now.layout
    minutes_left = layout.window_minutes - now.week_minute % layout.window_minutes
    import_kw = (cap_kw - now.window_kw) * layout.window_minutes / minutes_left
    runs_into_next_window = minutes_left < layout.slot_minutes
    return np.maximum(np.where(runs_into_next_window, np.minimum(import_kw, cap_kw), import_kw), 0)


def import_under_peaks(peaks_kw: Array, now: Knowledge | BatchKnowledge) -> Array:
    """The same for the lowest of these peaks [charge] that is billed in this slot."""
    is_billed = now.ahead(1).demand_applies[..., 0, :] & (now.demand_prices > 0)
    return import_within(np.where(is_billed, peaks_kw, np.inf).min(axis=-1, initial=np.inf), now)
