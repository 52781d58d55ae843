"""Uncontrolled charging: every EV draws all that it can from the moment it arrives. Only built-in limits hold."""

import numpy as np

from baselines.site.schedules import Entries, Recorder
from ev_bandit_env.site.engine.lanes import Lanes, is_ideal
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array


def uncontrolled(span: Span, entries: Entries) -> Array:
    """The schedule."""
    has_built_in_limits = any(circuit.get("built_in") for circuit in span.site.circuits)
    if is_ideal(span.site) and not has_built_in_limits and not span.follows.any():
        return at_full_power(span, entries)
    return in_the_kernel(span, entries)


def at_full_power(span: Span, entries: Entries) -> Array:
    """The closed form, for ideal cars that nothing holds back. A test holds it to the kernel."""
    stays = span.stays
    max_kw = stays.max_kw[entries.ev]
    slots_before = entries.slot - stays.arrives[entries.ev]
    wanted_kw = stays.kwh[entries.ev] / span.timeline.hours - max_kw * slots_before
    return np.clip(wanted_kw, 0, max_kw)


def in_the_kernel(span: Span, entries: Entries) -> Array:
    """Ask for everything, on the same site with only its built-in limits."""
    built_in = [circuit for circuit in span.site.circuits if circuit.get("built_in")]
    site = span.site.replace(limit_kw=None, limit_amps=None, circuits=built_in)
    lanes = Lanes(Span(site, *span.ends), 1, "all")
    lanes.seed([0], [0])
    lanes.reset(np.arange(1))
    everything = np.ones(len(site.wiring.kw))
    recorder = Recorder(span, entries)
    for slot in range(len(span)):
        lanes.step(everything, everything.shape)
        recorder.record(slot, lanes.batch.power[0])
    return recorder.kw
