"""A folder of finished runs: one JSON file each, named by the hash of its settings."""

import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ev_bandit_env.support.errors import InputError, check_format, warn_caller
from ev_bandit_env.support.files import PathLike, make_folder, read_json, write_text

FORMAT = 1
_KEY_LENGTH = 32  # hexadecimal digits

Row = dict[str, Any]


class Storable(Protocol):
    @property
    def settings(self) -> dict[str, Any]:
        """Everything that the result depends on, as values that JSON can hold."""

    @property
    def key(self) -> str:
        """Names the file: `key_of(settings)`."""


class Record(NamedTuple):
    """What one file holds."""

    settings: dict[str, Any]
    row: Row


def key_of(settings: dict[str, Any]) -> str:
    text = json.dumps(settings, sort_keys=True)
    return hashlib.sha256(text.encode()).hexdigest()[:_KEY_LENGTH]


class Store:
    """The files `PREFIX-KEY.json` of one kind of run. A row that fails `is_whole` counts as damaged."""

    def __init__(self, folder: PathLike, prefix: str, is_whole: Callable[[Row], bool]) -> None:
        self.folder = Path(folder)
        self._prefix = prefix
        self._is_whole = is_whole

    def prepare(self) -> None:
        """Make the folder, and check that it can be written before any work is done."""
        make_folder(self.folder, self._path("").name)

    def put(self, run: Storable, row: Row) -> None:
        data = {"format": FORMAT, "settings": run.settings, "row": row}
        write_text(self._path(run.key), json.dumps(data, indent=1) + "\n")

    def get(self, run: Storable) -> Row | None:
        """The row, if it was made with exactly this run's settings."""
        path = self._path(run.key)
        record = self._read(path) if path.exists() else None
        if record is None or key_of(record.settings) != key_of(run.settings):
            return None
        return record.row

    def records(self) -> list[Record]:
        """Those of every run of this kind."""
        paths = sorted(self.folder.glob(self._path("*").name))
        return [record for record in map(self._read, paths) if record is not None]

    def _path(self, key: str) -> Path:
        return self.folder / f"{self._prefix}-{key}.json"

    def _read(self, path: Path) -> Record | None:
        """A damaged file is passed over with a warning. One from a newer release is an error, so that it is kept."""
        try:
            data = read_json(path)
        except InputError:
            data = None
        if _names_a_format(data):
            check_format(f"stored result ({path})", data, FORMAT)
            settings = data.get("settings")
            row = data.get("row")
            if isinstance(settings, dict) and isinstance(row, dict) and self._is_whole(row):
                return Record(settings, row)
        warn_caller(f"{path} is damaged, and counts as not yet run.")
        return None


def _names_a_format(data: Any) -> bool:
    return isinstance(data, dict) and type(data.get("format")) is int and data["format"] > 0
