"""Fixed offsets from UTC, as people write them."""

import datetime as dt
import re


def fixed_offset(text: str, most_hours: int = 14) -> dt.timezone | None:
    """The zone of "+10:00", "-0700" or "UTC+1". None for other text, or past `most_hours`."""
    offset = re.fullmatch(r"(?:UTC|GMT)? ?([-+])(\d\d?)(?::?([0-5]\d))?", text, re.IGNORECASE)
    if offset is None:
        return None
    minutes = 60 * int(offset[2]) + int(offset[3] or 0)
    return dt.timezone(int(offset[1] + "1") * dt.timedelta(minutes=minutes)) if minutes <= 60 * most_hours else None
