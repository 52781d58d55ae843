"""The amps that a schedule puts on each line."""

import numpy as np

from baselines.site.accounting.accounts import gross_of
from baselines.site.accounting.schedules import Entries
from ev_bandit_env.site.hardware.circuits import Circuit
from ev_bandit_env.site.hardware.lines import LINES
from ev_bandit_env.site.hardware.wiring import building_amps_on, members_of
from ev_bandit_env.site.model import Site
from ev_bandit_env.site.sharing.limits import exceeds, reach
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiling.kernels import kernel

NOTED_AMPS = 0.01  # less over a limit is not worth a note


def limited_circuits(site: Site) -> dict[int, Circuit]:
    """Those with a limit in amps, by their place in the wiring."""
    return {
        place: circuit
        for place, circuit in enumerate(site.facility.hardware.circuits)
        if np.isfinite(circuit.limit_amps)
    }


def ev_amps(span: Span, entries: Entries, kw: Array, circuit: int) -> Array:
    """complex [slot, line]: the current on one circuit of EVs that draw `kw` [entry]."""
    wiring = span.site.wiring
    connector = span.stays.connector[entries.ev]
    inside = np.isin(connector, members_of(wiring, circuit))
    per_kw = wiring.amps_per_kw[connector[inside], span.stays.phases[entries.ev[inside]]]
    amps = np.zeros((len(span), len(LINES)), complex)
    np.add.at(amps, entries.slot[inside], per_kw * kw[inside, None])
    return amps


def _as_if_drawn(span: Span, entries: Entries, schedule: Array) -> dict[int, Array]:
    """[entry], for each direction. A car that gives x loads the lines as one that draws x / gross^2, in reverse."""
    kw = entries.of_evs(schedule)
    return {1: np.maximum(kw, 0), -1: np.maximum(-kw, 0) / gross_of(span, entries) ** 2}


def _battery_amps(span: Span, entries: Entries, schedule: Array, circuit: int) -> Array:
    wiring = span.site.wiring
    return entries.of_battery(schedule, len(span)) * wiring.building_amps_per_kw * (wiring.parent[circuit] < 0)


def line_amps(span: Span, entries: Entries, kw: Array, circuit: int) -> Array:
    """[slot, line], for a circuit with a limit in amps: the larger of that with the cars that draw and that give.

    The grid connection's include the building, solar and the battery.
    """
    wiring = span.site.wiring
    balanced = _battery_amps(span, entries, kw, circuit)
    if wiring.parent[circuit] < 0:
        balanced = balanced + span.during(span.timeline.net_kw) * wiring.building_amps_per_kw
    drawing, giving = (
        way * ev_amps(span, entries, own, circuit) for way, own in _as_if_drawn(span, entries, kw).items()
    )
    return np.maximum(np.abs(balanced[:, None] + drawing), np.abs(balanced[:, None] + giving) * (giving != 0))


def overload_notes(span: Span, entries: Entries, kw: Array, label: str) -> tuple[str, ...]:
    """A sentence for each circuit whose limit in amps the schedule passes."""
    notes = []
    for place, circuit in limited_circuits(span.site).items():
        amps = line_amps(span, entries, kw, place).max(axis=1)
        slots = (amps > circuit.limit_amps + NOTED_AMPS).sum()
        if slots:
            notes.append(
                f"{label} passes the {circuit.limit_amps:g} A of {circuit.name!r} in {slots:,} slots, with up to "
                f"{amps.max():,.0f} A on a line."
            )
    return tuple(notes)


def within_lines(span: Span, entries: Entries, kw: Array) -> Array:
    """The schedule, scaled down in each slot in which it passes a line's limit."""
    wiring = span.site.wiring
    fitted = kw.copy()
    for way, own_kw in _as_if_drawn(span, entries, kw).items():
        factor = np.ones(len(span))
        for circuit in limited_circuits(span.site):
            balanced = building_amps_on(wiring, circuit, span.during(span.timeline.net_kw))
            balanced = way * (balanced + _battery_amps(span, entries, kw, circuit))
            amps = ev_amps(span, entries, own_kw, circuit)
            factor = np.minimum(factor, _largest_factor(balanced, amps, wiring.limit_amps[circuit]))
        entries.of_evs(fitted)[:] *= np.where(own_kw > 0, factor[entries.slot], 1)
    return fitted


@kernel
def _largest_factor(building: Array, amps: Array, limit: float) -> Array:
    """[slot]: the largest f up to 1 with |building + f amps| <= limit on every line."""
    factor = np.ones(len(building))
    for slot in range(len(building)):
        for of_evs in amps[slot]:
            if of_evs != 0 and exceeds(building[slot] + of_evs, limit):
                factor[slot] = min(factor[slot], reach(complex(building[slot]), of_evs, limit))
    return factor
