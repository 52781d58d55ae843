"""The options that every reader takes, and how a message spells each one."""

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal

from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.support.errors import InputError

Subject = Literal["prices", "solar", "load", "carbon", "sessions"]

# The flags that are not simply the keyword with dashes. What only a site file uses has no flag: so a building's load
# has no entry here, and the entries for drivers' statements are empty.
_FLAGS: dict[Subject, dict[str, str]] = {
    "prices": {"where": "--where COLUMN=VALUE", "unit": "--price-unit"},
    "solar": {
        "column": "--solar-column",
        "where": "--solar-where COLUMN=VALUE",
        "time_column": "--solar-time-column",
        "stamps": "--solar-stamps",
        "sheet": "--solar-sheet",
        "cumulative": "--solar-cumulative",
        "sum_of": "--solar-sum-of",
    },
    "sessions": {
        "where": "--session-where COLUMN=VALUE",
        "sheet": "--session-sheet",
        "stated_departure_column": "",
        "stated_energy_column": "",
        "charging_end_column": "",
    },
}


@dataclass
class Request:
    """One call of a reader: the options that apply to all its files, and what it has found so far.

    Attributes:
        subject: What the files hold.
        zone: The zone in which stamps that name none are read.
        date_order: "dmy" or "mdy", or for a log "swapped", if the caller gave one.
        decimal: The decimal mark, if the caller gave one.
        encoding: The code page, if the caller gave one.
        sheet: The sheet or JSON key, if the caller gave one.
        is_assumed: Whether `zone` is only the site's, and was not given for the files themselves.
        report: The notes, warnings and questions.
        proven_orders: The orders of day and month that some date in the files proves.
    """

    subject: Subject
    zone: tzinfo | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    is_assumed: bool = False
    report: Report = field(default_factory=Report)
    proven_orders: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        date_orders = ["dmy", "mdy"]
        if self.subject == "sessions":
            date_orders.append("swapped")
        self.date_order = self.choice("date_order", self.date_order, *date_orders)
        self.decimal = self.choice("decimal", self.decimal, ".", ",")

    def option(self, keyword: str) -> str:
        """An option as Python and the command line spell it: 'time_column= (--time-column)'."""
        in_python = "where={COLUMN: VALUE}" if keyword == "where" else f"{keyword}="
        if self.subject not in _FLAGS:
            return in_python
        flag = _FLAGS[self.subject].get(keyword, "--" + keyword.replace("_", "-"))
        return f"{in_python} ({flag})" if flag else in_python

    def own_option(self, keyword: str) -> str:
        """An option with the flag that sets it for these files alone: 'timezone= (--price-timezone)'."""
        if self.subject not in _FLAGS:
            return f"{keyword}="
        return f"{keyword}= ({self._own_flag(keyword)})"

    def own_flag_hint(self, keyword: str) -> str:
        """A sentence to end a message with, if a flag sets the option for these files alone."""
        has_own_flag = self.subject in _FLAGS and (keyword == "timezone" or self.subject == "sessions")
        return f" {self._own_flag(keyword)} sets it for these files alone." if has_own_flag else ""

    def _own_flag(self, keyword: str) -> str:
        return f"--{self.subject.removesuffix('s')}-{keyword.replace('_', '-')}"

    def choice(self, keyword: str, value: object, *choices: str) -> str | None:
        """The choice that `value` names in any letter case, or None if it is None."""
        if value is None:
            return None
        for choice in choices:
            if str(value).lower() == choice.lower():
                return choice
        raise InputError(f"{self.option(keyword)} must be {' or '.join(map(repr, choices))}, not {value!r:.60}.")
