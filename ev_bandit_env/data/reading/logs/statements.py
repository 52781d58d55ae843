"""What only some logs hold: the departure and energy that a driver stated, and the end of charging.

A fault in these columns costs no session. The cell is blanked, or the column is left out, and the notes say so.
"""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns import unit_names
from ev_bandit_env.data.reading.columns.lookup import Names, all_named, named, not_saying, only, read_numbers, saying
from ev_bandit_env.data.reading.columns.wall_times import seconds
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.notes import Report, listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.logs.energy import MOST_KWH, in_kwh
from ev_bandit_env.data.reading.logs.optional import optional
from ev_bandit_env.data.reading.logs.stays import ArrivalTimes, durations, is_duration
from ev_bandit_env.data.reading.spelling.dates import HOUR
from ev_bandit_env.data.reading.spelling.numerals import MISSING
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError

# Each of these columns of the result, with the option that names its source.
KEYWORDS = {
    "stated_departure": "stated_departure_column",
    "stated_kwh": "stated_energy_column",
    "charging_end": "charging_end_column",
}
_STATED = f"{vocabulary.STATED}|\\b(driver|user input)"
_LEAVING = rf"{vocabulary.PLUG_OUT}|{vocabulary.END}|leav|ready|pick ?up"
_NOT_AMOUNT = rf"{vocabulary.PRICE}|cost|\bfee|\bper\b|[$€£%]|capacity|battery|\b(soc|time|duration|min|minutes|k?w)\b"
# A key and its value, in a record that is written out as Python or JSON.
_FIELD = re.compile(r"""['"](\w+)['"]: ?['"]?((?<=['"])[^'"]*|[^,]*)""")
_LONGEST_RECORD = 2000  # characters
_FALSE = ("false", "f", "no", "n", "0", "0.0", "falsch", "nein", "faux", "non", "falso", "onwaar", "nee")
_EXACT_BY_CHANCE = 0.2  # the largest share of drivers who may be believed to leave just when they said
_ENOUGH_SESSIONS = 20  # to test a column against the energies
_CLEARLY_CLOSER = 0.5  # in a rank correlation
_SAME_KWH = 1e-6  # energies that differ by no more are equal


def read_statements(
    table: Table,
    arrivals: ArrivalTimes,
    departures: pd.Series,
    taken: list[str],
    unit: str,
    given: dict[str, Names | None],
    request: Request,
) -> pd.DataFrame:
    """Those columns of `KEYWORDS` that the table has, with times in UTC.

    Beside each, `written <column>` says which cells held anything. `unclaimed` marks the rows that the file says have
    no statement. `taken` are the columns that hold something else, and `unit` is that of the delivered energy.
    """
    table = _with_first_inputs(table)
    found = pd.DataFrame(index=arrivals.times.index)
    free = [name for name in table.names if name not in taken]
    for column, keyword in KEYWORDS.items():
        with optional(request, column, keyword, was_named=given[column] is not None) as aside:
            if column == "stated_kwh":
                names, values = _stated_energy(table, free, given[column], unit, aside)
            else:
                names = _time_columns(table, free, column, given[column], aside)
                by = departures if column == "charging_end" else None
                values = _times(table, names, arrivals, by, keyword, aside) if names else None
            if names and not aside.report.questions:
                as_idle = ", which is the time before the departure" if _is_idle(table, names) else ""
                request.report.note(f"{column} comes from {listing(names)}{as_idle}.")
                found[column] = values
                found[f"written {column}"] = _is_written(table, names[-1])
    for name in saying(free, vocabulary.CLAIMED):
        found["unclaimed"] = [text.lower() in _FALSE for text in table.texts(name)]
    return found


def _is_idle(table: Table, names: list[str]) -> bool:
    return is_duration(table, names) and bool(saying(names, vocabulary.IDLE))


def _times(
    table: Table, names: list[str], arrivals: ArrivalTimes, by: pd.Series | None, keyword: str, request: Request
) -> pd.Series:
    """In UTC. `by` are the departures, for the end of charging."""
    if by is None or not _is_idle(table, names):
        return arrivals.after(table, names, keyword, request, by).utc
    return by - seconds(durations(table, names[0], keyword, request, (by - arrivals.times).dt.total_seconds()))


