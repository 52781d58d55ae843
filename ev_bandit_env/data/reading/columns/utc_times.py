"""From wall-clock times to instants: which zone a stamp is read in, and which the results are given in."""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import not_saying, saying
from ev_bandit_env.data.reading.columns.wall_times import read_stamps, seconds
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.notes import NotFoundError, listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import says
from ev_bandit_env.data.reading.spelling import zones
from ev_bandit_env.data.reading.spelling.numerals import MISSING
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError

_ABOUT_ZONE = rf"{vocabulary.ZONE}|\b(times|timestamps|stamps|hours|dates) (are|in)\b|\ball (times|hours)"


def find_columns(table: Table, request: Request, *finders: Callable[[], list[str]]) -> list[list[str]]:
    """What each finder returns. If any lacks its column, the error names them all, and what the times will need."""
    found, lacking = [], []
    for finder in finders:
        try:
            found.append(finder())
        except NotFoundError as error:
            lacking.append(str(error))
    if not lacking:
        return found
    for name in not_saying(table.of_kind("stamp") or table.of_kind("date"), vocabulary.BOOKKEEPING)[:1]:
        with suppress(InputError):
            instants(table, [name], read_stamps(table, [name], request), request)
    columns = f" Its columns are {listing(table.names)}."
    raise NotFoundError("\n".join([lacking[0], *(text.replace(columns, "") for text in lacking[1:])]))


def stated_zone(table: Table) -> dt.tzinfo | None:
    """The zone that the lines above a table give for its times."""
    found = {zones.zone_in(line) for line in table.preamble if _is_about_zone(line)} - {None}
    return found.pop() if len(found) == 1 else None


def _is_about_zone(line: str) -> bool:
    """The zone beside a time of export says nothing about the table."""
    return says(line, _ABOUT_ZONE) or (says(line, r"\b(utc|gmt|ces?t)\b") and not re.search(r"\d:\d\d", line))


def own_zone(table: Table, stamps: pd.DataFrame) -> dt.tzinfo | None:
    """The local zone that a table names anywhere, if it names just one."""
    beside = [label for name in saying(table.names, vocabulary.ZONE) for label in table.labels(name)[:20]]
    found = {
        zones.common_zone([*beside, *(set(stamps["label"].unique()[:20]) - {"Z", "UTC", "GMT"})]),
        stated_zone(table),
        *map(zones.zone_in, table.of_kind("stamp", "date", "clock")),
    } - {None, dt.UTC}
    return found.pop() if len(found) == 1 else None


def result_zone(own: list[dt.tzinfo | None], request: Request) -> dt.tzinfo:
    """The caller's zone, or the one that all the files name, or UTC."""
    if request.zone:
        return request.zone
    zone = (own[0] if len(set(own)) == 1 else None) or dt.UTC
    request.report.note(f"Times are given in {zone}; {request.option('timezone')} gives them in the site's zone.")
    return zone


def instants(table: Table, names: list[str], stamps: pd.DataFrame, request: Request) -> tuple[pd.Series, pd.Series]:
    """The earlier and the later UTC instant of each stamp. They differ in the hour that a clock change repeats.

    Both are NaT in the hour that a clock change skips.
    """
    earlier = stamps["wall"] - seconds(stamps["offset"])
    later = earlier.copy()
    naive = stamps[stamps["wall"].notna() & stamps["offset"].isna()]
    header = zones.zone_in(" ".join(names))
    for label, wall in naive["wall"].groupby(naive["label"]):
        zone = _zone_of(table, names, label, header, request)
        both = [
            wall.dt.tz_localize(zone, ambiguous=np.full(len(wall), dst), nonexistent="NaT") for dst in (True, False)
        ]
        one, other = (moments.dt.tz_convert(None) for moments in both)
        earlier.loc[wall.index], later.loc[wall.index] = np.minimum(one, other), np.maximum(one, other)
    return earlier, later


def _zone_of(table: Table, names: list[str], label: str, header: dt.tzinfo | None, request: Request) -> dt.tzinfo:
    """The zone of stamps without an offset. A header that says UTC outranks a zone column, which names the site's."""
    if label.lower() not in MISSING and header is not dt.UTC:
        zone = zones.label_zone(label, request.zone)
        if zone is None and request.zone:
            request.report.warn(f"The time zone {quoted(label)} is not known, so it is read as {request.zone}.")
        return zone or _site(table, names, f"the unclear time zone {quoted(label)}", request)
    standard = zones.standard_label(" ".join(names))
    seasons = zones.abbreviations(request.zone)
    if request.zone and standard in seasons and len(seasons) > 1 and not isinstance(header, ZoneInfo):
        request.report.warn(
            f"{listing(names)} says {standard} and is read in {request.zone}, with its summer time. If the stamps "
            f"keep {standard} all year, give {request.own_option('timezone')} that fixed offset."
        )
        return request.zone
    zone = header or (None if says(" ".join(names), "local") and request.zone else stated_zone(table))
    if zone:
        request.report.note(f"{listing(names)} is read in {zone}, which the file names.")
    elif table.is_typical and request.zone:
        zone = zones.standard_time(request.zone)
        request.report.note(f"A typical year has no clock changes, so it is read in standard time, {zone}.")
    elif saying(table.preamble, vocabulary.WRITES_UTC) and request.zone is not dt.UTC:
        zone = dt.UTC
        request.report.warn(
            f"{listing(names)} is read in UTC, since the file names a publisher that writes UTC. Giving "
            f"{request.own_option('timezone')} 'UTC' confirms that."
        )
    return zone or _site(table, names, "no time zone", request)


def _site(table: Table, names: list[str], problem: str, request: Request) -> dt.tzinfo:
    if request.zone is None:
        request.report.ask(
            "timezone",
            f"The times in {listing(names)} of {table.source} have {problem}. Give {request.option('timezone')} the "
            "zone that they are written in: 'UTC', an IANA name such as 'Europe/Berlin', or a fixed offset such as "
            f"'+10:00' if they ignore summer time.{request.alone('timezone')}",
        )
        return dt.UTC
    if request.is_assumed and not says(" ".join(names), "local"):
        request.report.warn(
            f"{listing(names)} has {problem}, and is assumed to be in the site's, {request.zone}. Solar exports often "
            f"keep UTC or standard time: give {request.own_option('timezone')} the zone of the stamps."
        )
    else:
        request.report.note(f"{listing(names)} is read in {request.zone}.")
    return request.zone
