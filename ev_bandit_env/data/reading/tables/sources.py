"""From paths, archives and DataFrames to tables. A file's content, not its name, tells its format."""

import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import TypeAlias

import pandas as pd

from ev_bandit_env.data.reading.common import limits
from ev_bandit_env.data.reading.common.notes import NotFoundError, quoted
from ev_bandit_env.data.reading.common.options import Request
from ev_bandit_env.data.reading.tables.decoding import decode
from ev_bandit_env.data.reading.tables.delimited import read_delimited
from ev_bandit_env.data.reading.tables.green_button import is_green_button, read_green_button
from ev_bandit_env.data.reading.tables.json_tables import read_records
from ev_bandit_env.data.reading.tables.nem12 import is_nem12, read_nem12
from ev_bandit_env.data.reading.tables.table import Table, unique_names
from ev_bandit_env.data.reading.tables.workbook import chosen_sheets, read_workbook
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.files import PathLike
from ev_bandit_env.support.text import printable

Source: TypeAlias = PathLike | pd.DataFrame | pd.Series
Sources: TypeAlias = Source | Iterable[Source]

_TEXT_SUFFIXES = {"", ".csv", ".tsv", ".tab", ".txt", ".dat", ".json", ".jsonl", ".ndjson", ".xml", ".nem12"}
_TABLE_SUFFIXES = {*_TEXT_SUFFIXES, ".xlsx", ".gz", ".zip"}
# Formats are told by their first bytes.
_GZIP_START = b"\x1f\x8b"
_ZIP_STARTS = (b"PK\x03\x04", b"PK\x05\x06")  # the second is that of an empty archive
_TAR_MARKS = (b"ustar\0", b"ustar ")
_TAR_MARK_OFFSET = 257
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    b"%PDF": "a PDF",
    b"PAR1": "a Parquet file",
    b"BZh9": "a bzip2 archive",
    b"\xfd7zXZ": "an xz archive",
    b"7z\xbc\xaf": "a 7z archive",
}
_JSON = re.compile(r'\s*(//[^\n]*\n\s*)?(\{|\[\s*([\[\]{"]|\Z))')
_BROKEN_ARCHIVE = (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error)
_HEAD_BYTES = 8192  # of a member with an unknown ending, by which it is told
_DATED_LINE = re.compile(r"\d[-/.]\d\d?[-/.]\d.{0,30}[,;\t]")
_FEW_LINES = 5
_CHUNK_BYTES = 2**20


def load(sources: Sources, request: Request) -> list[Table]:
    """Every table in `sources`, in order."""
    is_one_source = isinstance(sources, str | bytes | dict | io.IOBase | pd.DataFrame | pd.Series)
    items = list(sources) if isinstance(sources, Iterable) and not is_one_source else [sources]
    if not items:
        raise InputError("No file was given. Give a path, a list of paths or a DataFrame.")
    loader = _Loader(request)
    tables = [table for item in items for table in loader.source(item)]
    wants_other_sheet = str(request.sheet) not in ("None", "0")  # A file with no sheets is its own sheet 0.
    if wants_other_sheet and not any(table.sheet for table in tables):
        raise InputError(f"{tables[0].source} has no sheets to choose from. Leave out {request.option('sheet')}.")
    return tables


