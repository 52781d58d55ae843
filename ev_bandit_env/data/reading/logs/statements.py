"""What only some logs hold: the departure and energy that a driver stated, and the end of charging.

A fault in these columns costs no session. The cell is blanked, or the column is left out, and the notes say so.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns import unit_names
from ev_bandit_env.data.reading.columns.lookup import Names, all_named, named, not_saying, only, read_numbers, saying
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.notes import Report, listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.logs.energy import MOST_KWH, in_kwh
from ev_bandit_env.data.reading.logs.stays import Arrivals
from ev_bandit_env.data.reading.spelling.numerals import MISSING
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError

KEYWORDS = {
    "stated_departure": "stated_departure_column",
    "stated_kwh": "stated_energy_column",
    "charging_end": "charging_end_column",
}
_STATED = f"{vocabulary.STATED}|\\b(driver|user input)"
_LEAVING = rf"{vocabulary.PLUG_OUT}|{vocabulary.END}|leav|ready|pick ?up"
_NOT_AMOUNT = rf"{vocabulary.PRICE}|cost|\bfee|\bper\b|[$€£%]|capacity|battery|\b(soc|time|duration|min|minutes|k?w)\b"
_FIELD = re.compile(r"""['"](\w+)['"]: ?['"]?((?<=['"])[^'"]*|[^,]*)""")
_FALSE = ("false", "f", "no", "n", "0", "0.0", "falsch", "nein", "faux", "non", "falso", "onwaar", "nee")
_EXACT_BY_CHANCE = 0.2


def read_statements(
    table: Table, arrivals: Arrivals, taken: list[str], unit: str, given: dict[str, Names | None], request: Request
) -> pd.DataFrame:
    """Those of `KEYWORDS` that the table has, with times in UTC. `unclaimed` marks rows that disown a statement.

    `taken` are the columns that hold something else, and `unit` is that of the delivered energy.
    """
    table, found = _with_first_inputs(table), pd.DataFrame(index=arrivals.times.index)
    free = [name for name in table.names if name not in taken]
    for column, keyword in KEYWORDS.items():
        aside = replace(request, report=Report())
        try:
            with aside.report.asking():
                if column == "stated_kwh":
                    names, values = _stated_energy(table, free, given[column], unit, aside)
                else:
                    names = _time_columns(table, free, column, given[column], aside)
                    values = arrivals.after(table, names, keyword, aside)[0] if names else None
        except InputError as error:
            if given[column] is not None:
                request.report.ask(keyword, str(error))
            request.report.note(f"{column} is left out. {error}")
            continue
        if names:
            request.report.note(f"{column} comes from {listing(names)}.")
            found[column], found[f"written {column}"] = values, _is_written(table, names[-1])
    for name in saying(free, vocabulary.CLAIMED):
        found["unclaimed"] = [text.lower() in _FALSE for text in table.texts(name)]
    return found


def _with_first_inputs(table: Table) -> Table:
    """The table with the first item of each list in it as columns. A CSV file or a DataFrame has the list in a cell."""
    frame = table.frame
    for name in saying(table.of_kind("text"), _STATED):
        firsts = [text.partition("}")[0] if text.startswith("[{") else "" for text in table.texts(name)]
        items = [dict(_FIELD.findall(first[:2000])) for first in firsts]
        keys = next(filter(None, items), {})
        frame = frame.assign(
            **{f"{name}[0].{key}": np.array([item.get(key, "") for item in items], object) for key in keys}
        )
    return replace(table, frame=frame, hidden=frozenset())


def _is_written(table: Table, name: str) -> list[bool]:
    return [text.lower() not in MISSING for text in table.texts(name)]


def _time_columns(table: Table, free: list[str], column: str, given: Names | None, request: Request) -> list[str]:
    """A stamp comes before a date and a time of day, and that before a duration."""
    keyword = KEYWORDS[column]
    if given is not None:
        return sorted(all_named(table, given, keyword, request), key=lambda name: table.kind(name) == "clock")
    free = not_saying(free, rf"{vocabulary.ZONE}|{vocabulary.BOOKKEEPING}|\b(soc|meter|wh|kwh)\b")
    if column == "stated_departure":
        free = not_saying(saying(free, _STATED), vocabulary.CHARGED)
        events, spans = saying(free, _LEAVING), saying(free, f"{vocabulary.DURATION}|minutes available")
    else:
        free = not_saying(free, vocabulary.NOT_ACTUAL)
        events, spans = saying(free, vocabulary.CHARGED), saying(free, vocabulary.TIME_CHARGING)
        if saying(saying(free, vocabulary.CHARGING), vocabulary.START):
            spans = []  # Charging may then begin well after the arrival.
    stamps, dates, clocks = ([n for n in events if table.kind(n) == kind] for kind in ("stamp", "date", "clock"))
    spans = [name for name in spans if table.kind(name) in ("number", "clock", "text")]
    parts = [stamps] if stamps else [dates, clocks] if clocks else [spans]
    return [only(table, part, f"columns that may be {column}", keyword, request) for part in parts if part]


def _stated_energy(
    table: Table, free: list[str], given: Names | None, unit: str, request: Request
) -> tuple[list[str], np.ndarray | None]:
    keyword = KEYWORDS["stated_kwh"]
    found = not_saying(saying(saying(free, _STATED), vocabulary.ENERGY), _NOT_AMOUNT)
    found = [name for name in found if table.kind(name) == "number"]
    if given is None and not found:
        return [], None
    if given is None:
        name = only(table, found, "columns that may be stated_kwh", keyword, request)
    else:
        name = named(table, given, keyword, request)
    numbers = read_numbers(table, name, request, small=(unit_names.measure([name]) or unit) == "kWh")
    unit = unit_names.measure([numbers.unit, name]) or unit
    if unit not in unit_names.KWH_PER:
        raise InputError(f"{quoted(name)} is in {unit}, which is no energy. Give {request.option(keyword)} another.")
    return [name], in_kwh(numbers.values, unit)


def blank_unusable(log: pd.DataFrame, longest: float, request: Request) -> pd.DataFrame:
    """The log without the cells that cannot be true, or that only repeat what happened. Each counts once."""
    log, unclaimed = log.copy(), log.get("unclaimed", pd.Series(False, log.index)).eq(True)
    disowned = {"marked as not claimed": unclaimed, "a copy of what happened": _copies(log)}
    for column in (name for name in KEYWORDS if name in log):
        values = _by_departure(log, request) if column == "charging_end" else log[column]
        faults = {"unreadable": log[f"written {column}"].eq(True) & values.isna()}
        if column == "stated_kwh":
            faults |= {**disowned, "not above 0": values <= 0, f"over {MOST_KWH:,} kWh": values > MOST_KWH}
        else:
            hours = (values - log["arrival"]).dt.total_seconds() / 3600
            late = {"after the departure": values > log["departure"]}
            if column == "stated_departure":
                late = {**disowned, f"a stay over {longest:g} h": hours > longest}
            faults |= {"not after the arrival": hours <= 0, **late}
        blanked = Report()
        kept = values[values.notna() | faults["unreadable"]].to_frame(column)
        for reason, faulty in faults.items():
            kept = blanked.drop(kept, faulty.loc[kept.index], reason)
        log[column] = kept[column]
        why = f" Blanked: {blanked.reasons()}." if blanked.dropped else ""
        request.report.note(f"{len(kept):,} of {len(log):,} sessions have a {column}.{why}")
    return log


def _by_departure(log: pd.DataFrame, request: Request) -> pd.Series:
    """Stamps that are cut to the minute can put the end of charging just after the departure."""
    past = (log["charging_end"] - log["departure"]).dt.total_seconds().between(0, 60, inclusive="right")
    if past.any():
        request.report.note(f"{past.sum():,} charging_end(s) up to a minute after the departure are moved to it.")
    return log["charging_end"].mask(past, log["departure"])


def _copies(log: pd.DataFrame) -> pd.Series:
    """Some exports fill a missing statement with the truth, which would hand a policy the future.

    An exact departure is such a copy if the energy is exact too. With no stated energy, it is one if it is exact to
    the second, or if too many are exact for chance.
    """
    if "stated_departure" not in log:
        return pd.Series(False, log.index)
    stated, kwh = log["stated_departure"], log.get("stated_kwh", pd.Series(np.nan, log.index))
    exact = stated == log["departure"]
    unlikely = (stated.dt.second > 0) | ((exact & kwh.isna()).sum() > _EXACT_BY_CHANCE * stated.notna().sum())
    return exact & (np.isclose(kwh, log["energy_kwh"], rtol=0, atol=1e-6) | (kwh.isna() & unlikely))
