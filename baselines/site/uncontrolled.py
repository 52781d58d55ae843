"""Uncontrolled charging: every EV draws all that it can from the moment it arrives. Only built-in limits hold."""

from typing import Any

import numpy as np

from baselines.site.schedules import Entries, Recorder
from ev_bandit_env.site.engine.lanes import Lanes
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array


def uncontrolled(span: Span, entries: Entries) -> Array:
    """The schedule."""
    if span.site.facility.is_ideal and not built_in_circuits(span.site) and not span.follows.any():
        return at_full_power(span, entries)
    return in_the_kernel(span, entries)


def built_in_circuits(site: Site) -> list[Any]:
    return [circuit for circuit in site.circuits if circuit.get("built_in")]


def at_full_power(span: Span, entries: Entries) -> Array:
    """The closed form, for ideal cars that nothing holds back. A test holds it to the kernel."""
    stays = span.stays
    max_kw = stays.max_kw[entries.ev]
    slots_before = entries.slot - stays.arrives[entries.ev]
    wanted_kw = stays.kwh[entries.ev] / span.timeline.hours - max_kw * slots_before
    return np.clip(wanted_kw, 0, max_kw)


def in_the_kernel(span: Span, entries: Entries) -> Array:
    """Ask for everything, on the same site with only its built-in limits."""
    site = span.site.replace(limit_kw=None, limit_amps=None, circuits=built_in_circuits(span.site))
    lanes = Lanes(Span(site, *span.ends), 1, "all")
    lanes.seed([0], [0])
    lanes.reset(np.arange(1))
    everything = np.ones(len(site.wiring.kw))
    recorder = Recorder(span, entries)
    for slot in range(len(span)):
        lanes.step(everything, everything.shape)
        recorder.record(slot, lanes.batch.power[0])
    return recorder.kw
