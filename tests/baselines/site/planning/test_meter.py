"""The balance at the meter, with the simplest device that can give: a lossless store of energy."""

import numpy as np
import pytest
from scipy import sparse
from sites_for_tests import small_site

from baselines.site.planning.inputs import DRAWS, GIVES, Flow, Peaks, Supply
from baselines.site.planning.limit_rows import add_circuit_rows
from baselines.site.planning.meter import add_meter
from baselines.site.planning.program import Program, Term

SLOT = np.arange(3)


def imports_kw(net_kw, price, peak_price=0.0, circuit_kw=99):
    """With a store of 10 kW that starts empty, on a circuit of its own."""
    wiring = small_site((0, 1, 1, "a"), (0, 1, 1, "b"), circuits=[{"limit_kw": circuit_kw, "chargers": ["a"]}]).wiring
    program = Program()
    unit = (np.zeros(3, int), SLOT, np.array([10.0]), np.ones(1), np.array([0]), np.zeros((1, 3), complex))
    takes, gives = (Flow(way, program.variables(3, cost=1e-6, upper=10), *unit) for way in (DRAWS, GIVES))
    by, earlier = np.tril_indices(3)
    never_empty = program.at_most(np.zeros(3), Term(by, gives.kw[earlier]), Term(by, takes.kw[earlier], -1.0))

    net_kw = np.array(net_kw, float)
    supply = Supply(np.array(price, float), np.zeros(3), net_kw, np.full(3, np.inf))
    peaks = Peaks(np.array([peak_price]), np.zeros(1), np.zeros(3, int), sparse.csr_array(np.eye(3)), np.zeros(3))
    add_circuit_rows(program, [takes, gives], wiring, 3)
    add_meter(program, [takes, gives], supply, peaks, hours=1, export_kw=0)
    values = program.solve(never_empty).values
    return net_kw + values[takes.kw] - values[gives.kw]


def test_a_store_moves_solar_and_cheap_power_to_dear_slots_and_exports_none():
    assert imports_kw([-3, 2, 8], [1.1, 1, 5]) == pytest.approx([0, 7, 0], abs=1e-6)


def test_a_store_shaves_the_buildings_own_peak():
    assert imports_kw([2, 2, 11], [1, 1, 1], peak_price=9) == pytest.approx([5, 5, 5], abs=1e-6)


def test_a_circuit_limits_what_is_given_as_well_as_what_is_drawn():
    assert imports_kw([2, 2, 11], [1, 1, 1], peak_price=9, circuit_kw=4)[2] == pytest.approx(7)
