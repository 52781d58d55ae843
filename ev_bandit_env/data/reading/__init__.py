"""Readers for prices, solar, meters, carbon and charging logs. `docs/files.md` gives their main rules."""

from ev_bandit_env.data.reading.common.notes import DataWarning
from ev_bandit_env.data.reading.logs.read_log import read_sessions
from ev_bandit_env.data.reading.series.read_series import read_carbon, read_load, read_prices, read_solar

__all__ = ["DataWarning", "read_carbon", "read_load", "read_prices", "read_sessions", "read_solar"]
