"""Cells grouped by shape, so that a pattern is matched once for a shape and not once for a cell."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

MAX_LENGTH = 100  # characters
_ZEROS = str.maketrans("123456789", "000000000")


def shape_of(text: str) -> str:
    """`text` with every digit turned to 0. Text too long for a date or a number has the empty shape."""
    return text.translate(_ZEROS) if len(text) <= MAX_LENGTH else ""


def by_shape(texts: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
    """Each shape among `texts`, with the positions that have it."""
    codes, shapes = pd.factorize(np.array([shape_of(text) for text in texts], dtype=object))
    positions_by_shape = np.argsort(codes, kind="stable")
    group_ends = np.cumsum(np.bincount(codes))
    groups = np.split(positions_by_shape, group_ends[:-1])
    return zip(shapes, groups, strict=False)


def characters(texts: np.ndarray) -> np.ndarray:
    """Texts of one length as code points: uint32 [text, position]."""
    return texts.astype(str).view(np.uint32).reshape(len(texts), -1)


def digits_at(codes: np.ndarray, span: tuple[int, int]) -> np.ndarray:
    """The whole number that each row of `codes` spells in `span`."""
    start, stop = span
    digits = codes[:, start:stop] - ord("0")
    place_values = 10.0 ** np.arange(stop - start - 1, -1, -1)
    return digits @ place_values
