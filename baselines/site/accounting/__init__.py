"""Schedules of power, and what follows from one: money, service and each line's amps."""
