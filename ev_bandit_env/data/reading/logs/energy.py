"""The energy that each session of a charging log took: given outright, or as two readings of a meter."""

import re

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns import unit_names
from ev_bandit_env.data.reading.columns.lookup import Names, absent, all_named, not_saying, only, read_numbers, saying
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.notes import NotFoundError, listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import words
from ev_bandit_env.data.reading.tables.table import Table

MOST_KWH = 2000
_PLAUSIBLE_MEDIAN_KWH = (0.1, 1000)
_BEFORE, _AFTER = f"{vocabulary.START}|initial|before", f"{vocabulary.END}|after"
_EITHER = re.compile(rf"\w*({_BEFORE}|{_AFTER})\w*")
_NOT_METER = rf"{vocabulary.NOT_ACTUAL}|{vocabulary.PRICE}|cost|\bsoc\b|battery|odometer|kilometer|\b[km]?w\b|[$€£%]"


def energy_columns(table: Table, given: Names | None, request: Request) -> list[str]:
    """The column of delivered energy, or those of the meter's readings at the start and at the stop."""
    pairs = _meter_pairs(table)
    if given is not None:
        names = all_named(table, given, "energy_column", request)
        pair = next((pair for pair in pairs if set(names) <= set(pair)), names)
        if len(names) < len(pair):
            request.report.warn(f"{quoted(names[0])} is one of a meter's two readings, so their difference is used.")
        return pair
    found = not_saying(saying(table.of_kind("number"), vocabulary.ENERGY), vocabulary.NOT_ENERGY)
    if found := [name for name in found if not any(name in pair for pair in pairs)]:
        found = saying(found, vocabulary.DELIVERED) or found
        return [only(table, found, "columns that may be the delivered energy", "energy_column", request)]
    if len(pairs) != 1:
        error = absent(table, "column of delivered energy that is recognised", "energy_column", request)
        raise NotFoundError(f"{error} For a meter's readings at the start and the stop, name both, as 'START,STOP'.")
    return pairs[0]


def _meter_pairs(table: Table) -> list[list[str]]:
    """Columns whose headers differ only in a word for before and a word for after."""
    names = saying(
        table.of_kind("number"), f"{vocabulary.READING}|{vocabulary.ENERGY}|meter|value|wert|compteur|contador"
    )
    stems = {name: _EITHER.sub("", words(name)).split() for name in not_saying(names, _NOT_METER)}
    starts = saying(list(stems), _BEFORE)
    stops = [name for name in saying(list(stems), _AFTER) if name not in starts]
    return [[start, stop] for start in starts for stop in stops if stems[start] == stems[stop]]


def delivered_kwh(table: Table, names: list[str], given: str | None, request: Request) -> tuple[np.ndarray, str]:
    """Each session's energy, and the unit that it was read in."""
    name, option = names[-1], request.option("energy_unit")
    small = len(names) == 1 and (given or unit_names.measure([name])) == "kWh"
    *start, numbers = (read_numbers(table, column, request, small=small) for column in names)
    values = numbers.values - start[0].values if start else numbers.values
    stated = unit_names.measure([numbers.unit, name]) or unit_names.measure(unit_names.clues(table, name, "", request))
    unit = given or stated or ""
    if unit not in unit_names.KWH_PER:
        problem = (
            f"is in {stated}, a power. If it holds energy all the same"
            if stated
            else "names no unit. If it holds the energy"
        )
        request.report.ask(
            "energy_unit",
            f"{quoted(name)} of {table.source} {problem}, give {option} 'kWh' or 'Wh': the median session has "
            f"{pd.Series(values).median():g}. Or name another column with {request.option('energy_column')}.",
        )
        unit = "kWh"
    if stated and stated != unit and (stated in unit_names.KWH_PER or unit_names.measure([name])):
        request.report.warn(f"The file says {stated}, but energy is read in {unit}, as {option} asks.")
    request.report.note(f"Energy comes from {' less '.join(map(quoted, names[::-1]))}, in {unit}.")
    return in_kwh(values, unit), unit


def in_kwh(values: np.ndarray, unit: str) -> np.ndarray:
    return values / 1000 if unit == "Wh" else values * unit_names.KWH_PER[unit]


def check_energy(log: pd.DataFrame, request: Request) -> None:
    """Warn of energies that no EV takes, and of a meter's running total taken for energy. `log` is sorted."""
    energy, (low, high) = log["energy_kwh"], _PLAUSIBLE_MEDIAN_KWH
    steps = energy.groupby(log["charger"].fillna("")).diff().dropna()
    if len(steps) >= 7 and (steps > 0).mean() > 0.95:
        request.report.warn(
            "The energy grows from each session to the next, like a meter's running total. Give "
            f"{request.option('energy_column')} each session's own, or the readings at the start and the stop."
        )
    elif not low <= energy.median() <= high:
        request.report.warn(
            f"The median session takes {energy.median():g} kWh, which is unlikely. "
            f"Check {request.option('energy_unit')} and {request.option('decimal')}."
        )
    elif huge := [f"{arrival:%Y-%m-%d %H:%M}" for arrival in log["arrival"][energy > MOST_KWH]]:
        request.report.warn(f"The sessions of {listing(huge, 3)} take over {MOST_KWH:,} kWh. Check them in the file.")
