"""Solving for the hindsight optimum on a spare core, while the policies run. HiGHS releases the GIL."""

from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

from baselines.site.hindsight import Advance, Hindsight, first_try, has_quick_pieces
from baselines.site.schedules import Entries
from ev_bandit_env.site.span import Span
from ev_bandit_env.support.threads import usable_cores


@contextmanager
def head_start(span: Span, entries: Entries, advance: Advance) -> Iterator[Callable[[], Hindsight] | None]:
    """Yield a function that waits for `first_try`, or None if that is not begun.

    An error or Ctrl-C in the block must wait for the piece at hand, so only quick pieces are begun.
    """
    if usable_cores() == 1 or not has_quick_pieces(span):
        yield None
        return
    has_ended = Event()

    def after_a_piece(share: float) -> None:
        if has_ended.is_set():
            raise CancelledError
        advance(share)

    with ThreadPoolExecutor(1) as pool:
        try:
            yield pool.submit(first_try, span, entries, after_a_piece).result
        finally:
            has_ended.set()
