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

MOST_KWH = 2000  # no EV takes more in one session
_LOWEST_LIKELY_KWH = 0.1  # a median session outside these suggests a wrong unit or decimal mark
_HIGHEST_LIKELY_KWH = 1000
_MOSTLY_GROWING = 0.95  # energy that grows in more than this share of steps between sessions is like a running total
_FEWEST_STEPS = 7  # fewer steps may all grow by chance

_BEFORE = f"{vocabulary.START}|initial|before"
_AFTER = f"{vocabulary.END}|after"
_BEFORE_OR_AFTER = re.compile(rf"\w*({_BEFORE}|{_AFTER})\w*")
_METER = f"{vocabulary.READING}|{vocabulary.ENERGY}|meter|value|wert|compteur|contador"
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
    readings = {name for pair in pairs for name in pair}
    found = saying(table.of_kind("number"), vocabulary.ENERGY)
    found = [name for name in not_saying(found, vocabulary.NOT_ENERGY) if name not in readings]
    if found:
        found = saying(found, vocabulary.DELIVERED) or found
        return [only(table, found, "columns that may be the delivered energy", "energy_column", request)]
    if len(pairs) != 1:
        error = absent(table, "column of delivered energy that is recognised", "energy_column", request)
        raise NotFoundError(f"{error} For a meter's readings at the start and the stop, name both, as 'START,STOP'.")
    return pairs[0]


def _meter_pairs(table: Table) -> list[list[str]]:
    """Columns whose headers differ only in a word for before and a word for after."""
    names = not_saying(saying(table.of_kind("number"), _METER), _NOT_METER)
    stems = {name: _BEFORE_OR_AFTER.sub("", words(name)).split() for name in names}
    starts = saying(names, _BEFORE)
    stops = [name for name in saying(names, _AFTER) if name not in starts]
    return [[start, stop] for start in starts for stop in stops if stems[start] == stems[stop]]


def delivered_kwh(table: Table, names: list[str], given: str | None, request: Request) -> tuple[np.ndarray, str]:
    """Each session's energy in kWh, and the unit that it was read in. `names` are those from `energy_columns`."""
    name = names[-1]
    option = request.option("energy_unit")
    header_unit = unit_names.measure([name])
    if len(names) == 1:
        numbers = read_numbers(table, name, request, small=(given or header_unit) == "kWh")
        values = numbers.values
    else:
        at_start = read_numbers(table, names[0], request)
        numbers = read_numbers(table, name, request)
        values = numbers.values - at_start.values

    stated = unit_names.measure([numbers.unit, name]) or unit_names.measure(unit_names.clues(table, name, "", request))
    unit = given or stated or ""
    if unit not in unit_names.KWH_PER:
        problem = "names no unit. If it holds the energy"
        if stated:
            problem = f"is in {stated}, a power. If it holds energy all the same"
        request.report.ask(
            "energy_unit",
            f"{quoted(name)} of {table.source} {problem}, give {option} 'kWh' or 'Wh': the median session has "
            f"{pd.Series(values).median():g}. Or name another column with {request.option('energy_column')}.",
        )
        unit = "kWh"
    # A power in a title, and not in the header, is likely the chargers' rating, so it contradicts nothing.
    if stated and stated != unit and (stated in unit_names.KWH_PER or header_unit):
        request.report.warn(f"The file says {stated}, but energy is read in {unit}, as {option} asks.")
    origin = " less ".join(quoted(column) for column in reversed(names))
    request.report.note(f"Energy comes from {origin}, in {unit}.")
    return in_kwh(values, unit), unit


def in_kwh(values: np.ndarray, unit: str) -> np.ndarray:
    if unit == "Wh":
        return values / 1000  # Multiplying by 0.001 would leave round numbers a little off.
    return values * unit_names.KWH_PER[unit]


def check_energy(log: pd.DataFrame, request: Request) -> None:
    """Warn of energies that no EV takes, and of a meter's running total taken for energy. `log` is sorted."""
    energy = log["energy_kwh"]
    places = log.filter(["car_park", "charger"]).fillna("")
    steps = energy.groupby([places[name] for name in places]).diff().dropna()
    is_huge = energy > MOST_KWH
    if len(steps) >= _FEWEST_STEPS and (steps > 0).mean() > _MOSTLY_GROWING:
        request.report.warn(
            "The energy grows from each session to the next, like a meter's running total. Give "
            f"{request.option('energy_column')} each session's own, or the readings at the start and the stop."
        )
    elif not _LOWEST_LIKELY_KWH <= energy.median() <= _HIGHEST_LIKELY_KWH:
        request.report.warn(
            f"The median session takes {energy.median():g} kWh, which is unlikely. "
            f"Check {request.option('energy_unit')} and {request.option('decimal')}."
        )
    elif is_huge.any():
        arrivals = listing((f"{arrival:%Y-%m-%d %H:%M}" for arrival in log["arrival"][is_huge]), most=3)
        request.report.warn(f"The sessions of {arrivals} take over {MOST_KWH:,} kWh. Check them in the file.")
