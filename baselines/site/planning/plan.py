"""The most profitable schedule for known EVs, as one linear program (LP). `hindsight` and `mpc` both solve it."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from baselines.site.schedules import Entries
from ev_bandit_env.site.records.wiring import Wiring
from ev_bandit_env.support.arrays import Array


class Supply(NamedTuple):
    """[slot]: what power costs, and how much there is."""

    price: Array
    export_price: Array
    net_kw: Array  # the building's load less solar
    room_kw: Array


class Peaks(NamedTuple):
    """Each peak costs `price` a kW. It is at least `floor_kw`, and at least the mean import of each of its windows."""

    price: Array  # [peak]
    floor_kw: Array  # [peak]
    peak: Array  # [window]
    mean: sparse.csr_array  # [window, slot]
    so_far_kw: Array  # [window]: what slots before the first add to its mean


class Plan(NamedTuple):
    kw: Array  # [entry]
    margin: Array  # [entry]: what one more kW would earn at the optimal dual prices, if its EV wanted more


def best_plan(
    entries: Entries,
    connector: Array,
    kwh: Array,
    worth: Array | float,
    wiring: Wiring,
    supply: Supply,
    peaks: Peaks,
    hours: float,
) -> Plan:
    """`connector` and `kwh` are by EV. `worth` is what a delivered kWh earns, for all entries or for each.

    The variables are the entries' kW, each slot's kW from solar surplus and from the grid, and the peaks.
    """
    count, slots, charges = len(entries.ev), len(supply.price), len(peaks.price)
    if not count:
        return Plan(np.zeros(0), np.zeros(0))
    width, ones, place = count + 2 * slots + charges, np.ones(count), np.arange(count)
    surplus = np.minimum(np.maximum(-supply.net_kw, 0), supply.room_kw)
    both = np.arange(2 * slots)
    balance = _matrix(
        np.append(ones, -np.ones(2 * slots)),
        np.append(entries.slot, both % slots),
        np.append(place, count + both),
        slots,
        width,
    )
    wanted = _matrix(ones * hours, entries.ev, place, len(kwh), width)
    shared, shared_limits = _circuit_rows(entries, connector[entries.ev], wiring, slots, width)
    mean, rows = peaks.mean.tocoo(), np.arange(len(peaks.peak))
    columns = np.append(count + slots + mean.col, count + 2 * slots + peaks.peak)
    metered = _matrix(np.append(mean.data, -np.ones(len(rows))), np.append(mean.row, rows), columns, len(rows), width)
    costs = np.concatenate([-hours * worth * ones, hours * supply.export_price, hours * supply.price, peaks.price])
    highest = [wiring.kw[connector[entries.ev]], surplus, supply.room_kw - surplus, np.full(charges, np.inf)]
    solved = linprog(
        costs,
        sparse.vstack([shared, wanted, metered]),
        np.concatenate([shared_limits, kwh, -peaks.so_far_kw - peaks.mean @ np.maximum(supply.net_kw, 0)]),
        balance,
        np.zeros(slots),
        np.column_stack([np.append(np.zeros(width - charges), peaks.floor_kw), np.concatenate(highest)]),
        method="highs-ds",
    )
    if not solved.success:
        raise RuntimeError(f"HiGHS could not solve the plan: {solved.message}")
    duals = balance.T @ solved.eqlin.marginals + shared.T @ solved.ineqlin.marginals[: len(shared_limits)]
    return Plan(np.clip(solved.x[:count], 0, highest[0]), (duals - costs)[:count])


def _matrix(values: Array, rows: Array, columns: Array, height: int, width: int) -> sparse.coo_array:
    return sparse.coo_array((values, (rows, columns)), shape=(height, width))


def _circuit_rows(
    entries: Entries, connector: Array, wiring: Wiring, slots: int, width: int
) -> tuple[sparse.coo_array, Array]:
    """A row for each circuit and slot in which the EVs there could pass its limit."""
    place, circuit, keys, columns = np.arange(len(connector)), wiring.circuit[connector], [], []
    while len(place):
        inner = wiring.parent[circuit] >= 0  # the grid's limit is in the supply
        place, circuit = place[inner], circuit[inner]
        keys.append(circuit * slots + entries.slot[place])
        columns.append(place)
        circuit = wiring.parent[circuit]
    column, (key, row) = np.concatenate(columns), np.unique(np.concatenate(keys), return_inverse=True)
    limits = wiring.limit_kw[key // slots]
    binds = np.bincount(row, wiring.kw[connector[column]], len(key)) > limits
    kept = binds[row]
    return _matrix(np.ones(kept.sum()), np.cumsum(binds)[row[kept]] - 1, column[kept], binds.sum(), width), limits[
        binds
    ]
