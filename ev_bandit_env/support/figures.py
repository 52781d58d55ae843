"""Making Matplotlib figures that need no screen, and that a notebook shows once."""

import io
from typing import Any

from matplotlib.figure import Figure


class _NotebookFigure(Figure):
    """Shows itself as the last value of a cell, even though pyplot never saw it."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=90)
        return picture.getvalue()


def new_figure(
    rows: int = 1, columns: int = 1, size: tuple[float, float] = (7.5, 4), **shared: Any
) -> tuple[Figure, Any]:
    """A figure of `size` inches, and its axes as a flat array. `shared` goes to Matplotlib's `subplots`."""
    figure = _NotebookFigure(figsize=size, layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False, **shared).ravel()
    for axes in panels:
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels
