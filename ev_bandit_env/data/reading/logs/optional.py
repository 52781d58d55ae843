"""Reading a column that a log can do without."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.support.errors import InputError


@contextmanager
def optional(request: Request, column: str, keyword: str, was_named: bool) -> Iterator[Request]:
    """Yield a request with a report of its own, so that a question about this column does not stop the whole log.

    A fault in the block is noted, and stops the log only if the caller named the column with `keyword`.
    """
    aside = replace(request, report=Report())
    try:
        with aside.report.asking():
            yield aside
    except InputError as error:
        if was_named:
            request.report.ask(keyword, str(error))
        request.report.note(f"{column} is left out. {error}")
