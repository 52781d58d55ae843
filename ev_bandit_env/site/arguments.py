"""Checking the arguments of `Site`, and reading the files that they name."""

from typing import Any

from ev_bandit_env.data.fitting.inputs import as_series, as_sessions, localised
from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.site.facility import KNOWS, SENSING
from ev_bandit_env.site.file.site_file import READERS, SERIES
from ev_bandit_env.site.records.metered import metered_of
from ev_bandit_env.site.records.slots import SLOT_MINUTES
from ev_bandit_env.site.tariff.rules import Tariff, minute_of_day
from ev_bandit_env.support.errors import InputError, finite_number, not_negative, unknown, whole_number

MAX_SESSIONS = 2_000_000


def checked_settings(site: Any) -> dict[str, Any]:
    """Here and below, `site` is a `Site` under construction, and the answer replaces those of its arguments."""
    if not all(isinstance(text, str) for text in (site.name, site.source, site.timezone, site.currency or "")):
        raise InputError("A site's name, source, timezone and currency must be text, in quotes.")
    if whole_number("slot_minutes", site.slot_minutes, 1) not in SLOT_MINUTES:
        raise InputError(f"slot_minutes must be 5, 10, 15, 30 or 60, not {site.slot_minutes}.")
    if site.cap_hours is not None and finite_number("cap_hours", site.cap_hours) * 60 < site.slot_minutes:
        raise InputError(f"cap_hours must be one slot or more, not {site.cap_hours:g}. Leave it out for no cap.")
    if site.published is not None and minute_of_day(site.published) is None:
        raise InputError(f'prices.published must be a local time such as "13:00", not {site.published!r:.60}.')
    if not isinstance(site.sensing, str) or site.sensing not in SENSING:
        raise unknown("sensing", site.sensing, SENSING)
    penalty = site.sell_price if site.unmet_penalty is None else site.unmet_penalty
    return {
        "slot_minutes": int(site.slot_minutes),
        "sell_price": not_negative("sell_price", site.sell_price),
        "unmet_penalty": not_negative("unmet_penalty", penalty),
        "limit_kw": None if site.limit_kw is None else not_negative("grid.limit_kw", site.limit_kw),
        "limit_amps": None if site.limit_amps is None else not_negative("grid.limit_amps", site.limit_amps),
        "capacity_price": not_negative("grid.capacity_price", site.capacity_price),
        "carbon_price": not_negative("carbon.price", site.carbon_price),
        "tariff": site.tariff if isinstance(site.tariff, Tariff) else Tariff.from_rules(site.tariff),
    }


def read_records(site: Any) -> dict[str, Any]:
    log = as_sessions(site.sessions, site.zone)
    if log is None or len(log) > MAX_SESSIONS:
        raise InputError(f"A site needs a charging log of at most {MAX_SESSIONS:,} sessions. Give it as sessions.")
    found = {"sessions": localised(log, site.zone)}
    found |= {name: as_series(getattr(site, name), READERS[name], site.zone) for name in SERIES}
    found["metered"] = metered_of(site.metered, site.zone)
    if found["prices"] is not None:
        found["currency"] = site.currency or found["prices"].attrs.get("currency")
    return found


def checked_knows(site: Any, report: Report) -> dict[str, Any]:
    if site.knows is None:
        return {"knows": "stated" if site.has_statements else "nothing"}
    if not isinstance(site.knows, str) or site.knows not in KNOWS:
        raise unknown("knows", site.knows, KNOWS)
    if site.knows == "stated" and not site.has_statements:
        report.warn('knows is "stated", but the log holds no driver\'s statement, so policies know nothing.')
    return {}


def readers_notes(site: Any, kind: str) -> list[str]:
    """`kind` is "notes" for all of them, or "warnings"."""
    records = {name: getattr(site, name) for name in READERS} | {"metered": site.metered and site.metered.files}
    return [f"{name}: {note}" for name, data in records.items() for note in getattr(data, "attrs", {}).get(kind, [])]
