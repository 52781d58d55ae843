"""Writing tables and figures, whole or not at all."""

from pathlib import Path
from typing import TYPE_CHECKING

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


def check_figure_path(path: PathLike) -> None:
    check_writable(path)
    if Path(path).suffix.lower() not in FIGURE_SUFFIXES:
        raise InputError(f"Cannot tell the picture format of {path}. End its name in {', '.join(FIGURE_SUFFIXES)}.")


def write_figure(figure: "Figure", path: PathLike) -> None:
    check_figure_path(path)
    with replacing(path) as scratch:
        figure.savefig(scratch, dpi=110)
