"""Progress on standard error: a bar in a terminal or a notebook, and otherwise a line now and then."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from rich.console import Console

from ev_bandit_env.support.compiled import when_compiling
from ev_bandit_env.support.text import printable

Advance = Callable[[str, float], None]

FIRST_LINE = 15.0  # seconds. The pause between lines then doubles, up to LONGEST_PAUSE.
LONGEST_PAUSE = 600.0
LONG = 60.0  # seconds left, from which the user is told how to shorten the run
COMPILING = "Compiling, which takes up to half a minute. Later runs reuse the result."
_LOOK = 0.5  # seconds between looks at the progress


@contextmanager
def progress_bar(total: float, shown: bool, shorten: str = "", seconds: float | None = None) -> Iterator[Advance]:
    """Yield a function of (what is being done, how much more is finished).

    `shorten` is a sentence on how to make the run shorter, and `seconds` a guess at its length. Both are shown only
    for a long run.
    """
    if not shown:
        yield lambda label, amount: None
        return
    with ExitStack() as stack:
        watch = _Watch(total, shorten, seconds, stack)
        stack.enter_context(when_compiling(lambda: watch.say(COMPILING)))
        thread = threading.Thread(target=watch.run, daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(watch.finished.set)
        yield watch.advance


def duration(seconds: float) -> str:
    for unit, size in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 1.5 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"


class _Watch:
    """It looks on from a thread of its own, so that it speaks even while one step takes minutes."""

    def __init__(self, total: float, shorten: str, seconds: float | None, stack: ExitStack) -> None:
        self._total, self._shorten, self._guess = total or 1, shorten, seconds
        self._label, self._done, self._lock, self.finished = "starting", 0.0, threading.Lock(), threading.Event()
        self._console = console = Console(stderr=True)
        self._draw = _bar(console, total, stack) if console.is_terminal or console.is_jupyter else None
        if seconds is not None and seconds > LONG:
            self.say(f"This will take roughly {duration(seconds)}. {shorten}".strip())
            self._shorten = ""

    def advance(self, label: str, amount: float) -> None:
        with self._lock:
            self._label, self._done = label, self._done + amount

    def say(self, text: str) -> None:
        with suppress(OSError, ValueError, SystemExit):  # Rich exits on a broken pipe
            self._console.print(printable(text), markup=False, highlight=False, emoji=False, soft_wrap=True)

    def run(self) -> None:
        start, due = time.monotonic(), FIRST_LINE
        history: list[tuple[float, float]] = []
        while not self.finished.wait(_LOOK):
            elapsed, done = time.monotonic() - start, self._done
            history.append((elapsed, done))
            left = self._left(*history[(len(history) - 1) // 2], elapsed, done)
            outlook = "" if left is None else f"about {duration(left)} left"
            if self._draw:
                self._draw(printable(self._label), done, outlook)
            if elapsed >= due:
                due += min(due, LONGEST_PAUSE)
                if not self._draw:
                    share = f"{min(done / self._total, 1):.0%} done after {duration(elapsed)}"
                    self.say(f"{self._label}: {share}, {outlook or 'time left not yet known'}.")
                if self._shorten and left is not None and left > LONG:
                    self.say(self._shorten)
                    self._shorten = ""

    def _left(self, then: float, done_then: float, now: float, done: float) -> float | None:
        """At the pace of the later half of the run, which leaves out compiling and work that was found done."""
        rest = max(self._total - done, 0)
        if done > done_then:
            return rest * (now - then) / (done - done_then)
        return None if self._guess is None else self._guess * rest / self._total


def _bar(console: Console, total: float, stack: ExitStack) -> Callable[[str, float, str], None]:
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    label, outlook = TextColumn("{task.description:<24}", markup=False), TextColumn("{task.fields[outlook]}")
    columns = label, BarColumn(), TaskProgressColumn(), TimeElapsedColumn(), outlook
    bar = stack.enter_context(Progress(*columns, console=console, transient=True))
    task = bar.add_task("", total=total, outlook="")
    return lambda label, done, outlook: bar.update(task, description=label, completed=done, outlook=outlook)
