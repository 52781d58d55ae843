"""Step 3. A toll (a Lagrange multiplier) for each limit and step ahead, and the search for those that keep them."""

from typing import NamedTuple

import numpy as np

from baselines.site.congestion.market import Market
from baselines.site.congestion.single_ev import Sheet, draws_of, empty_sheet, fill_gains, fill_units
from baselines.site.congestion.tuning import Tuning
from baselines.site.forecasting.outcomes import Outcomes
from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.site.sharing.limits import LINE_COUNT, building_amps_at, scaled
from ev_bandit_env.support.arrays import Array, Record
from ev_bandit_env.support.compiling.kernels import helper, inlined, kernel

# A circuit's limits: its kW, and then the amps of each line
KW = 0
FIRST_LINE = 1
LIMITS = FIRST_LINE + LINE_COUNT

MOST_USE = 2.0  # a load counts as at most this many times its limit, so that no toll jumps
CROWDING_RATE = 0.5  # the share of the way to its new value that the chance of crowding moves in a round


class Tolls(NamedTuple):
    """Per kWh. A line's toll is on the share of an EV's power that this line carries."""

    toll: Array  # [circuit, limit, step]
    crowded: Array  # [circuit, limit, step]: the chance that an EV finds no power there at any price
    solar_toll: Array  # [step]: on the surplus, up to what the grid's power costs more

    @classmethod
    def none(cls, circuits: int, steps: int) -> "Tolls":
        return cls(np.zeros((circuits, LIMITS, steps)), np.zeros((circuits, LIMITS, steps)), np.zeros(steps))

    def later(self, steps: int) -> "Tolls":
        """As seen that many steps on. Those that come into view start as yesterday's."""
        onward = (np.arange(len(self.solar_toll)) + steps) % len(self.solar_toll)
        return Tolls(*(part.take(onward, axis=-1) for part in self))


class Gains(NamedTuple):
    """[connector], for each kWh of a slot at full power."""

    gain: Array  # of that now, over waiting
    fall: Array  # by how much less the next unit would gain


class _Paths(NamedTuple):
    """The tolls on the whole way from each circuit to the grid."""

    margin: Array  # [circuit, step]: what a kWh earns after the tolls on kW
    line_toll: Array  # [circuit, line, step]
    openness: Array  # [circuit, limit, step]


class _Load(NamedTuple):
    kw: Array  # [circuit, step]
    amps: Array  # complex [circuit, line, step]


@kernel
def gains(wiring: Wiring, evs: Outcomes, market: Market, tolls: Tolls, step_of: Array) -> Gains:
    """The market's steps are slots here, and `step_of` gives each one's step in `tolls`. The present has no toll."""
    connectors = len(wiring.kw)
    found = Gains(np.zeros(connectors), np.zeros(connectors))
    paths = _paths(wiring, market, tolls, step_of)
    sheet = empty_sheet(len(step_of))
    for ev, car in enumerate(evs.cars):
        draws = draws_of(evs, ev, market.step_hours, len(step_of))
        steps, states = draws.extra.shape
        _fill_terms(wiring, paths, market.worth, car, 0, steps, sheet)
        sheet.margin[0] = market.worth - market.price[0] * wiring.offers[car["connector"]]["gross"]
        fill_gains(draws, sheet)
        next_gain = sheet.gain[0, 1] if states > 1 else 0.0
        i = car["connector"]
        found.gain[i] = sheet.gain[0, 0]
        found.fall[i] = max(sheet.gain[0, 0] - next_gain, 0.0)
    return found


