"""Files are written whole or not at all, and read within a size limit."""

import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ev_bandit_env.support.errors import InputError

PathLike = str | os.PathLike[str]
MAX_JSON_BYTES = 256 * 2**20


def check_writable(path: PathLike) -> Path:
    """Refuse a path that cannot be written, so that a long job can fail before it starts."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"Cannot write {target}: it is a folder. Give a file name.")
    if not target.parent.is_dir():
        raise InputError(f"Cannot write {target}: the folder {target.parent} does not exist. Create it first.")
    if target.exists() and not target.is_file():
        raise InputError(f"Cannot write {target}: it is not a regular file. Give a file name.")
    if not os.access(target.parent, os.W_OK):
        raise InputError(f"Cannot write {target}: the folder {target.parent} is read-only. Choose another.")
    return target


def make_folder(path: PathLike, *names: str) -> Path:
    """Make an output folder, and check that files of these names can be written in it."""
    folder = Path(path)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {folder}: {error.strerror}. Choose another.") from error
    for name in names:
        check_writable(folder / name)
    return folder


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which takes the place of `path` only if the block succeeds."""
    target = check_writable(path).resolve()
    scratch = target.with_name(f".{uuid.uuid4().hex}.partial{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: PathLike, text: str) -> None:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="")


def read_json(path: PathLike) -> Any:
    """Parse a JSON file in UTF-8, -16 or -32, with or without a byte-order mark."""
    try:
        with Path(path).open("rb") as file:
            too_large = os.fstat(file.fileno()).st_size > MAX_JSON_BYTES
            content = b"" if too_large else file.read(MAX_JSON_BYTES)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if too_large:
        raise InputError(f"{path} is larger than the limit of {MAX_JSON_BYTES // 2**20} MiB for a JSON file.")
    try:
        return json.loads(content)
    except UnicodeDecodeError as error:
        raise InputError(f"{path} is not Unicode text. Save it as UTF-8 JSON.") from error
    except (json.JSONDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON: {error}.") from error
    except ValueError as error:
        raise too_many_digits(path) from error


def too_many_digits(source: object) -> InputError:
    """The error for an integer that Python refuses to parse."""
    return InputError(f"{source} holds a number with thousands of digits. Correct that number, or export it again.")
