"""Readers for price files, solar series and charging logs."""

from ev_bandit_env.data.reading.report import DataWarning
from ev_bandit_env.data.reading.series import read_prices

__all__ = ["DataWarning", "read_prices"]
