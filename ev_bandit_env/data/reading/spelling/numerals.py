"""Numbers as people write them: either decimal mark, thousands marks, a unit beside them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ev_bandit_env.data.reading.spelling.shapes import by_shape, shape_of

_MONEY = r"(?:[A-Z]{0,2}[$€£¥¢]|EUR|USD|GBP|CHF|AUD|CAD|NZD|SEK|NOK|DKK|PLN|kr|ct|cents?|p|c|[öø]re)"
_MEASURE = r"(?:[kMG]?Wh?)"
_NUMBER = re.compile(
    rf"(?P<open>\()?(?P<sign>[-+\u2212\u2013])? ?(?P<before>{_MONEY})? ?(?P<inner>[-\u2212])?"
    r"(?P<body>[.,]?0(?:[0.,' \u2019]*0)?\.?)(?P<power>e[-+]?0+)?(?P<trailing>-)?"
    rf" ?(?P<after>{_MONEY}(?: ?/ ?{_MEASURE})?|{_MEASURE})?(?(open)\))",
    re.IGNORECASE,
)
_BODIES = {
    ".": re.compile(r"(0*|0{1,3}([,' \u2019]000)+|00?(,00)+,000)(\.0*)?"),
    ",": re.compile(r"(0*|0{1,3}([.' \u2019]000)+)(,0*)?"),
}
_TO_PLAIN = {".": str.maketrans("", "", ",' \u2019"), ",": str.maketrans(",", ".", ".' \u2019")}
MISSING = frozenset({"", "-", "--", "\u2013", "\u2014", "n/a", "na", "n/e", "nan", "nat", "null", "none", "#n/a"})


@dataclass(frozen=True)
class Numeral:
    """One shape of number. `marks` holds the decimal marks under which the shape is well formed."""

    span: slice
    marks: str
    negative: bool
    unit: str


@lru_cache(maxsize=4096)
def _numeral(shape: str) -> Numeral | None:
    match = _NUMBER.fullmatch(shape)
    marks = "".join(mark for mark, body in _BODIES.items() if match and body.fullmatch(match["body"]))
    if not match or not marks:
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
        self._typed = np.array([isinstance(cell, float) for cell in cells], dtype=bool)
        shapes = ((_numeral(shape), rows) for shape, rows in by_shape(np.where(self._typed, "", cells)))
        self._groups = [(numeral, rows) for numeral, rows in shapes if numeral]

    def units(self) -> list[str]:
        return sorted({numeral.unit for numeral, _ in self._groups} - {""})

    def proofs(self) -> dict[str, str]:
        """For each decimal mark that some cell proves, such a cell."""
        found = {numeral.marks: self._cells[rows[0]] for numeral, rows in self._groups if len(numeral.marks) == 1}
        for mark, body, cell in self._two_way():
            if body.startswith("0"):
                found.setdefault(mark, cell)
        return found

    def doubtful(self) -> dict[str, str]:
        """For each mark that may stand for decimals or for thousands, a cell with it, such as '1,234'."""
        return {mark: cell for mark, _, cell in self._two_way()}

    def values(self, mark: str) -> np.ndarray:
        """Every cell as a float under the decimal mark `mark`; NaN where it is no finite number."""
        values = np.full(len(self._cells), np.nan)
        values[self._typed] = self._cells[self._typed]
        for numeral, rows in self._groups:
            if mark in numeral.marks:
                plain = "\n".join(cell[numeral.span] for cell in self._cells[rows]).translate(_TO_PLAIN[mark])
                values[rows] = np.array(plain.split("\n"), dtype=float) * (-1 if numeral.negative else 1)
        return np.where(np.isfinite(values), values, np.nan)

    def _two_way(self) -> Iterator[tuple[str, str, str]]:
        """The mark, body and cell of the smallest number of each shape that reads differently under the two marks."""
        for numeral, rows in self._groups:
            if len(numeral.marks) == 2:
                cell = min(self._cells[rows])
                body = cell[numeral.span]
                yield from ((mark, body, cell) for mark in ".," if mark in body)
