"""Progress on standard error: a bar in a terminal or a notebook, and otherwise a line now and then."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

from rich.console import Console

from ev_bandit_env.support.compiling.kernels import is_compiling, when_compiling
from ev_bandit_env.support.text import printable

Advance = Callable[[str | None, float], None]
_Draw = Callable[[str, float, str], None]  # of the label, the amount done, and the time left in words

FIRST_LINE = 15.0  # seconds. The pause between lines then doubles, up to LONGEST_PAUSE.
LONGEST_PAUSE = 600.0
LONG = 60.0  # seconds left, from which the user is told how to shorten the run
COMPILING = "Compiling, which takes up to a minute. Later runs reuse the result."
_LOOK = 0.5  # seconds between looks at the progress
_SECONDS_IN = {"days": 86400, "hours": 3600, "minutes": 60}
_FEWEST_OF_A_UNIT = 1.5  # this rounds to 2, so that a unit is always plural


@contextmanager
def progress_bar(total: float, shown: bool, shorten: str = "", seconds: float | None = None) -> Iterator[Advance]:
    """Yield a function of (what is being done, how much more is finished). A label of None keeps the one that is shown.

    `shorten` is a sentence on how to make the run shorter, and `seconds` a guess at its length. Both are shown only
    for a long run.
    """
    if not shown:
        yield lambda label, amount: None
        return
    with ExitStack() as stack:
        watch = _Watch(total, shorten, seconds, stack)
        stack.enter_context(when_compiling(watch.announce_compiling))
        thread = threading.Thread(target=watch.run, daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(watch.finished.set)
        yield watch.advance


def duration(seconds: float) -> str:
    """A rough length of time, in the largest unit that suits it."""
    for unit, size in _SECONDS_IN.items():
        if seconds >= _FEWEST_OF_A_UNIT * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{seconds:.0f} s"


def _time_left(seconds: float | None) -> str:
    return "" if seconds is None else f"about {duration(seconds)} left"


class _Sample(NamedTuple):
    elapsed: float  # seconds
    done: float


class _Watch:
    """It looks on from a thread of its own, so that it speaks even while one step takes minutes."""

    def __init__(self, total: float, shorten: str, seconds: float | None, stack: ExitStack) -> None:
        self.finished = threading.Event()
        self._total = total or 1
        self._shorten = shorten  # emptied once it has been said
        self._guessed_seconds = seconds
        self._label = "starting"
        self._done = 0.0
        self._has_announced = False
        self._lock = threading.Lock()
        self._console = Console(stderr=True)
        can_draw = self._console.is_terminal or self._console.is_jupyter
        self._draw = _bar(self._console, total, stack) if can_draw else None
        if seconds is not None and seconds > LONG:
            self.say(f"This will take roughly {duration(seconds)}. {shorten}".strip())
            self._shorten = ""

    def advance(self, label: str | None, amount: float) -> None:
        with self._lock:
            self._label = label or self._label
            self._done += amount

    def say(self, text: str) -> None:
        with suppress(OSError, ValueError, SystemExit):  # Rich exits on a broken pipe
            self._console.print(printable(text), markup=False, highlight=False, emoji=False, soft_wrap=True)

    def announce_compiling(self) -> None:
        with self._lock:
            is_news = not self._has_announced
            self._has_announced = True
        if is_news:
            self.say(COMPILING)

    def run(self) -> None:
        start = time.monotonic()
        next_line_at = FIRST_LINE
        history: list[_Sample] = []
        while not self.finished.wait(_LOOK):
            now = _Sample(time.monotonic() - start, self._done)
            compiling = is_compiling()
            if compiling:  # the pace so far says nothing about the rest
                self.announce_compiling()
                history.clear()
            history.append(now)
            seconds_left = None if compiling else self._seconds_left(history)
            outlook = "compiling" if compiling else _time_left(seconds_left)
            if self._draw:
                self._draw(printable(self._label), now.done, outlook)
            if now.elapsed >= next_line_at:
                next_line_at += min(next_line_at, LONGEST_PAUSE)
                if not self._draw:
                    self._say_progress(now, outlook or "time left not yet known")
                is_stuck = seconds_left is None and now.elapsed - history[0].elapsed > LONG / 2
                if self._shorten and (is_stuck or (seconds_left or 0) > LONG):
                    self.say(self._shorten)
                    self._shorten = ""

    def _say_progress(self, now: _Sample, outlook: str) -> None:
        share = min(now.done / self._total, 1)
        self.say(f"{self._label}: {share:.0%} done after {duration(now.elapsed)}, {outlook}.")

    def _seconds_left(self, history: list[_Sample]) -> float | None:
        """At the pace of the later half of the run, which leaves out compiling and work that was found done."""
        halfway = history[(len(history) - 1) // 2]
        now = history[-1]
        rest = max(self._total - now.done, 0)
        if now.done > halfway.done:
            return rest * (now.elapsed - halfway.elapsed) / (now.done - halfway.done)
        if self._guessed_seconds is None:
            return None
        return self._guessed_seconds * rest / self._total


def _bar(console: Console, total: float, stack: ExitStack) -> _Draw:
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = [
        TextColumn("{task.description:<24}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[outlook]}"),
    ]
    bar = stack.enter_context(Progress(*columns, console=console, transient=True))
    task = bar.add_task("", total=total, outlook="")
    return lambda label, done, outlook: bar.update(task, description=label, completed=done, outlook=outlook)
