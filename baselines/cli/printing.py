"""Results go to standard output, and remarks to standard error. Text from a user's file is never read as markup."""

import math
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any


def say(*remarks: object) -> None:
    from ev_bandit_env.support.text import printable

    for remark in remarks:
        print(printable(remark), file=sys.stderr)


def show(*lines: object) -> None:
    from ev_bandit_env.support.text import printable

    for line in lines:
        print(printable(line))


def deliver(text: str, path: Path | None) -> None:
    """Write a file, or print if the path is `-`."""
    from ev_bandit_env.support.files import write_text

    if str(path) == "-":
        print(text, end="")
    elif path is not None:
        write_text(path, text)


def show_table(headers: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> None:
    """The first `labels` columns are text. A table is never squeezed to the terminal, as that would cut its numbers."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from ev_bandit_env.support.text import printable

    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), pad_edge=False, show_edge=False)
    for place, header in enumerate(headers):
        table.add_column(Text(printable(header)), justify="left" if place < labels else "right")
    for row in rows:
        table.add_row(*(Text(printable(cell)) for cell in row))
    Console(width=10_000).print(table)


def number(value: Any, spec: str) -> str:
    """A dash for what is undefined, and no minus sign on a zero."""
    return format(value, "z" + spec) if isinstance(value, int | float) and not math.isnan(value) else "-"


def interval(mean: float, ci95: float, spec: str) -> str:
    return number(mean, spec) + ("" if math.isnan(ci95) else f" ±{number(ci95, spec)}")


def spec_for(values: Iterable[float]) -> str:
    """Decimals that suit the largest of these."""
    largest = max((abs(value) for value in values), default=0)
    return ",.0f" if largest >= 10_000 else ",.1f" if largest >= 100 else ",.2f" if largest >= 10 else ",.3f"
