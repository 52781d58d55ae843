import _thread
import signal
import threading
import time

import highspy
import numpy as np
import pytest

from baselines.site.planning import program
from baselines.site.planning.program import Program, Term


def packing(size):
    """A dense random LP, and the place of its rows."""
    random = np.random.default_rng(0)
    lp = Program()
    variables = lp.variables(size + 1, cost=-random.random(size + 1), upper=1)
    row, variable = np.indices((size, size)).reshape(2, -1)
    rows = lp.at_most(np.full(size, size / 8), Term(row, variables[variable], random.random(size * size)))
    lp.equal_to(np.ones(1), Term(np.zeros(1, int), variables[-1:]))
    return lp, rows


def test_a_large_program_is_solved_as_a_small_one_is(monkeypatch):
    lp, rows = packing(30)
    small = lp.solve(rows)
    monkeypatch.setattr(program, "LARGE", 1)
    np.testing.assert_allclose(lp.solve(rows).values, small.values, atol=1e-7)


@pytest.fixture
def ctrl_c():
    """A run that was started in the background ignores it."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def test_ctrl_c_stops_a_large_program_before_it_is_solved(monkeypatch, ctrl_c):
    cancelled = threading.Event()
    statuses = []

    class Interrupted(highspy.Highs):
        def run(self):
            time.sleep(0.1)
            _thread.interrupt_main()
            cancelled.wait(30)
            super().run()
            statuses.append(self.getModelStatus())

        def cancelSolve(self):
            super().cancelSolve()
            cancelled.set()

    monkeypatch.setattr(program, "LARGE", 1)
    monkeypatch.setattr(highspy, "Highs", Interrupted)
    lp, rows = packing(100)
    with pytest.raises(KeyboardInterrupt):
        lp.solve(rows)
    assert statuses == [highspy.HighsModelStatus.kInterrupt]
