"""The package's version. A change to any result needs a new one, since stored results are keyed by it."""

__version__ = "0.4.0"
