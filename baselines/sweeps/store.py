"""A folder of finished cells: one JSON file each, named by the hash of its settings."""

import json
import warnings
from pathlib import Path
from typing import Any

from baselines.sweeps.cells import LABELS, Cell, Row
from ev_bandit_env.support.errors import InputError, check_format
from ev_bandit_env.support.files import PathLike, make_folder, read_json, write_text

FORMAT = 1
_NUMBERS = ["n_chargers", "max_active", "discounted_return", "ci95", "demand_met", "lp_bound", "congestion_bound"]


class Store:
    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)

    def prepare(self) -> None:
        make_folder(self.folder, "cell.json")

    def put(self, cell: Cell, row: Row) -> None:
        record = {"format": FORMAT, "settings": cell.settings, "row": row}
        write_text(self._path(cell.key), json.dumps(record, indent=1) + "\n")

    def get(self, cell: Cell) -> Row | None:
        """The row, if it was made with exactly this cell's settings."""
        path = self._path(cell.key)
        record = _read(path) if path.exists() else None
        return record["row"] if record and record["settings"] == cell.settings else None

    def rows(self) -> list[Row]:
        records = (_read(path) for path in sorted(self.folder.glob("cell-*.json")))
        return [record["row"] for record in records if record]

    def _path(self, key: str) -> Path:
        return self.folder / f"cell-{key}.json"


def _read(path: Path) -> dict[str, Any] | None:
    """A damaged cell is passed over with a warning. One from a newer release is an error, so that it is kept."""
    try:
        record = read_json(path)
    except InputError:
        record = None
    if isinstance(record, dict) and type(record.get("format")) is int and record["format"] > 0:
        check_format(f"sweep cell ({path})", record, FORMAT)
        row = record.get("row")
        labelled = "settings" in record and isinstance(row, dict) and set(LABELS) <= set(row)
        if labelled and all(isinstance(record["row"].get(name), int | float) for name in _NUMBERS):
            return record
    warnings.warn(f"{path} is damaged, and counts as not yet run.", stacklevel=2)
    return None
