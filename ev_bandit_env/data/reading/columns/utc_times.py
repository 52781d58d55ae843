"""From wall-clock times to instants: which zone a stamp is read in, and which the results are given in."""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import its_columns, not_saying, saying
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
_MOST_LABELS = 20  # no more of a column's different zone labels are looked at


def find_columns(table: Table, request: Request, *finders: Callable[[], list[str]]) -> list[list[str]]:
    """What each finder returns. If any lacks its column, the error names them all, and what the times will need."""
    found = []
    lacking = []
    for finder in finders:
        try:
            found.append(finder())
        except NotFoundError as error:
            lacking.append(str(error))
    if not lacking:
        return found
    _ask_about_times(table, request)
    first, *others = lacking
    list_of_columns = f" {its_columns(table)}"  # Once is enough.
    others = [message.replace(list_of_columns, "") for message in others]
    raise NotFoundError("\n".join([first, *others]))


def _ask_about_times(table: Table, request: Request) -> None:
    """Read the first column of times, only for the questions that it raises, such as its zone."""
    candidates = not_saying(table.of_kind("stamp") or table.of_kind("date"), vocabulary.BOOKKEEPING)
    if candidates:
        names = candidates[:1]
        with suppress(InputError):
            instants(table, names, read_stamps(table, names, request), request)


def stated_zone(table: Table) -> dt.tzinfo | None:
    """The zone that the lines above a table give for its times."""
    found = {zones.zone_in(line) for line in table.preamble if _is_about_zone(line)} - {None}
    return found.pop() if len(found) == 1 else None


def _is_about_zone(line: str) -> bool:
    """The zone beside a time of export says nothing about the table."""
    if says(line, _ABOUT_ZONE):
        return True
    has_time_of_day = re.search(r"\d:\d\d", line) is not None
    return says(line, r"\b(utc|gmt|ces?t)\b") and not has_time_of_day


def own_zone(table: Table, stamps: pd.DataFrame) -> dt.tzinfo | None:
    """The local zone that a table names anywhere, if it names just one."""
    labels = set(stamps["label"].unique()[:_MOST_LABELS]) - {"Z", "UTC", "GMT"}
    for name in saying(table.names, vocabulary.ZONE):
        labels.update(table.labels(name)[:_MOST_LABELS])
    in_rows = zones.common_zone(labels)
    in_titles = stated_zone(table)
    in_headers = [zones.zone_in(name) for name in table.of_kind("stamp", "date", "clock")]
    found = {in_rows, in_titles, *in_headers} - {None, dt.UTC}
    return found.pop() if len(found) == 1 else None


def result_zone(own: list[dt.tzinfo | None], request: Request) -> dt.tzinfo:
    """The caller's zone, or the one that all the files name, or UTC."""
    if request.zone:
        return request.zone
    shared = own[0] if len(set(own)) == 1 else None
    zone = shared or dt.UTC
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
        in_summer_time = _in_utc(wall, zone, is_summer_time=True)
        in_standard_time = _in_utc(wall, zone, is_summer_time=False)
        earlier.loc[wall.index] = np.minimum(in_summer_time, in_standard_time)
        later.loc[wall.index] = np.maximum(in_summer_time, in_standard_time)
    return earlier, later


def _in_utc(wall: pd.Series, zone: dt.tzinfo, *, is_summer_time: bool) -> pd.Series:
    """`is_summer_time` matters only in the hour that a clock change repeats."""
    local = wall.dt.tz_localize(zone, ambiguous=np.full(len(wall), is_summer_time), nonexistent="NaT")
    return local.dt.tz_convert(None)


def _zone_of(table: Table, names: list[str], label: str, header: dt.tzinfo | None, request: Request) -> dt.tzinfo:
    """The zone of stamps without an offset. `label` is written beside them, and `header` is the zone in their header.

    A header that says UTC outranks a zone column, which then names the site's.
    """
    report = request.report
    header_text = " ".join(names)

    # A label beside the stamps.
    if label.lower() not in MISSING and header is not dt.UTC:
        zone = zones.label_zone(label, request.zone)
        if zone is None and request.zone:
            report.warn(f"The time zone {quoted(label)} is not known, so it is read as {request.zone}.")
        return zone or _callers_zone(table, names, f"the unclear time zone {quoted(label)}", request)

    # A header such as 'EST', at a site that calls its winter time so.
    standard = zones.standard_label(header_text)
    seasons = zones.abbreviations(request.zone)
    is_sites_winter_time = standard in seasons and len(seasons) > 1
    if request.zone and is_sites_winter_time and not isinstance(header, ZoneInfo):
        report.warn(
            f"{listing(names)} says {standard} and is read in {request.zone}, with its summer time. If the stamps "
            f"keep {standard} all year, give {request.own_option('timezone')} that fixed offset."
        )
        return request.zone

    # Any other zone in the header, or else in the titles. 'Local' in the header means the caller's.
    zone = header
    is_callers = says(header_text, "local") and request.zone is not None
    if zone is None and not is_callers:
        zone = stated_zone(table)
    if zone:
        report.note(f"{listing(names)} is read in {zone}, which the file names.")
        return zone

    # What is usual for this kind of file.
    if table.is_typical and request.zone:
        zone = zones.standard_time(request.zone)
        report.note(f"A typical year has no clock changes, so it is read in standard time, {zone}.")
        return zone
    if saying(table.preamble, vocabulary.WRITES_UTC) and request.zone is not dt.UTC:
        report.warn(
            f"{listing(names)} is read in UTC, since the file names a publisher that writes UTC. Giving "
            f"{request.own_option('timezone')} 'UTC' confirms that."
        )
        return dt.UTC
    return _callers_zone(table, names, "no time zone", request)


def _callers_zone(table: Table, names: list[str], problem: str, request: Request) -> dt.tzinfo:
    """The zone that the caller gave. If there is none, the caller is asked for it, and UTC stands in."""
    if request.zone is None:
        request.report.ask(
            "timezone",
            f"The times in {listing(names)} of {table.source} have {problem}. Give {request.option('timezone')} the "
            "zone that they are written in: 'UTC', an IANA name such as 'Europe/Berlin', or a fixed offset such as "
            f"'+10:00' if they ignore summer time.{request.own_flag_hint('timezone')}",
        )
        return dt.UTC
    if request.is_assumed and not says(" ".join(names), "local"):
        request.report.warn(
            f"{listing(names)} has {problem}, and is assumed to be in the site's, {request.zone}. Solar exports often "
            f"keep UTC or standard time: give {request.own_option('timezone')} the zone of the stamps."
        )
    elif request.subject == "sessions" and str(request.zone) != "UTC" and not says(" ".join(names), "local"):
        request.report.note(f"{listing(names)} is read in {request.zone}. It names no zone, and some exports keep UTC.")
    else:
        request.report.note(f"{listing(names)} is read in {request.zone}.")
    return request.zone
