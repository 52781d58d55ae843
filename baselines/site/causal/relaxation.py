"""A span's limits and bill, relaxed with tolls (Lagrange multipliers).

Whatever the tolls, no schedule within the limits earns more than what its EVs make at the tolled margins, plus the
tolls' `income`, less the penalty on all that the EVs want. All tolls are in money per kWh, and lie in one vector:

- on the kW of each circuit and slot: at least 0;
- on the kW beyond the solar surplus: from 0 to what the grid's power costs more;
- with storage, on what it gives beyond the building's load: from 0 to what export earns less;
- with storage, on what it gives beyond what may be exported: at least 0;
- on the two parts of each line's current: any phasor, which pays for its own length times the limit;
- on the import in each demand window: at least 0, and for one peak no more in all than its price.
"""

from typing import Any, NamedTuple

import numpy as np

from ev_bandit_env.site.bill import bill, billed_windows
from ev_bandit_env.site.hardware.lines import LINES, MOST_PHASES
from ev_bandit_env.site.hardware.wiring import Wiring, building_amps_on, members_of
from ev_bandit_env.site.money import import_price
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.arrays import Array

BATTERY = -1  # its place among the routes


class Routes(NamedTuple):
    """EVs on one route pay the same tolls: they share their circuits, and load them and the lines alike."""

    of: Array  # [connector, phases in use]
    connector: Array  # [route]: one that is on it
    amps_per_kw: Array  # complex [route, line]


def routes_of(wiring: Wiring) -> Routes:
    amps_per_kw = wiring.amps_per_kw.reshape(-1, len(LINES)) * wiring.has_amp_limits
    connector = np.repeat(np.arange(len(wiring.kw)), MOST_PHASES + 1)
    traits = np.column_stack(
        [wiring.circuit[connector], amps_per_kw.real, amps_per_kw.imag, wiring.offers["gross"][connector]]
    )
    _, first, route = np.unique(traits, axis=0, return_index=True, return_inverse=True)
    return Routes(route.reshape(len(wiring.kw), -1), connector[first], amps_per_kw[first])


class _Parts(NamedTuple):
    """Views of a vector of tolls."""

    by_slot: Array  # [row, slot]: the rows of kW, then of the real parts of currents, then of the imaginary ones
    kw: Array  # [row, slot]: the first is the solar surplus
    real: Array  # [line, slot]
    imaginary: Array
    demand: Array  # [pair of a window and a charge that applies in it]


