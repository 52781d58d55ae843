import numba
import numpy as np
import pytest

from ev_bandit_env.support.simd import add_4, divide, list_spent

SPANS = [(start, count) for start in (0, 3) for count in range(42)]


def test_divide_equals_numpy_and_touches_nothing_else():
    values = np.random.default_rng(0).integers(0, 1001, (5, 9)).astype(np.int32)
    compiled = numba.njit(lambda out, values, start, count: divide(out, 2, values, start, count, 997))
    for start, count in SPANS:
        out, expected = np.full((2, 50), -1, np.float32)
        compiled(out, values, start, count)
        expected[2 : 2 + count] = values.flat[start : start + count].astype(np.float32) / np.float32(997)
        np.testing.assert_equal(out, expected)
    with pytest.raises(TypeError, match="C-contiguous"):
        compiled(out, values.T, 0, 8)


def test_add_4_equals_numpy_and_touches_nothing_else():
    out = np.ones((2, 4))
    numba.njit(lambda out, values: add_4(out, 3, values, 1))(out, np.arange(6.0))
    assert out.ravel().tolist() == [1, 1, 1, 2, 3, 4, 5, 1]


def test_list_spent_equals_numpy_and_stays_within_its_room():
    counters = np.random.default_rng(0).integers(-1, 3, (5, 9)).astype(np.int32)
    compiled = numba.njit(lambda out, counters, start, stop: list_spent(out, counters, start, stop))
    for start, count in SPANS:
        out = np.full(60, -1)
        found = compiled(out, counters, start, start + count)
        assert out[:found].tolist() == [at for at in range(start, start + count) if counters.flat[at] <= 0]
        assert (out[count:] == -1).all()
