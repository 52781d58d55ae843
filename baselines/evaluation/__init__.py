"""Scoring policies: comparisons, sweeps and their plots."""
