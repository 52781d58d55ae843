"""What a reader decided and what it left out, and the wording that its messages share."""

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import pandas as pd

from ev_bandit_env.support.errors import InputError

MANY_DROPPED = 0.05
_MOST_QUESTIONS = 10


class DataWarning(UserWarning):
    """A file was read, but something in it deserves a look before the result is trusted."""


class NotFoundError(InputError):
    """A table lacks what the reader looks for. Another sheet or another member of the archive may have it."""


@dataclass
class Report:
    """`questions` are the choices that only the caller can make. `advice` goes with them, and needs no answer."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    dropped: dict[str, int] = field(default_factory=dict)
    questions: dict[object, str] = field(default_factory=dict)
    advice: str = ""

    def ask(self, topic: object, sentence: str) -> None:
        """Put a question, once for each topic. Reading goes on with any answer, only to find the other questions."""
        self.questions.setdefault(topic, sentence)

    @contextmanager
    def asking(self) -> Iterator[None]:
        """Raise all the questions as one error. Any other fault may come from a stand-in answer, so it waits."""
        try:
            yield
        except InputError as error:
            if not self.questions:
                raise
            if isinstance(error, NotFoundError):
                self.ask(error, str(error))
        if self.questions:
            raise InputError("\n".join(list(self.questions.values())[:_MOST_QUESTIONS]) + f" {self.advice}".rstrip())

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        """A note that is also raised as a warning."""
        self.note(sentence)
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def drop(self, rows: pd.DataFrame, unusable: pd.Series, reason: str) -> pd.DataFrame:
        """`rows` without the unusable ones, which are counted."""
        count = int(unusable.sum())
        if not count:
            return rows
        self.dropped[reason] = self.dropped.get(reason, 0) + count
        return rows[~unusable]

    def reasons(self) -> str:
        return ", ".join(f"{reason} ({count:,})" for reason, count in self.dropped.items())

    def close(self, rows: int) -> None:
        """Sum up the dropped rows, and raise the warnings at the line that called the public reader."""
        count = sum(self.dropped.values())
        if count:
            tell = self.warn if count > MANY_DROPPED * rows else self.note
            tell(f"Dropped {count:,} of {rows:,} rows: {self.reasons()}.")
        for sentence in self.warnings:
            warnings.warn(sentence, DataWarning, stacklevel=4)


def quoted(text: object) -> str:
    """Text from a file, in quotes, cut short, with control characters spelled out."""
    text = str(text)
    return repr(text if len(text) <= 80 else f"{text[:77]}...")


def listing(choices: Iterable[object], most: int = 24) -> str:
    items = list(choices)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(quoted, items[:most])) + more