def _with_first_inputs(table: Table) -> Table:
    """The table with the first item of each list in it as columns. A CSV file or a DataFrame has the list in a cell."""
    columns = {}
    for name in saying(table.of_kind("text"), _STATED):
        items = [_first_item(text) for text in table.texts(name)]
        first_filled = next((item for item in items if item), {})
        for key in first_filled:
            columns[f"{name}[0].{key}"] = np.array([item.get(key, "") for item in items], object)
    frame = table.frame.assign(**columns) if columns else table.frame
    return replace(table, frame=frame, hidden=frozenset())


def _first_item(text: str) -> dict[str, str]:
    """The fields of the first record in a cell such as "[{'kWhRequested': 8.0}, ...]". Other cells have none."""
    if not text.startswith("[{"):
        return {}
    record, _, _ = text.partition("}")
    return dict(_FIELD.findall(record[:_LONGEST_RECORD]))


def _is_written(table: Table, name: str) -> list[bool]:
    return [text.lower() not in MISSING for text in table.texts(name)]


def _time_columns(table: Table, free: list[str], column: str, given: Names | None, request: Request) -> list[str]:
    """The source of "stated_departure" or "charging_end": a stamp, or else a date and a time, or else a duration."""
    keyword = KEYWORDS[column]
    if given is not None:
        names = all_named(table, given, keyword, request)
        return sorted(names, key=lambda name: table.kind(name) == "clock")  # The date comes first.

    free = not_saying(free, rf"{vocabulary.ZONE}|{vocabulary.BOOKKEEPING}|\b(soc|meter|wh|kwh)\b")
    if column == "stated_departure":
        free = not_saying(saying(free, _STATED), vocabulary.CHARGED)
        events = saying(free, _LEAVING)
        lengths = saying(free, f"{vocabulary.DURATION}|minutes available")
    else:
        free = not_saying(free, vocabulary.NOT_ACTUAL)
        events = saying(free, vocabulary.CHARGED)
        idle_times = not_saying(saying(free, vocabulary.IDLE), vocabulary.MONEY)
        lengths = not_saying(saying(free, vocabulary.TIME_CHARGING), vocabulary.IDLE) or idle_times
        charging_starts = saying(saying(free, vocabulary.CHARGING), vocabulary.START)
        if charging_starts:
            lengths = []  # Charging may then begin well after the arrival.

    stamps = [name for name in events if table.kind(name) == "stamp"]
    dates = [name for name in events if table.kind(name) == "date"]
    clocks = [name for name in events if table.kind(name) == "clock"]
    lengths = [name for name in lengths if table.kind(name) in ("number", "clock", "text")]
    if stamps:
        parts = [stamps]
    elif clocks:
        parts = [dates, clocks]
    else:
        parts = [lengths]
    return [only(table, part, f"columns that may be {column}", keyword, request) for part in parts if part]


def _stated_energy(
    table: Table, free: list[str], given: Names | None, unit: str, request: Request
) -> tuple[list[str], np.ndarray | None]:
    """The source of "stated_kwh", if there is one, and its values in kWh. `unit` applies unless it names another."""
    keyword = KEYWORDS["stated_kwh"]
    if given is None:
        found = saying(saying(free, _STATED), vocabulary.ENERGY)
        found = [name for name in not_saying(found, _NOT_AMOUNT) if table.kind(name) == "number"]
        if not found:
            return [], None
        name = only(table, found, "columns that may be stated_kwh", keyword, request)
    else:
        name = named(table, given, keyword, request)
    likely_unit = unit_names.measure([name]) or unit
    numbers = read_numbers(table, name, request, small=likely_unit == "kWh")
    unit = unit_names.measure([numbers.unit, name]) or unit
    if unit not in unit_names.KWH_PER:
        raise InputError(f"{quoted(name)} is in {unit}, which is no energy. Give {request.option(keyword)} another.")
    return [name], in_kwh(numbers.values, unit)


