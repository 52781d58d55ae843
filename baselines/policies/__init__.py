"""Policies, each written once over a batch of lots."""
