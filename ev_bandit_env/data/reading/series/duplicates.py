"""Intervals that occur more than once: copies, revisions, or several series in one long table."""

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.columns.lookup import not_saying, saying
from ev_bandit_env.data.reading.columns.unit_names import measure
from ev_bandit_env.data.reading.common import vocabulary
from ev_bandit_env.data.reading.common.notes import NotFoundError, listing, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.common.vocabulary import says
from ev_bandit_env.data.reading.series.sums import offer_of_labels
from ev_bandit_env.data.reading.spelling.dates import DAY
from ev_bandit_env.data.reading.tables.table import Table
from ev_bandit_env.support.errors import InputError

# Clashes in more intervals than both of these are taken for several series, and not for revisions of one.
_FEW_REVISED = 2
_MANY_REVISED = 0.1  # as a share of all intervals
_MOST_REGISTERS = 12


def one_per_interval(rows: pd.DataFrame, tables: list[Table], taken: set[str], request: Request) -> pd.DataFrame:
    """Rows with distinct starts. `rows` says which `table` and `row` each came from; `taken` are the columns read."""
    report = request.report
    # Two channels of a meter that happen to be equal are no copies of each other.
    channels = np.array([f"{table.channel.meter} {table.channel.name}" if table.channel else "" for table in tables])
    are_copies = rows.assign(channel=channels[rows["table"]]).duplicated(["start", "value", "channel"], keep="last")
    rows = report.drop(rows, are_copies, "duplicate")
    clashing = rows[rows.duplicated("start", keep=False)]
    if clashing.empty:
        return rows
    n_clashes = clashing["start"].nunique()
    labels = _telling_labels(clashing, tables, taken)
    share = n_clashes / rows["start"].nunique()
    too_many = n_clashes > _FEW_REVISED and share > _MANY_REVISED
    if labels or share == 1 or too_many:
        raise _several_series(clashing, tables, labels, request)
    report.warn(
        f"Rows disagree on the value of {n_clashes:,} interval(s), the first at {clashing['start'].min()} UTC. "
        "The last row of each is kept."
    )
    return report.drop(rows, rows.duplicated("start", keep="last"), "replaced by a later row")


def check_one_place(tables: list[Table], request: Request) -> None:
    """Warn of a series that is pieced together from several nodes, which shows in no clash of times."""
    places: dict[str, set[str]] = {}
    for table in tables:
        names = saying(table.names, vocabulary.PLACE)
        for name in not_saying(names, f"{vocabulary.ZONE}|{vocabulary.PRICE}"):
            if table.kind(name) == "text":
                places.setdefault(name, set()).update(table.labels(name))
    for name, labels in places.items():
        if len(labels) > 1:
            request.report.warn(
                f"The series joins rows of {listing(sorted(labels))} in {quoted(name)}. "
                f"{request.option('where')} keeps one."
            )
            return


def _telling_labels(clashing: pd.DataFrame, tables: list[Table], taken: set[str]) -> dict[str, list[str]]:
    """The columns that tell clashing rows apart, each with all its values. Text columns if those are enough."""
    pieces = []
    for number, rows in clashing.groupby("table"):
        table = tables[number]
        names = [name for name in table.of_kind("text", "number") if name not in taken]
        pieces.append(pd.DataFrame({name: table.texts(name)[rows["row"]] for name in names}, index=rows.index))
    cells = pd.concat(pieces).fillna("").loc[clashing.index]
    numbers = {name for table in tables for name in table.of_kind("number")}

    # A column that names the series differs within most clashes, and has about as many values as one clash has rows.
    # Registers take turns, so over many clashes it may have some more.
    starts = clashing["start"]
    most_values = max(2 * starts.value_counts().max(), min(_MOST_REGISTERS, starts.nunique() // 2))
    telling = []
    for name in cells:
        if cells[name].nunique() > most_values or (name in numbers and not _is_identifier(cells[name], starts)):
            continue
        differs_in_clash = cells[name].groupby(starts).nunique() > 1
        if differs_in_clash.mean() > 0.5:
            telling.append(name)
    if starts.nunique() == 1:
        telling = not_saying(telling, vocabulary.COUNTER)  # In a single clash, any row number would pass.
    worded = [name for name in telling if not cells[name].str.isdigit().all()]
    if worded and not cells[worded].assign(**{" start": starts}).duplicated().any():
        telling = worded
    return {name: _all_labels(tables, name) for name in telling}


def _is_identifier(cells: pd.Series, starts: pd.Series) -> bool:
    """Whether numbers name series: their header says so, or they are whole and each of them recurs in most clashes."""
    if says(str(cells.name), f"{vocabulary.COUNTER}|{vocabulary.PLACE}"):
        return True
    clashes_of_each = starts.groupby(cells).nunique()
    recur = clashes_of_each.median() > max(_FEW_REVISED, starts.nunique() / 2)
    return bool(recur and cells.str.isdigit().all() and not measure([str(cells.name)]))


def _all_labels(tables: list[Table], name: str) -> list[str]:
    """Those of rows that clash with none count too: a night register may have no export beside it."""
    return sorted({text for table in tables if name in table.names for text in table.texts(name)})


def _several_series(
    clashing: pd.DataFrame, tables: list[Table], labels: dict[str, list[str]], request: Request
) -> InputError:
    """The error for rows that belong to several series, with the option that would keep one."""
    first_start = clashing["start"].min()
    first_clash = clashing[clashing["start"] == first_start]
    involved = [tables[number] for number in first_clash["table"].unique()]
    sources = " and ".join(table.source for table in involved[:3])
    problem = f"There are several values for {first_start} UTC in {sources}"
    if labels:
        choices = "; ".join(f"{quoted(name)} is one of {listing(values, most=12)}" for name, values in labels.items())
        offer = offer_of_labels(labels, request)
        if clashing["length"].min() >= DAY:  # What tells the rows of a day apart may well be their hour.
            offer = f"If a column holds the time of day, name the date and it with {request.option('time_column')}. "
        choose = f"{offer}Otherwise choose" if offer else "Choose"
        return NotFoundError(f"{problem}. {choose} one series with {request.option('where')}: {choices}.")
    if len(involved) > 1:
        if len({table.sheet for table in involved}) > 1:
            return NotFoundError(f"{problem}. Choose a sheet with {request.option('sheet')}.")
        return InputError(f"{problem}. Give the files of one series.")
    return InputError(
        f"{problem}, and no column tells them apart. If the time of day is in another column, name the date and that "
        f"column with {request.option('time_column')}; otherwise keep one series with {request.option('where')}."
    )