@kernel
def settle(wiring: Wiring, evs: Outcomes, market: Market, tolls: Tolls, rounds: int, tuning: Tuning) -> Array:
    """In each round, every EV plans against the tolls, and each toll moves by its expected load less its limit.

    It returns the EVs' expected kW [step] in the last round.
    """
    steps = len(market.price)
    circuits = len(wiring.limit_kw)
    starts = [int(car["wait_hours"] / market.step_hours + 0.5) for car in evs.cars]
    all_draws = [draws_of(evs, ev, market.step_hours, steps - start) for ev, start in enumerate(starts)]
    sheet = empty_sheet(steps)
    total_kw = np.zeros(steps)
    for _ in range(rounds):
        paths = _paths(wiring, market, tolls, np.arange(steps))
        load = _Load(np.zeros((circuits, steps)), np.zeros((circuits, LINE_COUNT, steps), np.complex128))
        for ev, draws in enumerate(all_draws):
            _fill_terms(wiring, paths, market.worth, evs.cars[ev], starts[ev], len(draws.extra), sheet)
            fill_gains(draws, sheet)
            fill_units(draws, sheet, tuning.softness * market.worth)
            _add(wiring, load, evs.cars[ev], starts[ev], sheet.units[: len(draws.extra)])
        _pass_outward(wiring, load)
        _adjust_to_kw(wiring, evs, market, tolls, load, tuning)
        if wiring.has_amp_limits:
            _adjust_to_amps(wiring, market, tolls, load, tuning)
        total_kw = load.kw[GRID]
    return total_kw


@helper
def _paths(wiring: Wiring, market: Market, tolls: Tolls, step_of: Array) -> _Paths:
    circuits = len(wiring.limit_kw)
    steps = len(step_of)
    limits = LIMITS if wiring.has_amp_limits else FIRST_LINE
    paths = _Paths(
        np.empty((circuits, steps)), np.empty((circuits, LINE_COUNT, steps)), np.empty((circuits, LIMITS, steps))
    )
    for circuit in range(circuits - 1, -1, -1):
        outer = wiring.parent[circuit]
        for t, step in enumerate(step_of):
            if outer < 0:
                outside = market.worth - market.price[t] - min(tolls.solar_toll[step], market.premium[t])
            else:
                outside = paths.margin[outer, t]
            paths.margin[circuit, t] = outside - tolls.toll[circuit, KW, step]
            for limit in range(limits):
                open_outside = 1.0 if outer < 0 else paths.openness[outer, limit, t]
                paths.openness[circuit, limit, t] = min(1 - tolls.crowded[circuit, limit, step], open_outside)
            for line in range(limits - FIRST_LINE):
                toll_outside = 0.0 if outer < 0 else paths.line_toll[outer, line, t]
                paths.line_toll[circuit, line, t] = toll_outside + tolls.toll[circuit, FIRST_LINE + line, step]
    return paths


@inlined
def _fill_terms(wiring: Wiring, paths: _Paths, worth: float, car: Record, start: int, steps: int, sheet: Sheet) -> None:
    """The margins and the openness that this EV faces, from the step in which it comes."""
    i = car["connector"]
    circuit = wiring.circuit[i]
    margin = paths.margin[circuit, start:]
    openness = paths.openness[circuit, KW, start:]
    for t in range(steps):
        sheet.margin[t] = margin[t]
        sheet.openness[t] = openness[t]
    if wiring.has_amp_limits:
        amps_per_kw = wiring.amps_per_kw[i, car["phases"]]
        on_all_lines = amps_per_kw[0].real + amps_per_kw[1].real + amps_per_kw[2].real
        for line in range(LINE_COUNT):
            if amps_per_kw[line] != 0:
                share = amps_per_kw[line].real / on_all_lines
                for t in range(steps):
                    sheet.margin[t] -= share * paths.line_toll[circuit, line, start + t]
                    sheet.openness[t] = min(sheet.openness[t], paths.openness[circuit, FIRST_LINE + line, start + t])
    gross = wiring.offers[i]["gross"]
    if gross > 1:  # it pays for what is lost too
        for t in range(steps):
            sheet.margin[t] = worth - gross * (worth - sheet.margin[t])


