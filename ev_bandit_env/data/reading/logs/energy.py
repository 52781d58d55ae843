"""The energy in a column of a charging log."""

import numpy as np

from ev_bandit_env.data.reading.columns import unit_names
from ev_bandit_env.data.reading.columns.lookup import read_numbers
from ev_bandit_env.data.reading.common.notes import quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError


def delivered_kwh(table: Table, name: str, given: str | None, request: Request) -> tuple[np.ndarray, str]:
    """Each session's energy, and the unit that it was read in."""
    numbers = read_numbers(table, name, request, small=(given or unit_names.measure([name])) == "kWh")
    stated = unit_names.measure([numbers.unit, name]) or unit_names.measure(unit_names.clues(table, name, "", request))
    unit = given or stated
    if unit not in unit_names.KWH_PER:
        raise InputError(
            f"{quoted(name)} of {table.source} does not name a unit of energy. "
            f"Give {request.option('energy_unit')} 'kWh' or 'Wh'."
        )
    if stated in unit_names.KWH_PER and stated != unit:
        request.report.doubt(
            f"The file says {stated}, but energy is read in {unit}, as {request.option('energy_unit')} asks."
        )
    request.report.note(f"Energy comes from {quoted(name)}, in {unit}.")
    return in_kwh(numbers.values, unit), unit


def in_kwh(values: np.ndarray, unit: str) -> np.ndarray:
    return values / 1000 if unit == "Wh" else values * unit_names.KWH_PER[unit]
