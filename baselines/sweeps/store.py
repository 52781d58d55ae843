"""A folder of finished cells: one JSON file each, named by the hash of its settings."""

import hashlib
import json
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, Protocol

from ev_bandit_env.support.errors import InputError, check_format
from ev_bandit_env.support.files import PathLike, make_folder, read_json, write_text

FORMAT = 1

Row = dict[str, Any]


class Storable(Protocol):
    @property
    def settings(self) -> dict[str, Any]:
        """Everything that the result depends on, as values that JSON can hold."""

    @property
    def key(self) -> str:
        """Names the file: `key_of(settings)`."""


def key_of(settings: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:32]


class Store:
    """The files `PREFIX-KEY.json` of one kind of cell. A row that fails `is_whole` counts as damaged."""

    def __init__(self, folder: PathLike, prefix: str, is_whole: Callable[[Row], bool]) -> None:
        self.folder, self._prefix, self._is_whole = Path(folder), prefix, is_whole

    def prepare(self) -> None:
        make_folder(self.folder, self._path("").name)

    def put(self, cell: Storable, row: Row) -> None:
        record = {"format": FORMAT, "settings": cell.settings, "row": row}
        write_text(self._path(cell.key), json.dumps(record, indent=1) + "\n")

    def get(self, cell: Storable) -> Row | None:
        """The row, if it was made with exactly this cell's settings."""
        path = self._path(cell.key)
        record = self._read(path) if path.exists() else None
        return record["row"] if record and key_of(record["settings"]) == key_of(cell.settings) else None

    def records(self) -> list[tuple[dict[str, Any], Row]]:
        """The settings and the row of every cell."""
        records = (self._read(path) for path in sorted(self.folder.glob(self._path("*").name)))
        return [(record["settings"], record["row"]) for record in records if record]

    def _path(self, key: str) -> Path:
        return self.folder / f"{self._prefix}-{key}.json"

    def _read(self, path: Path) -> dict[str, Any] | None:
        """A damaged cell is passed over with a warning. One from a newer release is an error, so that it is kept."""
        try:
            record = read_json(path)
        except InputError:
            record = None
        if isinstance(record, dict) and type(record.get("format")) is int and record["format"] > 0:
            check_format(f"stored result ({path})", record, FORMAT)
            if all(isinstance(record.get(part), dict) for part in ("settings", "row")) and self._is_whole(
                record["row"]
            ):
                return record
        warnings.warn(f"{path} is damaged, and counts as not yet run.", stacklevel=2)
        return None
