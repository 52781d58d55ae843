"""Which channels of a meter file hold what is wanted: the import for a load, and the export for solar."""

from collections.abc import Iterable

from ev_bandit_env.data.reading.columns.lookup import named
from ev_bandit_env.data.reading.common.notes import MANY_DROPPED, listing
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.tables.channels import CHANNEL
from ev_bandit_env.data.reading.tables.table import Channel, Table
from ev_bandit_env.support.errors import InputError


def wanted_channels(tables: list[Table], chosen_by: Iterable[str], request: Request) -> list[Table]:
    """The tables without a meter's other channels. All stay if the caller has `chosen_by` the column of channels."""
    metered = [table for table in tables if table.channel]
    if metered and any(named(metered[0], name, "where", request) == CHANNEL for name in chosen_by):
        _check_one_flow([table.channel for table in metered if table.channel and len(table)], request)
    elif metered:
        kept = _by_flow([table.channel for table in tables if table.channel], tables[0].source, request)
        tables = [table for table in tables if table.channel is None or table.channel in kept]
    n_estimated = sum(table.channel.n_estimated for table in tables if table.channel)
    if n_estimated:
        request.report.tell(
            f"The file marks {n_estimated:,} value(s) as estimates or substitutes. They are kept.",
            warn=n_estimated > MANY_DROPPED * sum(map(len, tables)),
        )
    return tables


def parts_of_one_connection(tables: list[Table], request: Request) -> dict[str, list[str]]:
    """As for `sum_of`, or empty. In NEM12, each channel of a flow is a part of it, such as a controlled load."""
    channels = [table.channel for table in tables if table.channel and table.channel.days]
    names = sorted({channel.name for channel in channels})
    if len(channels) < len(tables) or len(names) < 2 or len({(own.meter, own.flow) for own in channels}) > 1:
        return {}
    request.report.note(f"The channels {listing(names)} are parts of one connection, and are added.")
    return {CHANNEL: names}


def _check_one_flow(channels: list[Channel], request: Request) -> None:
    exports = {channel.name for channel in channels if channel.flow == "export"}
    others = {channel.name for channel in channels} - exports
    if exports and others:
        raise InputError(
            f"{listing(sorted(exports))} is export, and {listing(sorted(others))} is not, so together they are no "
            f"{request.subject}. Name only channels that flow one way."
        )


def _by_flow(channels: list[Channel], source: str, request: Request) -> set[Channel]:
    flow = "import" if request.subject == "load" else "export"
    kept = {channel for channel in channels if channel.flow == flow}
    if request.subject == "load":
        with_import = {channel.meter for channel in kept}
        kept |= {channel for channel in channels if channel.flow == "net" and channel.meter not in with_import}
    others = [channel for channel in channels if channel not in kept]
    other_names = listing(dict.fromkeys(channel.name for channel in others))
    choosing = f"{request.option('where')} chooses by {CHANNEL!r}."
    if not kept:
        raise InputError(f"{source} has no channel of electricity {flow}ed, only {other_names}. Export one that has.")
    if others:
        request.report.note(f"The channels {other_names} are passed over. {choosing}")
    if request.subject == "solar":
        request.report.warn(f"Solar is read from the export, which lacks whatever the site used itself. {choosing}")
    elif any(channel.flow in ("export", "net") for channel in channels):
        request.report.warn(
            "The meter records export too, so the site's own generation has already lowered this load. Giving that "
            f"generation as solar would count it twice. {choosing}"
        )
    return kept
