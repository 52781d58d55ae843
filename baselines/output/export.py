"""Writing tables and figures, whole or not at all."""

import json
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


def csv_of(table: pd.DataFrame) -> str:
    text = {name: table[name].map(csv_text) for name in table.select_dtypes(exclude="number")}
    return table.assign(**text).to_csv(index=False, lineterminator="\n")


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    write_text(path, csv_of(table))


def records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows of plain values, with None for what is undefined."""
    flat = table.reset_index().astype({"month": str} if "month" in table.index.names else {})
    return list(flat.astype(object).where(flat.notna(), None).to_dict("records"))


class Exported(ABC):
    """A result that has `to_dict` and `flat`."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]: ...

    @abstractmethod
    def flat(self) -> pd.DataFrame: ...

    def to_json(self, path: PathLike | None = None) -> str:
        """`to_dict` as text, also written to `path` if there is one."""
        return written(json.dumps(self.to_dict(), indent=1) + "\n", path)

    def to_csv(self, path: PathLike | None = None) -> str:
        """`flat` as text, also written to `path` if there is one."""
        return written(csv_of(self.flat()), path)


def written(text: str, path: PathLike | None) -> str:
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
        figure.savefig(scratch, dpi=110)
