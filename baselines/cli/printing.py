"""Results go to standard output, and remarks to standard error. Text from a user's file is never read as markup.

Printing cannot fail a command, which may still have files to write. What the console cannot encode is spelt in ASCII,
and output that nobody takes is dropped, which `main` reports when the command has ended.
"""

import codecs
import math
import os
import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

_SPELL = "ev-bandit-spell"
_SPELLINGS = {"±": "+/-", "€": "EUR", "£": "GBP", "¥": "JPY"}
_failures: list[Exception] = []
_warnings: list[str] = []


def _spell(error: Any) -> tuple[str, int]:
    return "".join(_SPELLINGS.get(c) or ascii(c)[1:-1] for c in error.object[error.start : error.end]), error.end


codecs.register_error(_SPELL, _spell)


@contextmanager
def safe_console() -> Iterator[list[Exception]]:
    """Let anyone print anything within the block. Yield the list of the failures to write to standard output."""
    streams: list[Any] = [stream for stream in (sys.stdout, sys.stderr) if hasattr(stream, "reconfigure")]
    before = [stream.errors for stream in streams]
    _failures.clear()
    _warnings.clear()
    for stream in streams:
        stream.reconfigure(errors=_SPELL)
    try:
        yield _failures
    finally:
        for stream, errors in zip(streams, before, strict=True):
            with suppress(OSError, ValueError):
                stream.reconfigure(errors=errors)


def _encodable(text: str, stream: Any) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, _SPELL).decode(encoding)


def _write(text: str, stream: Any) -> None:
    try:
        print(_encodable(text, stream), end="", file=stream, flush=True)
    except (OSError, ValueError) as error:
        if stream is sys.stdout:
            _failures.append(error)
        with suppress(OSError, ValueError):  # or Python would fail on the unwritten rest as it exits
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _plain(text: object, stream: Any) -> str:
    from ev_bandit_env.support.text import printable

    return _encodable(printable(text), stream)


def say(*remarks: object) -> None:
    _write("".join(_plain(remark, sys.stderr) + "\n" for remark in remarks), sys.stderr)


def warn(message: object) -> None:
    _warnings.append(str(message))
    say(f"Warning: {message}")


def say_notes(notes: Iterable[str]) -> None:
    """Those that this command has not already shown as warnings."""
    say(*(note for note in notes if not any(warning.startswith(note) for warning in _warnings)))


def show(*lines: object) -> None:
    _write("".join(_plain(line, sys.stdout) + "\n" for line in lines), sys.stdout)


def deliver(text: str, path: Path | None) -> None:
    """Write a file, or print if the path is `-`."""
    from ev_bandit_env.support.files import write_text

    if str(path) == "-":
        _write(text, sys.stdout)
    elif path is not None:
        write_text(path, text)


def show_table(headers: Sequence[str], rows: Iterable[Sequence[str]], labels: int = 1) -> None:
    """The first `labels` columns are text. A table is never squeezed to the terminal, as that would cut its numbers."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, padding=(0, 1, 0, 0), pad_edge=False, show_edge=False)
    for place, header in enumerate(headers):
        table.add_column(Text(_plain(header, sys.stdout)), justify="left" if place < labels else "right")
    for row in rows:
        table.add_row(*(Text(_plain(cell, sys.stdout)) for cell in row))
    console = Console(width=10_000)
    with console.capture() as drawn:
        console.print(table)
    _write(drawn.get(), sys.stdout)


def number(value: Any, spec: str) -> str:
    """A dash for what is undefined, and no minus sign on a zero."""
    return format(value, "z" + spec) if isinstance(value, int | float) and not math.isnan(value) else "-"


def interval(mean: float, ci95: float, spec: str) -> str:
    return number(mean, spec) + ("" if math.isnan(ci95) else f" ±{number(ci95, spec)}")


def spec_for(values: Iterable[float]) -> str:
    """Decimals that suit the largest of these."""
    largest = max((abs(value) for value in values), default=0)
    return ",.0f" if largest >= 10_000 else ",.1f" if largest >= 100 else ",.2f" if largest >= 10 else ",.3f"
