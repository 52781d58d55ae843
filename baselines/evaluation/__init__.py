"""Scoring policies on a scenario: `compare`, and the statistics behind it."""
