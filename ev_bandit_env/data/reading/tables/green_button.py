"""Green Button, the XML in which North American utilities give out meter data.

It is an Atom feed, whose entries link to each other. An IntervalBlock of readings belongs to a MeterReading. That
belongs to a UsagePoint, which is a meter, and has a ReadingType, whose codes say what the readings measure.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

import numpy as np
from defusedxml import DefusedXmlException, ElementTree

from ev_bandit_env.data.reading.common.limits import Budget
from ev_bandit_env.data.reading.common.notes import Report, quoted
from ev_bandit_env.data.reading.spelling.dates import HOUR
from ev_bandit_env.data.reading.tables.channels import channel_table
from ev_bandit_env.data.reading.tables.table import Channel, Flow, Table, unique_names
from ev_bandit_env.support.errors import InputError

# The codes of a ReadingType. None stands for one that is left out.
_UNITS = {72: "kWh", 38: "kW", None: ""}  # the file counts in Wh and W
_FLOWS: dict[int | None, Flow] = {None: "import", 0: "import", 1: "import", 4: "net", 19: "export"}
_ELECTRICITY = (None, 0, 1, 2)  # commodities
_EXTREMES = (8, 9)  # qualifiers: an interval's maximum and minimum
_RUNNING_TOTALS = (1, 2, 3, 9)  # ways to accumulate
_ESTIMATED = ("8", "9", "10", "12")  # qualities: estimated in two ways, questionable and projected
_KILO = 3  # as a power of ten
_LARGEST_POWER_OF_TEN = 12
_WHOLE = re.compile(r"([-+]?[0-9]{1,11})(\.0*)?")
_DEEPEST_LINK = 32  # steps of a link's path


@dataclass(eq=False)
class _Entry:
    """One resource in the feed, with the links of the entry that holds it."""

    content: Element
    title: str
    paths: list[str]  # its own, and that of the list that it is in
    related: list[str]


class _ReadingType(NamedTuple):
    uom: int | None
    power_of_ten: int
    flow: Flow
    is_running_total: bool
    seconds: int  # in an interval; 0 if that is not stated
    time_of_use: int | None  # the register, where a meter has several


class _Reading(NamedTuple):
    start: int  # Unix time
    seconds: int
    value: str
    is_estimated: bool


def is_green_button(text: str) -> bool:
    return re.match(r"\s*<", text) is not None and ("IntervalBlock" in text or "naesb.org/espi" in text)


def read_green_button(source: str, text: str, report: Report, budget: Budget) -> list[Table]:
    """A table for each kind of reading of each meter."""
    budget.spend(source, cells=text.count("<"))
    try:
        meters = _meters(ElementTree.fromstring(text.lstrip(), forbid_dtd=True))
    except DefusedXmlException:
        raise InputError(f"{source} declares a document type, which Green Button does not. Remove that.") from None
    except (ParseError, ValueError) as error:
        raise InputError(f"{source} is not valid Green Button XML: {error}. Download it again.") from None
    if not meters:
        raise InputError(f"{source} holds no interval readings. Download the usage by the hour or finer.")
    names = unique_names((point and point.title) or "meter" for point in meters)
    named_meters = zip(names, meters.values(), strict=True)
    return [table for name, kinds in named_meters for table in _tables(source, name, kinds, report)]


def _meters(feed: Element) -> dict[_Entry | None, dict[_ReadingType, list[_Reading]]]:
    """The readings, by their usage point and their type."""
    points = _entries(feed, "UsagePoint")
    types = _entries(feed, "ReadingType")
    point_at = _by_link(points)
    type_at = {path: entry for entry in types for path in entry.paths[:1]}
    type_of = {path: entry for entry in types for path in entry.related}  # a link may be held by either end
    meter_reading_at = _by_link(_entries(feed, "MeterReading"))
    meters: dict[_Entry | None, dict[_ReadingType, list[_Reading]]] = defaultdict(lambda: defaultdict(list))
    for block in _entries(feed, "IntervalBlock"):
        parent = _owner(block, meter_reading_at) or block
        point = _owner(parent, point_at) or _only(points, "UsagePoint")
        linked = next((type_at[path] for path in parent.related if path in type_at), None)
        linked = linked or next((type_of[path] for path in parent.paths[:1] if path in type_of), None)
        kind = _reading_type(linked or _only(types, "ReadingType"), point)
        readings = list(_readings(block.content, kind.seconds))
        if readings:
            shortest = min(reading.seconds for reading in readings)
            meters[point][kind._replace(seconds=shortest)] += readings
    return meters


def _entries(feed: Element, tag: str) -> list[_Entry]:
    found = []
    for entry in feed.findall("{*}entry") or [feed]:
        links = defaultdict(list)
        for link in entry.findall("{*}link"):
            links[link.get("rel")].append(link.get("href", "").rstrip("/"))
        paths = links["self"] + links["up"]
        title = entry.findtext("{*}title", "").strip() or "".join(paths[:1]).rpartition("/")[2]
        found += [_Entry(content, title, paths, links["related"]) for content in entry.iterfind(f".//{{*}}{tag}")]
    return found


def _by_link(entries: list[_Entry]) -> dict[str, _Entry]:
    return {path: entry for entry in entries for path in [*entry.related, *entry.paths[:1]]}


def _owner(entry: _Entry, owner_at: dict[str, _Entry]) -> _Entry | None:
    """The entry that links to this one, or under whose path it lies."""
    for path in entry.paths:
        for steps_up in range(_DEEPEST_LINK):
            above = path.rsplit("/", steps_up)[0]
            if above in owner_at:
                return owner_at[above]
    return None


def _only(entries: list[_Entry], tag: str) -> _Entry | None:
    """A feed with one such entry needs no link to it."""
    if len(entries) > 1:
        raise ValueError(f"it has several entries of {tag}, and no link says which one its readings belong to")
    return entries[0] if entries else None


def _whole(element: Element, *tags: str) -> int | None:
    """The whole number at a path of tags, or None if there is none."""
    text = element.findtext("/".join(f"{{*}}{tag}" for tag in tags), "").strip()
    match = _WHOLE.fullmatch(text)
    if text and not match:
        raise ValueError(f"its {tags[-1]} {quoted(text)} is not a whole number of up to 11 digits")
    return int(match[1]) if match else None


def _reading_type(entry: _Entry | None, point: _Entry | None) -> _ReadingType:
    codes = entry.content if entry else Element("ReadingType")
    uom = _whole(codes, "uom")
    power_of_ten = _whole(codes, "powerOfTenMultiplier") or 0
    if abs(power_of_ten) > _LARGEST_POWER_OF_TEN:
        raise ValueError(f"its powerOfTenMultiplier is {power_of_ten}")
    is_other_service = point is not None and bool(_whole(point.content, "ServiceCategory", "kind"))
    is_electric = uom in _UNITS and _whole(codes, "commodity") in _ELECTRICITY and not is_other_service
    is_usable = is_electric and _whole(codes, "dataQualifier") not in _EXTREMES
    return _ReadingType(
        uom=uom,
        power_of_ten=power_of_ten,
        flow=_FLOWS.get(_whole(codes, "flowDirection"), "other") if is_usable else "other",
        is_running_total=_whole(codes, "accumulationBehaviour") in _RUNNING_TOTALS,
        seconds=_whole(codes, "intervalLength") or 0,
        time_of_use=_whole(codes, "tou"),
    )


def _readings(block: Element, usual_seconds: int) -> Iterator[_Reading]:
    """A reading that states no time follows the one before it."""
    next_start = _whole(block, "interval", "start")
    for reading in block.iterfind("{*}IntervalReading"):
        start = _whole(reading, "timePeriod", "start") or next_start
        seconds = _whole(reading, "timePeriod", "duration") or usual_seconds
        if start is None or seconds <= 0:
            raise ValueError("a reading has no start or no duration")
        quality = reading.findtext("{*}ReadingQuality/{*}quality", "").strip()
        yield _Reading(start, seconds, reading.findtext("{*}value", "").strip(), quality in _ESTIMATED)
        next_start = start + seconds


def _tables(source: str, meter: str, kinds: dict[_ReadingType, list[_Reading]], report: Report) -> Iterator[Table]:
    """One flow may be given twice over, as by the day and by the hour. At each time, only the finest keeps its flow."""
    names = unique_names(map(_name, kinds))
    for name, (kind, readings) in zip(names, kinds.items(), strict=True):
        better = [other for other in kinds if other.flow == kind.flow != "other" and _rank(other) < _rank(kind)]
        covered = _covered_shares(readings, [reading for other in better for reading in kinds[other]])
        is_alike = all(other.uom == kind.uom for other in better) and kind.seconds <= HOUR
        is_alike &= not any(other.is_running_total for other in [kind, *better])
        if not better or (is_alike and not covered.any()):
            yield _table(source, meter, name, kind, readings)
            continue
        yield _table(source, meter, name, kind._replace(flow="other"), readings)
        alone = [reading for reading, share in zip(readings, covered, strict=True) if is_alike and share == 0]
        if alone:
            yield _table(source, meter, f"{name}, where none is finer", kind, alone)
        if (covered == 0).sum() > len(alone):
            report.warn(f"{quoted(name)} of {source} gives way to a finer channel, which lacks some of its times.")


def _covered_shares(readings: list[_Reading], others: list[_Reading]) -> np.ndarray:
    """[reading]: for how much of its time there is one of the others."""
    spans = np.array(sorted((other.start, other.start + other.seconds) for other in others) or [(0, 0)])
    edges = np.maximum.accumulate(spans.ravel())
    covered_seconds = np.diff(edges)
    covered_seconds[1::2] = 0  # from one span's end to the next one's start
    seconds_so_far = np.append(0, np.cumsum(covered_seconds))
    starts, lengths = np.array([(reading.start, reading.seconds) for reading in readings]).T
    return (np.interp(starts + lengths, edges, seconds_so_far) - np.interp(starts, edges, seconds_so_far)) / lengths


def _table(source: str, meter: str, name: str, kind: _ReadingType, readings: list[_Reading]) -> Table:
    unit = _UNITS.get(kind.uom, "")
    return channel_table(
        source,
        Channel(meter, name, kind.flow, n_estimated=sum(reading.is_estimated for reading in readings)),
        meter_header="meter id",
        value_header=f"{'reading' if kind.is_running_total else 'value'} {unit}".strip(),
        starts=np.array([reading.start for reading in readings]),
        lengths=np.array([reading.seconds for reading in readings]),
        texts=[reading.value for reading in readings],
        power_of_ten=kind.power_of_ten - _KILO if unit else kind.power_of_ten,
    )


def _rank(kind: _ReadingType) -> tuple[int, bool, bool]:
    """The lowest is best: short intervals, then energy before power, then each interval's own."""
    return kind.seconds, _UNITS.get(kind.uom) != "kWh", kind.is_running_total


def _name(kind: _ReadingType) -> str:
    """Such as 'import kWh 15 min'."""
    minutes = kind.seconds / 60
    return f"{kind.flow} {_UNITS.get(kind.uom, f'uom {kind.uom}')} {minutes:g} min"