@inlined
def _add(wiring: Wiring, load: _Load, car: Record, start: int, units: Array) -> None:
    """To its innermost circuit."""
    circuit = wiring.circuit[car["connector"]]
    gross_kw = car["max_kw"] * wiring.offers[car["connector"]]["gross"]
    for t in range(len(units)):
        load.kw[circuit, start + t] += units[t] * gross_kw
    if wiring.has_amp_limits:
        for line in range(LINE_COUNT):
            full_amps = scaled(wiring.amps_per_kw[car["connector"], car["phases"], line], car["max_kw"])
            for t in range(len(units)):
                load.amps[circuit, line, start + t] += scaled(full_amps, units[t])


@inlined
def _pass_outward(wiring: Wiring, load: _Load) -> None:
    for circuit, outer in enumerate(wiring.parent[:GRID]):
        for t in range(load.kw.shape[1]):
            load.kw[outer, t] += load.kw[circuit, t]
            for line in range(LINE_COUNT):
                load.amps[outer, line, t] += load.amps[circuit, line, t]


@inlined
def _adjust_to_kw(wiring: Wiring, evs: Outcomes, market: Market, tolls: Tolls, load: _Load, tuning: Tuning) -> None:
    smallest_kw = np.inf
    largest_kw = 0.0
    for kw in wiring.kw:
        smallest_kw = min(smallest_kw, kw)
        largest_kw = max(largest_kw, kw)
    least_kw = np.inf
    for car in evs.cars:
        least_kw = min(least_kw, car["min_kw"])
    for t in range(len(market.price)):
        for circuit, outer in enumerate(wiring.parent):
            limit = market.room_kw[t] if outer < 0 else wiring.limit_kw[circuit]
            if least_kw > 0:  # only so many chargers can be on
                limit = min(limit, np.floor(limit / least_kw + 1e-9) * largest_kw)
            _move(market, tolls, (circuit, KW, t), load.kw[circuit, t], limit, smallest_kw, tuning)
        use = min(load.kw[GRID, t] / market.surplus_kw[t], MOST_USE) if market.surplus_kw[t] > 0 else MOST_USE
        solar_toll = tolls.solar_toll[t] + tuning.rate * market.worth * (use - 1)
        tolls.solar_toll[t] = min(max(solar_toll, 0.0), market.premium[t])


@inlined
def _adjust_to_amps(wiring: Wiring, market: Market, tolls: Tolls, load: _Load, tuning: Tuning) -> None:
    smallest_amps = np.inf  # of a charger at full power
    for i, charger in enumerate(wiring.offers):
        for amps_per_kw in wiring.amps_per_kw[i, charger["phases"]]:
            if amps_per_kw != 0:
                smallest_amps = min(smallest_amps, abs(amps_per_kw) * wiring.kw[i])
    for circuit, outer in enumerate(wiring.parent):
        for t in range(len(market.price)):
            limit = wiring.limit_amps[circuit]
            if outer < 0:
                limit -= building_amps_at(wiring, market.net_kw[t])
            for line in range(LINE_COUNT):
                amps = abs(load.amps[circuit, line, t])
                _move(market, tolls, (circuit, FIRST_LINE + line, t), amps, limit, smallest_amps, tuning)


@inlined
def _move(
    market: Market, tolls: Tolls, at: tuple[int, int, int], load: float, limit: float, one_ev: float, tuning: Tuning
) -> None:
    """`at` is the circuit, the limit and the step. `load`, `limit` and `one_ev` are all in kW, or all in amps."""
    _, kind, t = at
    use = min(load / limit, MOST_USE) if limit > 1e-6 else MOST_USE
    highest = max(market.worth - market.price[t], 0.0)  # which turns every EV away
    if kind != KW:  # an EV may have only a third of its power on this line
        highest *= LINE_COUNT
    tolls.toll[at] = min(max(tolls.toll[at] + tuning.rate * market.worth * (use - tuning.fill), 0.0), highest)
    crowded_when_full = tuning.crowding + tuning.lumpiness * one_ev / max(limit, one_ev)
    crowded = max(crowded_when_full * min(use, 1.0) ** 2, 1 - limit / one_ev)
    tolls.crowded[at] += CROWDING_RATE * (crowded - tolls.crowded[at])