class SpanRelaxation:
    """Over `horizon`, a span that has been run on until any of its EVs could have left.

    Arrays by route have one more row at their end, which is for a battery.
    """

    def __init__(self, horizon: Span) -> None:
        line = horizon.timeline
        self.slots = len(horizon)
        self.hours = line.hours
        self.routes = routes_of(horizon.site.wiring)
        net_kw = horizon.during(line.net_kw)
        price = horizon.during(import_price(line))
        export_price = horizon.during(line.export_price)
        self.storage = horizon.site.facility.storage
        self._gross = np.append(horizon.site.wiring.offers["gross"][self.routes.connector], 1)
        self._worth = horizon.site.worth
        self._first_price = np.where(net_kw < 0, export_price, price)
        # The highest tolls of the first rows
        self._premiums = np.array([price - self._first_price])
        if horizon.site.facility.has_storage:
            self._premiums = np.vstack([self._premiums, self._first_price - export_price])
        self._lay_out_limits(horizon, net_kw)
        self._lay_out_demand(horizon, net_kw)
        self.size = self._limits.size + len(self._building_kw)

    def _lay_out_limits(self, horizon: Span, net_kw: Array) -> None:
        """Each row says that its `_uses` [row, route] of the routes' kW is at most its `_limits` [row, slot]."""
        wiring = horizon.site.wiring
        routes = self.routes
        kw_rows: list[tuple[Any, Any]] = [(self._gross, np.maximum(-net_kw, 0))]
        if horizon.site.facility.has_storage:
            kw_rows += [(-self._gross, np.maximum(net_kw + kw, 0)) for kw in (0, self.storage.export_kw)]
        amps_per_kw = np.vstack([routes.amps_per_kw, np.full(len(LINES), wiring.building_amps_per_kw)])
        real_rows = []
        imaginary_rows = []
        radii = []
        # Amps are scaled to about kW, so that one size of step suits all tolls.
        kw_per_amp = 1 / np.abs(routes.amps_per_kw).sum(axis=1).max() if wiring.has_amp_limits else 0.0
        for circuit, parent in enumerate(wiring.parent):
            inside = np.append(np.isin(routes.connector, members_of(wiring, circuit)), parent < 0)
            if np.isfinite(wiring.limit_kw[circuit]):
                room_kw = horizon.during(horizon.timeline.room_kw) if parent < 0 else wiring.limit_kw[circuit]
                kw_rows.append((inside * self._gross, room_kw))
            if np.isfinite(wiring.limit_amps[circuit]):
                building = building_amps_on(wiring, circuit, net_kw)
                for per_kw in amps_per_kw.T * inside * kw_per_amp:
                    real_rows.append((per_kw.real, -building * kw_per_amp))
                    imaginary_rows.append((per_kw.imag, 0.0))
                    radii.append(wiring.limit_amps[circuit] * kw_per_amp)
        rows = [*kw_rows, *real_rows, *imaginary_rows]
        self._kw_rows = len(kw_rows)
        self._radii = np.array(radii)[:, None]
        self._uses = np.array([uses for uses, _ in rows], float)
        self._limits = np.array([np.broadcast_to(limit, self.slots) for _, limit in rows])

    def _lay_out_demand(self, horizon: Span, net_kw: Array) -> None:
        billed = billed_windows(horizon)
        window, charge = np.nonzero(billed.applies)
        window_hours = horizon.timeline.calendar.window_minutes / 60
        # [pair, slot]: the share of each slot that lies in the window
        self._in_window = billed.windows.mean[window] * (window_hours / self.hours)
        self._in_slot = self._in_window.T.tocsr()
        self._building_kw = self._in_window @ net_kw
        self._first_slot = billed.windows.first_slot[window]
        peak = billed.month[window] * billed.applies.shape[1] + charge
        budgets = horizon.demand_prices.ravel() / window_hours
        self._peaks = [(np.flatnonzero(peak == own), float(budgets[own])) for own in np.unique(peak)]

    def _parts(self, tolls: Array) -> _Parts:
        by_slot = tolls[: self._limits.size].reshape(self._limits.shape)
        kw, real, imaginary = np.split(by_slot, [self._kw_rows, self._kw_rows + len(self._radii)])
        return _Parts(by_slot, kw, real, imaginary, tolls[self._limits.size :])

    def margins(self, tolls: Array) -> Array:
        """[route, slot]: what a kWh earns after its price and its tolls."""
        parts = self._parts(tolls)
        at_meter = self._first_price + self._in_slot @ parts.demand
        return self._worth - self._gross[:, None] * at_meter - self._uses.T @ parts.by_slot

    def battery_price(self, tolls: Array) -> Array:
        """[slot]: what a battery pays for a kWh, and earns for one."""
        return self._worth - self.margins(tolls)[BATTERY]

    def meter_price(self, tolls: Array) -> Array:
        """[slot]: what a car earns for a kWh at the meter. It relieves no circuit and no line."""
        parts = self._parts(tolls)
        return self._first_price + self._in_slot @ parts.demand + self._uses[: self._kw_rows, BATTERY] @ parts.kw

    def income(self, tolls: Array, running: Array) -> float:
        """What the tolls would take in from loads that are just at their limits, less those on the building's load.

        `running` [slot] is whether the episode is still running, or the chance of it. Later, nothing is billed.
        """
        parts = self._parts(tolls)
        by_slot = (parts.by_slot * self._limits).sum(axis=0)
        by_slot += (self._radii * np.hypot(parts.real, parts.imaginary)).sum(axis=0)
        on_building = parts.demand @ (self._building_kw * running[self._first_slot])
        return float(by_slot @ running - on_building) * self.hours

    def excess(self, load_kw: Array, running: Array) -> Array:
        """By toll, the kW by which `load_kw` [route, slot] passes its limit. A higher toll lowers the bound by that."""
        over_limits = self._uses @ load_kw - self._limits * running
        imported = self._in_window @ (self._gross @ load_kw) + self._building_kw * running[self._first_slot]
        return np.append(over_limits, imported)

    def exposure(self, present_kw: Array) -> Array:
        """By toll, the power of the EVs that it can move, given those `present_kw` [route, slot]."""
        exposure = np.append(self._uses**2 @ present_kw, self._in_window.power(2) @ present_kw.sum(axis=0))
        parts = self._parts(exposure)
        # Both parts of a phasor must take the same step, or shrinking it would not be the proximal step.
        parts.real[:] += parts.imaginary
        parts.imaginary[:] = parts.real
        return exposure

    def allowed(self, tolls: Array, steps: Array, running: Array) -> Array:
        """The proximal step: the nearest tolls that give a bound, after the search has moved each by its `steps`."""
        tolls = tolls.copy()
        parts = self._parts(tolls)
        own_steps = self._parts(steps)
        np.maximum(parts.kw, 0, out=parts.kw)
        limited = parts.kw[: len(self._premiums)]
        np.minimum(limited, self._premiums, out=limited)
        length = np.hypot(parts.real, parts.imaginary)
        shrink = np.maximum(length - own_steps.real * self._radii * running, 0) / np.where(length > 0, length, 1)
        parts.real[:] *= shrink
        parts.imaginary[:] *= shrink
        for pairs, budget in self._peaks:
            parts.demand[pairs] = _within_budget(parts.demand[pairs], own_steps.demand[pairs], budget)
        return tolls


def _within_budget(values: Array, steps: Array, budget: float) -> Array:
    """max(values - level x steps, 0), at the lowest level from 0 up at which these sum to `budget` at most."""
    order = np.argsort(-values / steps)
    levels = (np.cumsum(values[order]) - budget) / np.cumsum(steps[order])
    return np.maximum(values - max(levels.max(), 0) * steps, 0)


def fixed_part(span: Span) -> float:
    """The part of the bound that no toll touches: the building's own demand charge, less the penalty on all."""
    return float(bill(span, np.zeros(len(span))).demand.sum() - span.site.unmet_penalty * span.stays.kwh.sum())
