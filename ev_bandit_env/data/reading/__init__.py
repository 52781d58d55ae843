"""Readers for price files, solar series and charging logs. `docs/files.md` states their rules."""

from ev_bandit_env.data.reading.report import DataWarning
from ev_bandit_env.data.reading.series import read_prices, read_solar
from ev_bandit_env.data.reading.sessions import read_sessions

__all__ = ["DataWarning", "read_prices", "read_sessions", "read_solar"]
