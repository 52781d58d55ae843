"""The paper's probability model: a `Scenario`, its distributions and units, and a `Replay` of records on it."""

from ev_bandit_env.scenario.model import (
    BUNDLED,
    DEFAULT_SCENARIO,
    FORMAT,
    MAX_CHARGERS,
    MAX_PERIODS,
    MAX_TABLE_ENTRIES,
    Scenario,
    ScenarioLike,
    arrival_table,
    charger_classes,
    load_with,
)

__all__ = [
    "BUNDLED",
    "DEFAULT_SCENARIO",
    "FORMAT",
    "MAX_CHARGERS",
    "MAX_PERIODS",
    "MAX_TABLE_ENTRIES",
    "Scenario",
    "ScenarioLike",
    "arrival_table",
    "charger_classes",
    "load_with",
]
