import numpy as np
import pytest
from scipy.optimize import linprog
from sites_for_tests import small_site

from ev_bandit_env.site.known.evs import EV
from ev_bandit_env.site.sharing.by_level import Ramps, by_level
from ev_bandit_env.site.sharing.limits import Room
from ev_bandit_env.support.compiling.kernels import kernel

NAMES = "abcdef"
LINES = ["L1", "L1", "L2", "L2 L3 L1", "L3 L1 L2", "L3"]


@kernel
def shared(wiring, evs, ramps, room):
    return by_level(wiring, evs, ramps, room)[0]


def max_min_fair(rows, limits, high):
    """By one LP after another: raise all that are free alike, and fix those under a limit that is then met."""
    kw = np.zeros(len(high))
    is_free = np.ones(len(high), bool)
    rows = np.vstack([rows, np.eye(len(high))])
    limits = np.append(limits, high)
    while is_free.any():
        kw[is_free] += linprog([-1], (rows @ is_free)[:, None], limits - rows @ kw).x[0]
        is_free &= ~(rows[rows @ kw > limits - 1e-7] > 0).any(axis=0)
    return kw


@pytest.mark.filterwarnings("ignore::ev_bandit_env.data.DataWarning")
@pytest.mark.parametrize("has_amp_limits", [False, True])
@pytest.mark.parametrize("seed", range(6))
def test_equal_ramps_give_the_max_min_fair_shares_under_circuits_and_lines(seed, has_amp_limits):
    random = np.random.default_rng(seed)
    inner_kw, outer_kw, grid_kw = np.sort(random.uniform(3, 30, 3))
    limit_amps = random.uniform(10, 40)
    site = small_site(
        *((0, 4, 5, name) for name in NAMES),
        volts=230,
        kinds=[{"chargers": [name], "lines": lines} for name, lines in zip(NAMES, LINES, strict=True)],
        circuits=[{"limit_kw": inner_kw, "chargers": [*"bc"]}, {"limit_kw": outer_kw, "chargers": [*"bcd"]}],
        limit_amps=limit_amps if has_amp_limits else None,
    )
    evs = np.zeros(len(NAMES), EV)
    evs["phases"] = [len(lines.split()) for lines in LINES]
    high = random.uniform(1, 10, len(NAMES))

    rows = [[name in inside for name in NAMES] for inside in ("bc", "bcd", NAMES)]
    limits = [inner_kw, outer_kw, grid_kw]
    if has_amp_limits:
        rows += [[1000 / 230 * (line in own) / len(own.split()) for own in LINES] for line in ("L1", "L2", "L3")]
        limits += [limit_amps] * 3
    ramps = Ramps(np.zeros(6), np.ones(6), np.zeros(6), high)
    found = shared(site.wiring, evs, ramps, Room(grid_kw, 0.0))
    assert found == pytest.approx(max_min_fair(np.array(rows, float), limits, high), abs=1e-6)
