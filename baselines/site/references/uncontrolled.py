"""Uncontrolled charging: every EV draws all that it can from the moment it arrives. Only built-in limits hold."""

from baselines.site.accounting.schedules import Entries, Recorder
from ev_bandit_env.site.engine.acting import action_of
from ev_bandit_env.site.engine.lanes import Lanes
from ev_bandit_env.site.known.setpoints import Setpoints
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array


def uncontrolled(span: Span, entries: Entries) -> Array:
    """The schedule of asking the env's kernel for everything. Any battery stays idle."""
    lanes = Lanes(span, 1, "all")
    lanes.lift_limits(kept=[circuit.built_in for circuit in span.site.facility.hardware.circuits])
    lanes.reset_alike(seed=0)
    everything = action_of(Setpoints(span.site.wiring.kw), span.site.wiring.kw, lanes.layout)
    recorder = Recorder(span, entries)
    for slot in range(len(span)):
        lanes.step(everything, everything.shape)
        recorder.record(slot, lanes.batch.power[0])
    return recorder.kw
