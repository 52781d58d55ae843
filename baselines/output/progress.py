"""Progress bars, on standard error and only where that is a terminal or a notebook."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from ev_bandit_env.support.text import printable

Advance = Callable[[str, float], None]


@contextmanager
def progress_bar(total: float, shown: bool) -> Iterator[Advance]:
    """Yield a function of (what is being done, how much more is finished)."""
    console = Console(stderr=True)
    if not (shown and (console.is_terminal or console.is_jupyter)):
        yield lambda label, amount: None
        return
    columns = TextColumn("{task.description:<24}", markup=False), BarColumn(), TaskProgressColumn(), TimeElapsedColumn()
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("", total=total)
        yield lambda label, amount: bar.update(task, description=printable(label), advance=amount)
