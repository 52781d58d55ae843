"""Solving for the hindsight optimum on a spare core, while the policies run. HiGHS releases the GIL."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

from baselines.site.accounting.schedules import Entries
from baselines.site.references.hindsight import Advance, Hindsight, finished, first_try, has_quick_pieces, hindsight
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.threads import usable_cores


@contextmanager
def head_start(span: Span, entries: Entries, advance: Advance) -> Iterator[Callable[[], Hindsight]]:
    """Yield a function that gives `hindsight`. Its first try may be under way already.

    An error or Ctrl-C in the block must wait for the piece at hand, so only quick pieces are begun.
    """
    if usable_cores() == 1 or not has_quick_pieces(span):
        yield lambda: hindsight(span, entries, advance)
        return
    has_ended = Event()

    def after_a_piece(share: float) -> None:
        if has_ended.is_set():
            raise CancelledError
        advance(share)

    with ThreadPoolExecutor(1) as pool:
        try:
            trying = pool.submit(first_try, span, entries, after_a_piece)
            yield lambda: finished(span, entries, trying.result())
        finally:
            has_ended.set()