def blank_unusable(log: pd.DataFrame, max_stay_hours: float, request: Request) -> pd.DataFrame:
    """The log without the cells that cannot be true, or that only repeat what happened. Each counts once."""
    log = log.copy()
    unclaimed = log.get("unclaimed", pd.Series(False, log.index)).eq(True)
    not_stated = {"marked as not claimed": unclaimed, "a copy of what happened": _copies(log)}
    for column in KEYWORDS:
        if column not in log:
            continue
        values = _charging_end(log, request) if column == "charging_end" else log[column]
        faults = {"unreadable": log[f"written {column}"].eq(True) & values.isna()}
        if column == "stated_kwh":
            faults |= not_stated
            faults["not above 0"] = values <= 0
            faults[f"over {MOST_KWH:,} kWh"] = values > MOST_KWH
        else:
            hours = (values - log["arrival"]).dt.total_seconds() / HOUR
            faults["not after the arrival"] = hours <= 0
            if column == "stated_departure":
                faults |= not_stated
                faults[f"a stay over {max_stay_hours:g} h"] = hours > max_stay_hours
            else:
                faults["after the departure"] = values > log["departure"]

        blanked = Report()  # These are cells, so they do not count among the log's dropped rows.
        written = values[values.notna() | faults["unreadable"]].to_frame(column)
        kept = blanked.drop_each(written, faults)
        log[column] = kept[column]
        why = f" Blanked: {blanked.reasons()}." if blanked.dropped else ""
        request.report.note(f"{len(kept):,} of {len(log):,} sessions have a {column}.{why}")
    return log


def check_charging_times(log: pd.DataFrame, request: Request) -> None:
    """Energy grows with the time spent charging. If it follows the rest of the stay, that column is idle time."""
    timed = log[log["charging_end"].notna()] if "charging_end" in log else log[:0]
    if len(timed) < _ENOUGH_SESSIONS:
        return
    parts = {
        "kwh": timed["energy_kwh"],
        "charging": (timed["charging_end"] - timed["arrival"]).dt.total_seconds(),
        "rest": (timed["departure"] - timed["charging_end"]).dt.total_seconds(),
    }
    correlation = pd.DataFrame(parts).corr("spearman")["kwh"].fillna(0)
    if correlation["rest"] > max(correlation["charging"], 0) + _CLEARLY_CLOSER:
        request.report.warn(
            "The sessions' energy does not follow their charging time, but the rest of their stay. If the column in "
            f"{request.option('charging_end_column')} holds idle time, put the word idle in its header."
        )


def _charging_end(log: pd.DataFrame, request: Request) -> pd.Series:
    """Stamps that are cut to the minute can put the end of charging just after the departure. Those are moved to it."""
    seconds_late = (log["charging_end"] - log["departure"]).dt.total_seconds()
    just_after = seconds_late.between(0, 60, inclusive="right")
    if just_after.any():
        request.report.note(f"{just_after.sum():,} charging_end(s) up to a minute after the departure are moved to it.")
    return log["charging_end"].mask(just_after, log["departure"])


def _copies(log: pd.DataFrame) -> pd.Series:
    """Some exports fill a missing statement with the truth, which would hand a policy the future.

    An exact departure is such a copy if the energy is exact too. With no stated energy, it is one if it is exact to
    the second, or if too many are exact for chance.
    """
    if "stated_departure" not in log:
        return pd.Series(False, log.index)
    stated_departure = log["stated_departure"]
    stated_kwh = log.get("stated_kwh", pd.Series(np.nan, log.index))
    exact_departure = stated_departure == log["departure"]
    exact_energy = np.isclose(stated_kwh, log["energy_kwh"], rtol=0, atol=_SAME_KWH)

    no_energy = stated_kwh.isna()
    to_the_second = stated_departure.dt.second > 0
    too_many = (exact_departure & no_energy).sum() > _EXACT_BY_CHANCE * stated_departure.notna().sum()
    unlikely = no_energy & (to_the_second | too_many)
    return exact_departure & (exact_energy | unlikely)
