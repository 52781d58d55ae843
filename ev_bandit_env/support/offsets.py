"""Fixed offsets from UTC, as people write them."""

import datetime as dt
import re


def fixed_offset(text: str, most_hours: int = 14) -> dt.timezone | None:
    """The zone of "+10:00", "-0700" or "UTC+1". None for other text, or past `most_hours`."""
    offset = re.fullmatch(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?", text, re.IGNORECASE)
    if offset is None:
        return None
    sign, hours, minutes = offset.groups(default="0")
    size = dt.timedelta(hours=int(hours), minutes=int(minutes))
    if size > dt.timedelta(hours=most_hours):
        return None
    return dt.timezone(-size if sign == "-" else size)