class _Loader:
    """Unwraps the sources of one call within one budget. `depth` counts the archives around some content."""

    def __init__(self, request: Request) -> None:
        self.request = request
        self.budget = limits.Budget()

    def source(self, source: object) -> list[Table]:
        if isinstance(source, pd.DataFrame | pd.Series):
            return [_from_frame(pd.DataFrame(source))]
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"Give a path, a list of paths or a DataFrame, not {type(source).__name__}.")
        name = printable(os.fspath(source))
        return self.content(name, _read_file(name, Path(source)), depth=0)

    def content(self, name: str, content: bytes, depth: int) -> list[Table]:
        if content.startswith(_GZIP_START):
            _check_depth(name, depth)
            return self.content(name, self.gunzip(name, content), depth + 1)
        if content.startswith(_ZIP_STARTS):
            return self.archive(name, content, depth)
        for start, what in _OTHER_FORMATS.items():
            if content.startswith(start):
                raise InputError(f"{name} is {what}, which is not read. Export it as CSV, JSON or xlsx.")
        if content.startswith(_TAR_MARKS, _TAR_MARK_OFFSET):
            raise InputError(f"{name} is a tar archive, which is not read. Unpack it, or pack it as zip.")
        return self.text(name, decode(name, content, self.request))

    def text(self, name: str, text: str) -> list[Table]:
        if not text or text.isspace():
            raise NotFoundError(f"{name} is empty. Export it again.")
        if is_green_button(text) or is_nem12(text):
            return self.meter_file(name, text)
        if re.match(r"\s*<(\?xml|!doctype|html|\w+ xmlns)", text, re.IGNORECASE):
            raise NotFoundError(
                f"{name} is a web page, or XML other than Green Button, which is not read. "
                "Export it as CSV, JSON or xlsx."
            )
        if not _JSON.match(text):
            return [read_delimited(name, text, self.budget)]
        tables = read_records(name, text, self.request, self.budget)
        keys = chosen_sheets(name, [table.sheet for table in tables], self.request)
        if len(tables) == 1:
            return [replace(tables[0], container="")]
        return [table for table in tables if table.sheet in keys]

    def meter_file(self, name: str, text: str) -> list[Table]:
        if self.request.subject not in ("load", "solar"):
            raise NotFoundError(
                f"{name} holds a meter's readings, and no {self.request.subject}. Give it as a load or as solar."
            )
        if is_green_button(text):
            return read_green_button(name, text, self.request.report, self.budget)
        return read_nem12(name, text, self.request, self.budget)

    def gunzip(self, name: str, content: bytes) -> bytes:
        chunks = []
        try:
            with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
                while chunk := file.read(_CHUNK_BYTES):
                    self.budget.spend(name, unpacked=len(chunk))
                    chunks.append(chunk)
        except (OSError, EOFError, zlib.error) as error:
            raise _damaged(name, error) from error
        return b"".join(chunks)

    def archive(self, name: str, content: bytes, depth: int) -> list[Table]:
        try:
            archive = zipfile.ZipFile(io.BytesIO(content))
        except _BROKEN_ARCHIVE as error:
            raise _damaged(name, error) from error
        members = archive.infolist()
        self.budget.spend(name, members=len(members), unpacked=sum(member.file_size for member in members))
        if any(member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for member in members):
            raise InputError(f"{name} is packed by a method other than deflate. Unpack it, or pack it as a plain zip.")
        if "xl/workbook.xml" in archive.namelist():
            for member in members:  # Proves the declared sizes, which openpyxl takes on trust.
                _unzip(name, archive, member)
            return read_workbook(name, content, self.request, self.budget)
        _check_depth(name, depth)
        tables = list(self.members(name, archive, depth + 1))
        if not tables:
            raise NotFoundError(f"{name} holds no CSV, JSON or xlsx file with rows of data.")
        return tables

    def members(self, name: str, archive: zipfile.ZipFile, depth: int) -> Iterator[Table]:
        for member in sorted(archive.infolist(), key=lambda member: member.filename):
            path = PurePosixPath(member.filename)
            if member.is_dir() or path.name.startswith(".") or "__MACOSX" in path.parts:
                continue
            inner = f"{name}/{printable(member.filename)}"
            content = _unzip(inner, archive, member)
            head = content[:_HEAD_BYTES].decode("utf-8-sig", errors="replace")
            if path.suffix.lower() not in _TABLE_SUFFIXES and not (is_nem12(head) or is_green_button(head)):
                may_hold_data = "\0" not in head and len(_DATED_LINE.findall(head)) > _FEW_LINES
                fix = " If it holds data, give it one of those endings." if may_hold_data else ""
                self.request.report.tell(f"Skipped {inner}, which is not CSV, JSON or xlsx.{fix}", warn=may_hold_data)
                continue
            try:
                tables = self.content(inner, content, depth)
            except NotFoundError:
                self.request.report.note(f"Skipped {inner}, which holds no table.")
            else:
                yield from (replace(table, container=table.container or name) for table in tables)


def _read_file(name: str, path: Path) -> bytes:
    try:
        with path.expanduser().open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size > limits.MAX_FILE_BYTES:
                content = b""  # It is refused below, unread.
            else:
                expected = size or limits.MAX_FILE_BYTES  # A pipe has no size.
                content = file.read(expected + 1)
    except IsADirectoryError as error:
        raise InputError(f"{name} is a folder. Give the files in it.") from error
    except (OSError, ValueError, RuntimeError) as error:
        raise InputError(f"Cannot read {name}: {getattr(error, 'strerror', error)}. Check the path.") from error
    if max(size, len(content)) > limits.MAX_FILE_BYTES:
        raise limits.too_large(name, f"{limits.MAX_FILE_BYTES >> 20} MiB for a file")
    return content


def _unzip(name: str, archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """No more than the size that the member declares, which is what the budget was charged."""
    try:
        with archive.open(member) as file:
            return file.read(member.file_size)
    except _BROKEN_ARCHIVE as error:
        raise _damaged(name, error) from error


def _damaged(name: str, error: Exception) -> InputError:
    return InputError(f"Cannot unpack {name}: it is damaged or encrypted ({quoted(error)}). Fetch or pack it again.")


def _check_depth(name: str, depth: int) -> None:
    if depth >= limits.MAX_ARCHIVE_DEPTH:
        raise InputError(f"{name} is nested past the limit of {limits.MAX_ARCHIVE_DEPTH} archives. Unpack it first.")


def _from_frame(frame: pd.DataFrame) -> Table:
    """A named or dated index counts as columns, and the zone of tz-aware columns as the table's own."""
    if any(frame.index.names) or not pd.api.types.is_integer_dtype(frame.index):
        frame = frame.reset_index(names=[name or "time" for name in frame.index.names], allow_duplicates=True)
    if frame.empty:
        raise NotFoundError("The DataFrame has no rows of data.")
    limits.check_columns("The DataFrame", frame.shape[1])
    names = unique_names(_one_level(name) for name in frame.columns)
    columns = {name: _plain(frame.iloc[:, position]) for position, name in enumerate(names)}
    # The zone is told as a title would tell it, unless a column has times with no zone, which that would apply to.
    zones = {f"timezone: {dtype.tz}" for dtype in frame.dtypes if isinstance(dtype, pd.DatetimeTZDtype)}
    has_naive_times = any(pd.api.types.is_datetime64_dtype(dtype) for dtype in frame.dtypes)
    preamble = [] if has_naive_times else sorted(zones)
    return Table("The DataFrame", pd.DataFrame(columns, dtype=object), preamble)


def _one_level(name: object) -> object:
    """A column's name, with the levels of a MultiIndex joined."""
    return " ".join(map(str, name)) if isinstance(name, tuple) else name


def _plain(column: pd.Series) -> list[object]:
    """A column as a file would hold it: missing values are blank, and lists and the like are text."""
    values = column.astype(object).where(column.notna(), "")
    return [value if pd.api.types.is_scalar(value) else str(value) for value in values]
