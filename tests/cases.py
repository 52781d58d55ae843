"""Cases of a parametrised test that `make test` leaves to `make test-all`."""

import pytest


def thorough(*values):
    return pytest.param(*values, marks=pytest.mark.thorough)


def first_few(values, count):
    """`make test` runs only so many of these."""
    return [value if at < count else thorough(value) for at, value in enumerate(values)]
