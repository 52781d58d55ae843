"""Writing tables and figures, whole or not at all."""

import json
import math
from abc import ABC, abstractmethod
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.files import PathLike, check_writable, replacing, write_text
from ev_bandit_env.support.text import csv_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FIGURE_SUFFIXES = (".png", ".svg", ".pdf", ".jpg")
FIGURE_DPI = 110  # sharp enough on a screen, and small enough to keep in the docs


def csv_of(table: pd.DataFrame) -> str:
    """The table as CSV, with no index, and with text that a spreadsheet will not take for a formula."""
    text = {name: table[name].map(csv_text) for name in table.select_dtypes(exclude="number")}
    return table.assign(**text).to_csv(index=False, lineterminator="\n")


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    write_text(path, csv_of(table))


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows of plain values, with None for what is undefined."""
    flat = table.reset_index()
    if "month" in table.index.names:
        flat = flat.astype({"month": str})
    plain = flat.astype(object).where(flat.notna(), None)
    return list(plain.to_dict("records"))


def nan_as_none(values: dict[str, float]) -> dict[str, float | None]:
    return {key: None if math.isnan(value) else value for key, value in values.items()}


class Exported(ABC):
    """A result that has `to_dict` and `flat`."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...

    @abstractmethod
    def flat(self) -> pd.DataFrame: ...

    def to_json(self, path: PathLike | None = None) -> str:
        """What `to_dict` gives, as JSON text.

        Args:
            path: A file to write the text to as well.
        """
        return written(json.dumps(self.to_dict(), indent=1) + "\n", path)

    def to_csv(self, path: PathLike | None = None) -> str:
        """What `flat` gives, as CSV text.

        Args:
            path: A file to write the text to as well.
        """
        return written(csv_of(self.flat()), path)


def written(text: str, path: PathLike | None) -> str:
    """The text, after writing it to `path` if there is one."""
    if path is not None:
        write_text(path, text)
    return text


def check_figure_path(path: PathLike) -> None:
    check_writable(path)
    if Path(path).suffix.lower() not in FIGURE_SUFFIXES:
        raise InputError(f"Cannot tell the picture format of {path}. End its name in {', '.join(FIGURE_SUFFIXES)}.")


def write_figure(figure: "Figure", path: PathLike) -> None:
    check_figure_path(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=FIGURE_DPI)
