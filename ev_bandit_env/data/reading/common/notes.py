"""What a reader decided and what it left out, and the wording that its messages share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import pandas as pd

from ev_bandit_env.support.errors import InputError, warn_caller

MANY_DROPPED = 0.05  # dropping a larger share of the rows draws a warning, and not only a note
_MOST_QUESTIONS = 10  # in one error
_LONGEST_QUOTE = 80  # characters


class DataWarning(UserWarning):
    """A file was read, but something in it deserves a look before the result is trusted."""


class NotFoundError(InputError):
    """A table lacks what the reader looks for. Another sheet or another member of the archive may have it."""


@dataclass
class Report:
    """What one call of a reader has to tell its caller.

    Attributes:
        notes: What the reader decided.
        warnings: The notes that `close` also raises as a `DataWarning`.
        dropped: The number of rows left out for each reason.
        questions: The choices that only the caller can make, by topic. `asking` raises them as one error.
        advice: A sentence that goes with the questions, and needs no answer.
    """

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
        """When the block ends, raise all the questions put in it as one error.

        Once there is a question, reading goes on with a stand-in answer. Another fault may come only from that
        answer, so it is held back. A missing column is the exception, and joins the questions.
        """
        try:
            yield
        except InputError as error:
            if not self.questions:
                raise
            if isinstance(error, NotFoundError):
                self.ask(error, str(error))
        if self.questions:
            questions = list(self.questions.values())[:_MOST_QUESTIONS]
            advice = f" {self.advice}".rstrip()
            raise InputError("\n".join(questions) + advice)

    def note(self, sentence: str) -> None:
        if sentence not in self.notes:
            self.notes.append(sentence)

    def warn(self, sentence: str) -> None:
        """A note that is also raised as a warning."""
        self.note(sentence)
        if sentence not in self.warnings:
            self.warnings.append(sentence)

    def tell(self, sentence: str, *, warn: bool) -> None:
        """A warning if `warn`, and otherwise only a note."""
        if warn:
            self.warn(sentence)
        else:
            self.note(sentence)

    def drop(self, rows: pd.DataFrame, unusable: pd.Series, reason: str) -> pd.DataFrame:
        """`rows` without the unusable ones, which are counted."""
        count = int(unusable.sum())
        if not count:
            return rows
        self.dropped[reason] = self.dropped.get(reason, 0) + count
        return rows[~unusable]

    def drop_each(self, rows: pd.DataFrame, faults: dict[str, pd.Series]) -> pd.DataFrame:
        """`drop` for each reason in turn, so that a row with several faults counts under the first."""
        for reason, faulty in faults.items():
            rows = self.drop(rows, faulty.loc[rows.index], reason)
        return rows

    def reasons(self) -> str:
        return ", ".join(f"{reason} ({count:,})" for reason, count in self.dropped.items())

    def close(self, rows: int) -> None:
        """Sum up the dropped rows, and raise the warnings at the line that called the public reader."""
        count = sum(self.dropped.values())
        if count:
            self.tell(f"Dropped {count:,} of {rows:,} rows: {self.reasons()}.", warn=count > MANY_DROPPED * rows)
        for sentence in self.warnings:
            warn_caller(sentence, DataWarning)


def quoted(text: object) -> str:
    """Text from a file, in quotes, cut short, with control characters spelled out."""
    text = str(text)
    if len(text) > _LONGEST_QUOTE:
        text = text[: _LONGEST_QUOTE - len("...")] + "..."
    return repr(text)


def listing(choices: Iterable[object], most: int = 24) -> str:
    """The first `most` choices, each in quotes, and how many more there are."""
    items = list(choices)
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(quoted, items[:most])) + more
