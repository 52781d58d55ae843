"""Headers that name one interval of a day: '00:30', '00:00-00:30', 'HE01' or 'kWh_17'."""

import re
from typing import NamedTuple

from ev_bandit_env.data.reading.spelling.dates import is_clock
from ev_bandit_env.data.reading.spelling.shapes import MAX_LENGTH

_TIME = r"[0-9]{1,4}(?:[:.h][0-9]{2}(?::[0-9]{2})?)?(?: ?[ap]m\b)?"
_LABEL = re.compile(
    rf"(?P<before>.*?)(?<![0-9])(?P<time>{_TIME}(?: ?(?:[-\u2013]|to|bis) ?{_TIME})?)"
    r"(?:\*|[abx]\b)?"  # marks the hour that a clock change repeats
    r"(?P<after>\D*)",
    re.IGNORECASE,
)
_COPY_NUMBER = re.compile(r" \([0-9]+\)$")  # tells a repeated header from the first
_BARE_CLOCK = re.compile(r"\b([0-9]{1,2})\.?([0-9]{2})\b")  # 0030 or 00.30


class IntervalLabel(NamedTuple):
    stem: str  # the words around the time, which all the intervals of one series share
    time: str  # a clock time, a range of them, or a number


def interval_label(header: str) -> IntervalLabel | None:
    if len(header) > MAX_LENGTH:
        return None
    match = _LABEL.fullmatch(_COPY_NUMBER.sub("", header)) or _LABEL.fullmatch(header)
    if not match:
        return None
    stem = f"{match['before']} {match['after']}".strip(" _-.")
    if match["time"].isdigit():
        return IntervalLabel(stem, str(int(match["time"])))
    clock = _BARE_CLOCK.sub(r"\1:\2", match["time"])
    return IntervalLabel(stem, clock) if is_clock(clock) else None
