"""Sweeps: a grid of cells, each one policy on one scenario, run side by side and stored as they end."""
