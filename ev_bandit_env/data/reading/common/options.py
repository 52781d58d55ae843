"""The options that every reader takes, and how a message spells each one."""

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal

from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.support.errors import InputError

Subject = Literal["prices", "solar", "load", "sessions"]

# The flags that are not simply the keyword with dashes. None stands for a keyword that has no flag, as all of a
# building's load: only a site file names one.
_FLAGS: dict[Subject, dict[str, str | None]] = {
    "prices": {"where": "--where COLUMN=VALUE", "unit": "--price-unit"},
    "solar": {
        "column": "--solar-column",
        "where": "--solar-where COLUMN=VALUE",
        "time_column": "--solar-time-column",
        "stamps": "--solar-stamps",
        "sheet": None,
        "cumulative": "--solar-cumulative",
    },
    "sessions": {"where": "--session-where COLUMN=VALUE", "sheet": "--session-sheet"},
}


@dataclass
class Request:
    """One call of a reader. `orders` holds the date orders that its files prove."""

    subject: Subject
    zone: tzinfo | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    report: Report = field(default_factory=Report)
    orders: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        self.date_order = self.choice("date_order", self.date_order, "dmy", "mdy")
        self.decimal = self.choice("decimal", self.decimal, ".", ",")

    def option(self, keyword: str) -> str:
        """An option as Python and the command line spell it."""
        flags = _FLAGS.get(self.subject)
        flag = flags and flags.get(keyword, "--" + keyword.replace("_", "-"))
        spelled = "where={COLUMN: VALUE}" if keyword == "where" else f"{keyword}="
        return f"{spelled} ({flag})" if flag else spelled

    def choice(self, keyword: str, value: object, *choices: str) -> str | None:
        """The choice that `value` names in any letter case, or None if it is None."""
        if value is None:
            return None
        for choice in choices:
            if str(value).lower() == choice.lower():
                return choice
        raise InputError(f"{self.option(keyword)} must be {' or '.join(map(repr, choices))}, not {value!r:.60}.")
