"""Numbers as people write them: either decimal mark, thousands marks, a unit beside them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from ev_bandit_env.data.reading.spelling.shapes import by_shape, shape_of

_MONEY = r"(?:[A-Z]{0,2}[$€£¥¢]|EUR|USD|GBP|CHF|AUD|CAD|NZD|SEK|NOK|DKK|PLN|kr|ct|cents?|p|c|[öø]re)"
_MEASURE = r"(?:[kMG]?Wh?)"
# This matches a shape, in which every digit is 0. An opening bracket, as in ($4.50), stands for a minus.
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+\u2212\u2013])? ?(?P<before>{_MONEY})? ?(?P<inner>[-\u2212])?"
    r"(?P<body>[.,]?0(?:[0.,' \u2019]*0)?\.?)(?P<power>e[-+]?0+)?(?P<trailing>-)?"
    rf" ?(?P<after>{_MONEY}(?: ?/ ?{_MEASURE})?|{_MEASURE})?(?(open)\))",
    re.IGNORECASE,
)
# Under each decimal mark, the well-formed digits: plain, or grouped in thousands, or with "." in the Indian way.
_BODIES = {
    ".": re.compile(r"(0*|0{1,3}([,' \u2019]000)+|00?(,00)+,000)(\.0*)?"),
    ",": re.compile(r"(0*|0{1,3}([.' \u2019]000)+)(,0*)?"),
}
_TO_PLAIN = {".": str.maketrans("", "", ",' \u2019"), ",": str.maketrans(",", ".", ".' \u2019")}
MISSING = frozenset({"", "-", "--", "\u2013", "\u2014", "n/a", "na", "n/e", "nan", "nat", "null", "none", "#n/a"})


@dataclass(frozen=True)
class Numeral:
    """One shape of number."""

    span: slice  # where the digits are, with their marks and exponent
    marks: str  # the decimal marks under which the shape is well formed: ".", "," or both
    negative: bool
    unit: str  # what stands before or after the digits


class _AmbiguousCell(NamedTuple):
    """A cell such as '1,234', whose mark may stand for decimals or for thousands."""

    cell: str
    digits: str
    mark: str


@lru_cache(maxsize=4096)
def _numeral(shape: str) -> Numeral | None:
    match = _NUMBER.fullmatch(shape)
    if not match:
        return None
    marks = "".join(mark for mark, body in _BODIES.items() if body.fullmatch(match["body"]))
    if not marks:
        return None
    return Numeral(
        span=slice(match.start("body"), max(match.end("body"), match.end("power"))),
        marks=marks,
        negative=any(match[sign] not in (None, "+") for sign in ("open", "sign", "inner", "trailing")),
        unit=f"{match['before'] or ''} {match['after'] or ''}".strip(),
    )


def is_number(cell: str | float) -> bool:
    return isinstance(cell, float) or _numeral(shape_of(cell)) is not None


class Numerals:
    """The numbers in an array of cells, before their decimal mark is settled."""

    def __init__(self, cells: np.ndarray) -> None:
        self._cells = cells
        self._is_float = np.array([isinstance(cell, float) for cell in cells], dtype=bool)
        self._groups: list[tuple[Numeral, np.ndarray]] = []  # each shape of number, and the positions that have it
        for shape, rows in by_shape(np.where(self._is_float, "", cells)):
            numeral = _numeral(shape)
            if numeral:
                self._groups.append((numeral, rows))

    def units(self) -> list[str]:
        return sorted({numeral.unit for numeral, _ in self._groups} - {""})

    def proofs(self) -> dict[str, str]:
        """For each decimal mark that some cell proves, such a cell."""
        found = {numeral.marks: self._cells[rows[0]] for numeral, rows in self._groups if len(numeral.marks) == 1}
        for ambiguous in self._ambiguous_cells():
            if ambiguous.digits.startswith("0"):  # Nobody writes 0,234 for 234.
                found.setdefault(ambiguous.mark, ambiguous.cell)
        return found

    def ambiguous(self) -> dict[str, str]:
        """For each mark that may stand for decimals or for thousands, a cell with it, such as '1,234'."""
        return {ambiguous.mark: ambiguous.cell for ambiguous in self._ambiguous_cells()}

    def values(self, mark: str) -> np.ndarray:
        """Every cell as a float under the decimal mark `mark`; NaN where it is no finite number."""
        values = np.full(len(self._cells), np.nan)
        values[self._is_float] = self._cells[self._is_float]
        for numeral, rows in self._groups:
            if mark in numeral.marks:
                # Translating one long text is quicker than translating each cell.
                written = "\n".join(cell[numeral.span] for cell in self._cells[rows])
                plain = written.translate(_TO_PLAIN[mark]).split("\n")
                sign = -1 if numeral.negative else 1
                values[rows] = np.array(plain, dtype=float) * sign
        return np.where(np.isfinite(values), values, np.nan)

    def _ambiguous_cells(self) -> Iterator[_AmbiguousCell]:
        """The smallest number of each shape that reads differently under the two marks."""
        for numeral, rows in self._groups:
            if len(numeral.marks) == 2:
                cell = min(self._cells[rows])
                digits = cell[numeral.span]
                for mark in ".,":
                    if mark in digits:
                        yield _AmbiguousCell(cell, digits, mark)
