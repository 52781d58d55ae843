"""From a site's files to a scenario and a replay: read, fit, record."""

from ev_bandit_env.data.fitting.fit_scenario import FitSettings, fit_scenario
from ev_bandit_env.data.fitting.make_replay import make_replay
from ev_bandit_env.data.reading import DataWarning, read_carbon, read_load, read_prices, read_sessions, read_solar
from ev_bandit_env.data.sample import write_sample_files

__all__ = [
    "DataWarning",
    "FitSettings",
    "fit_scenario",
    "make_replay",
    "read_carbon",
    "read_load",
    "read_prices",
    "read_sessions",
    "read_solar",
    "write_sample_files",
]
