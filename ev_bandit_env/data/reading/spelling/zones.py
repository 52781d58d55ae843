"""Time zones by name, by offset and by the words that files use for them."""

import datetime as dt
import re
from collections.abc import Iterable
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

from ev_bandit_env.data.reading.common.vocabulary import LONGEST_HEADER, words
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.offsets import fixed_offset

# The hours east of UTC that each abbreviation stands for.
_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "UT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "SAST": 2, "SGT": 8, "HKT": 8, "JST": 9, "KST": 9, "NZST": 12, "NZDT": 13},
    **{"AWST": 8, "ACST": 9.5, "ACDT": 10.5, "AEST": 10, "AEDT": 11, "HST": -10, "AKST": -9, "AKDT": -8},
    **{"PST": -8, "PDT": -7, "MST": -7, "MDT": -6, "CDT": -5, "EST": -5, "EDT": -4},
}
# Abbreviations that several regions share. Only the site's zone can tell which is meant.
_SHARED = ("CST", "IST", "AST")
# The words by which a header or a title names a zone that has summer time.
_REGIONS = {
    "CET": r"\b(ces?t|mes?z)\b|central european",
    "EET": r"\bees?t\b|eastern european",
    "WET": r"\bwet per west\b|western european",
    "Europe/London": r"\bbst\b|\buk time",
    "Australia/Sydney": r"\baedt\b",
    "Pacific/Auckland": r"\bnzdt\b",
    "America/Los_Angeles": r"pacific (prevailing )?time|\b(pt|ppt|pdt)\b",
    "America/Denver": r"mountain (prevailing )?time|\b(mpt|mdt)\b",
    "America/Chicago": r"central (prevailing )?time|\b(cpt|cdt)\b",
    "America/New_York": r"(?<!australian )eastern (prevailing )?time|\b(ept|edt)\b|\bet$",
}
_NAME_OR_OFFSET = re.compile(r"[A-Za-z]+/[A-Za-z_-]+(?:/[A-Za-z_]+)?|(?:UTC|GMT) ?[-+]\d\d?(?::?\d\d)?", re.IGNORECASE)
_OPTION = "timezone= (--timezone)"


def site_zone(name: str | dt.tzinfo | None) -> dt.tzinfo | None:
    """The zone that the caller gave."""
    if name is None or isinstance(name, dt.tzinfo):
        return name
    zone = exact_zone(str(name))
    if zone is None:
        city = str(name).strip().lower().replace(" ", "_")
        near = sorted(full for lower, full in _iana_names().items() if lower.endswith(f"/{city}"))
        hint = f" Did you mean {near[0]!r}?" if near else ""
        raise InputError(
            f"Unknown time zone {name!r:.60}.{hint} Give {_OPTION} an IANA name such as 'America/Los_Angeles', "
            "or a fixed offset such as '+10:00'."
        )
    return zone


@cache
def _iana_names() -> dict[str, str]:
    """Each name in the IANA time zone database, by its lower case."""
    return {name.lower(): name for name in available_timezones() - {"localtime"}}


def exact_zone(text: str) -> dt.tzinfo | None:
    """The zone of an IANA name or of a fixed offset."""
    text = text.strip()
    if text.upper() in ("UTC", "GMT", "Z"):
        return dt.UTC
    offset = fixed_offset(text)
    if offset is not None:
        return offset
    name = _iana_names().get(text.lower())
    return ZoneInfo(name) if name else None


def abbreviations(zone: dt.tzinfo | None) -> dict[str | None, dt.timedelta | None]:
    """What a zone calls its winter and its summer time, with their offsets."""
    if zone is None:
        return {}
    january = dt.datetime(2024, 1, 15, 12, tzinfo=dt.UTC).astimezone(zone)
    july = dt.datetime(2024, 7, 15, 12, tzinfo=dt.UTC).astimezone(zone)
    return {moment.tzname(): moment.utcoffset() for moment in (january, july)}


def standard_time(zone: dt.tzinfo) -> dt.timezone:
    """The offset that a zone keeps in winter."""
    offsets = [offset or dt.timedelta() for offset in abbreviations(zone).values()]
    return dt.timezone(min(offsets))


def label_zone(label: str, site: dt.tzinfo | None) -> dt.tzinfo | None:
    """The zone of a label beside one stamp. There an abbreviation stands for one fixed offset."""
    offset = abbreviations(site).get(label.upper())
    if offset is None and label.upper() in _HOURS:
        offset = dt.timedelta(hours=_HOURS[label.upper()])
    if offset is not None:
        return dt.timezone(offset)
    return exact_zone(label) or zone_in(label)


def zone_in(text: str) -> dt.tzinfo | None:
    """The zone that a header or a title names."""
    text = text[:LONGEST_HEADER]
    for candidate in _NAME_OR_OFFSET.findall(text):
        zone = exact_zone(candidate)
        if zone is not None:
            return zone
    for name, pattern in _REGIONS.items():
        if re.search(pattern, words(text)):
            return ZoneInfo(name)
    if re.search(r"(utc|gmt)\b|\b(utc|gmt)", words(text)):
        return dt.UTC
    label = standard_label(text)
    return dt.timezone(dt.timedelta(hours=_HOURS[label])) if label in _HOURS else None


def standard_label(text: str) -> str:
    """The abbreviation of a standard time in a header, such as 'PST', or nothing."""
    for word in words(text).upper().split():
        is_known = word in _HOURS or word in _SHARED
        if is_known and word.endswith("ST") and word != "WEST":
            return word
    return ""


def common_zone(labels: Iterable[str]) -> dt.tzinfo | None:
    """The one zone that all the labels beside a file's stamps belong to: 'MST' and 'MDT' make Mountain Time."""
    names = sorted(set(labels) - {""})
    if len(names) == 1 and names[0].upper() not in _HOURS:
        return exact_zone(names[0]) or zone_in(names[0])
    zone = zone_in(" ".join(names))
    fits = {name.upper() for name in names} <= {*abbreviations(zone), "Z", "GMT"}
    return zone if len(names) == 1 or fits else None
