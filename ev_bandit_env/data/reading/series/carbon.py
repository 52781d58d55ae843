"""What is particular to files of carbon intensity: which column counts, and in what unit."""

import re
import unicodedata
from typing import NamedTuple

import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import not_saying, saying
from ev_bandit_env.data.reading.columns.unit_names import Unit
from ev_bandit_env.data.reading.common.notes import quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError

KG_PER_KWH = "kg/kWh"
_UNITS = '"g/kWh", "kg/kWh", "kg/MWh", "t/MWh", "lb/MWh" or "lb/kWh"'
_KG = {"g": 1e-3, "kg": 1.0, "lb": 0.45359237, "t": 1e3}
_UNIT = re.compile(r"(?<![a-z])(kg|g|lb|t)s?[ _]?(?:co2[ _-]?(?:eq?)?)?[ _]?(?:/|per)[ _]?([km])wh")
_INTENSITY = r"intensit|\b[ma]oer\b"
_NOT_INTENSITY = r"forecast|percent|%|\bfree\b|price|\b(index|version)\b"
_PREFERRED = (_INTENSITY, r"\bactual\b", r"\bdirect\b", r"\bconsum")
_USUAL_MEANS = (0.002, 1.5)  # in kg/kWh, from a grid of hydropower to one of lignite


class Publisher(NamedTuple):
    """What a publisher's documents say of its files, and the files do not."""

    headers: tuple[str, ...] = ()  # by which they are known. The first is that of the values.
    unit: str | None = None
    kind: str = ""
    stamps: str | None = None


_PUBLISHERS = (
    Publisher(("value", "point_time"), "lb/MWh", "WattTime's, which is marginal unless another signal was asked for"),
    Publisher(("moer", "time", "f1"), "kg/kWh", "California's marginal intensity"),
    Publisher(("intensity.actual", "from", "to"), "g/kWh", "Great Britain's average intensity"),
    Publisher(("carbon_intensity", "datetime"), "g/kWh", "Great Britain's average intensity"),
    Publisher(("co2 emissions intensity for consumed electricity", "utc time"), "lb/kWh", "an average", "end"),
)


def publisher_of(table: Table) -> Publisher | None:
    """All of these keep UTC."""
    headers = {name.casefold() for name in table.names}
    return next((known for known in _PUBLISHERS if headers.issuperset(known.headers)), None)


def intensities(table: Table, numbers: list[str], measured: list[str]) -> list[str]:
    """Those of the columns of `numbers` that may hold it. What happened comes before a forecast or a life cycle."""
    if known := publisher_of(table):
        return [name for name in numbers if name.casefold() == known.headers[0]]
    found = [name for name in numbers if saying([name], f"{_INTENSITY}|carbon|co ?2|emission") or _unit_in(name)]
    found = not_saying(found or measured, _NOT_INTENSITY)
    for preferred in _PREFERRED:
        found = saying(found, preferred) or found
    return found


def _unit_in(text: str) -> float | None:
    """In kg/kWh."""
    found = _UNIT.search(unicodedata.normalize("NFKC", text).casefold())
    return None if found is None else _KG[found[1]] / (1000 if found[2] == "m" else 1)


def _stated_units(table: Table) -> list[str]:
    """In lines above the table, or at the top of a JSON document."""
    return [found[1] for line in table.preamble if (found := re.fullmatch(r"(?:meta\.)?units?: (.+)", line, re.I))]


def kg_per_kwh(unit: object, key: str) -> float:
    if not isinstance(unit, str) or not (size := _unit_in(unit)):
        raise InputError(f"{key} must be {_UNITS}, not {unit!r:.60}.")
    return size


def carbon_unit(table: Table, column: str, clues: list[str], given: str | None, request: Request) -> Unit:
    """The caller's outranks the file's, and that the publisher's."""
    known = publisher_of(table) or Publisher()
    stated = _stated_units(table)
    if given is None and stated and not any(map(_unit_in, stated)):
        raise InputError(
            f"{table.source} gives its unit as {quoted(stated[0])}, which is no carbon intensity. Export the signal "
            f"for CO2, or if this is one give {request.option('unit')}, which takes {_UNITS}."
        )
    if kind := known.kind or _kind_in(column):
        request.report.note(f"The intensity in {quoted(column)} is {kind}.")
    sizes = (_unit_in(text) for text in (given, *stated, *clues, known.unit) if text)
    size = next(filter(None, sizes), None)
    if size is None:
        question = f"{quoted(column)} of {table.source} names no unit. {request.option('unit')} takes {_UNITS}."
        request.report.ask("unit", question)
    return Unit(KG_PER_KWH, divisor=1 / (size or 1))


def _kind_in(header: str) -> str:
    if saying([header], r"moer|marginal"):
        return "marginal"
    return "an average" if "direct" in header.lower() else ""


def check_carbon_scale(intensity: pd.Series, request: Request) -> None:
    least, most = _USUAL_MEANS
    if not least <= intensity.mean() <= most:
        request.report.warn(
            f"The mean intensity is {intensity.mean():g} kg/kWh, as no grid's is. {request.option('unit')} takes "
            f"{_UNITS}."
        )
