"""Results go to standard output, and remarks to standard error. Text from a user's file is never read as markup.

Printing cannot fail a command, which may still have files to write. What the console cannot encode is spelt in ASCII,
and output that nobody takes is dropped, which `main` reports when the command has ended.
"""

import codecs
import math
import os
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

# Exit statuses.
OUTPUT_LOST = 1
BAD_INPUT = 2
INTERRUPTED = 130  # as a shell reports Ctrl-C

_SPELL = "ev-bandit-spell"  # the name of our handler of encoding errors
_SPELLINGS = {"±": "+/-", "€": "EUR", "£": "GBP", "¥": "JPY"}
_failures: list[Exception] = []
_warnings: list[str] = []


class Column(NamedTuple):
    """How a table shows one column of numbers."""

    header: str
    spec: str  # for `format`


def _spell(error: Any) -> tuple[str, int]:
    """ASCII for the characters that could not be encoded, and the position to go on from."""
    characters = error.object[error.start : error.end]
    spellings = [_SPELLINGS.get(character) or ascii(character).strip("'") for character in characters]
    return "".join(spellings), error.end


codecs.register_error(_SPELL, _spell)


@contextmanager
def safe_console() -> Iterator[list[Exception]]:
    """Let anyone print anything within the block. Yield the list of the failures to write to standard output."""
    streams: list[Any] = [stream for stream in (sys.stdout, sys.stderr) if hasattr(stream, "reconfigure")]
    handlers = [stream.errors for stream in streams]
    _failures.clear()
    _warnings.clear()
    for stream in streams:
        stream.reconfigure(errors=_SPELL)
    try:
        yield _failures
    finally:
        for stream, handler in zip(streams, handlers, strict=True):
            with suppress(OSError, ValueError):
                stream.reconfigure(errors=handler)


def _encodable(text: str, stream: Any) -> str:
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return text.encode(encoding, _SPELL).decode(encoding)


def _write(text: str, stream: Any) -> None:
    try:
        print(_encodable(text, stream), end="", file=stream, flush=True)
    except (OSError, ValueError) as error:
        if stream is sys.stdout:
            _failures.append(error)
        with suppress(OSError, ValueError):
            discard_output(stream)


def discard_output(stream: Any) -> None:
    """Point a broken stream at the null device, or Python would fail on the unwritten rest as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _plain(text: object, stream: Any) -> str:
    from ev_bandit_env.support.text import printable

    return _encodable(printable(text), stream)


def say(*remarks: object) -> None:
    """Print a line for each on standard error."""
    _write("".join(_plain(remark, sys.stderr) + "\n" for remark in remarks), sys.stderr)


def warn(message: object) -> None:
    """Once in a command."""
    if str(message) not in _warnings:
        _warnings.append(str(message))
        say(f"Warning: {message}")


def say_notes(notes: Iterable[str]) -> None:
    """Those that this command has not already shown as warnings."""
    for note in notes:
        if not any(warning.startswith(note) for warning in _warnings):
            say(note)


def show(*lines: object) -> None:
    """Print a line for each on standard output."""
    _write("".join(_plain(line, sys.stdout) + "\n" for line in lines), sys.stdout)


def is_printed(*paths: Path | None) -> bool:
    """Whether one of these is `-`. That output then takes the place of the usual tables."""
    return any(str(path) == "-" for path in paths)


def deliver(text: str, path: Path | None) -> None:
    """Write a file, or print if the path is `-`."""
    from ev_bandit_env.support.files import write_text

    if is_printed(path):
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
        is_label = place < labels
        table.add_column(Text(_plain(header, sys.stdout)), justify="left" if is_label else "right")
    for row in rows:
        table.add_row(*(Text(_plain(cell, sys.stdout)) for cell in row))
    console = Console(width=10_000)
    with console.capture() as drawn:
        console.print(table)
    _write(drawn.get(), sys.stdout)


def number(value: Any, spec: str) -> str:
    """A dash for what is undefined, and no minus sign on a zero."""
    if not isinstance(value, int | float) or math.isnan(value):
        return "-"
    return format(value, "z" + spec)


def headers_of(columns: Mapping[str, Column]) -> list[str]:
    return [column.header for column in columns.values()]


def cells_of(row: Mapping[str, Any], columns: Mapping[str, Column]) -> list[str]:
    """The row's numbers under the keys of `columns`, formatted."""
    return [number(row[key], column.spec) for key, column in columns.items()]


def interval(mean: float, ci95: float, spec: str) -> str:
    if math.isnan(ci95):
        return number(mean, spec)
    return f"{number(mean, spec)} ±{number(ci95, spec)}"


def spec_for(values: Iterable[float]) -> str:
    """Decimals that suit the largest of these."""
    largest = max((abs(value) for value in values), default=0)
    if largest >= 10_000:
        return ",.0f"
    if largest >= 100:
        return ",.1f"
    if largest >= 10:
        return ",.2f"
    return ",.3f"
