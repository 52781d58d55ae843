"""The options that every reader takes, and how a message spells each one."""

from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal

from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.support.errors import InputError

Subject = Literal["prices", "solar", "load", "sessions"]

# The flags that are not simply the keyword with dashes. What only a site file uses has none: a building's load,
# and drivers' statements.
_FLAGS: dict[Subject, dict[str, str]] = {
    "prices": {"where": "--where COLUMN=VALUE", "unit": "--price-unit"},
    "solar": {
        "column": "--solar-column",
        "where": "--solar-where COLUMN=VALUE",
        "time_column": "--solar-time-column",
        "stamps": "--solar-stamps",
        "sheet": "--solar-sheet",
        "cumulative": "--solar-cumulative",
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
    """One call of a reader. `orders` holds the date orders that its files prove.

    Stamps that name no zone are read in `zone`. `is_assumed` says that it is only the site's, not given for the file.
    """

    subject: Subject
    zone: tzinfo | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    is_assumed: bool = False
    report: Report = field(default_factory=Report)
    orders: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        repairs = ["swapped"] if self.subject == "sessions" else []
        self.date_order = self.choice("date_order", self.date_order, "dmy", "mdy", *repairs)
        self.decimal = self.choice("decimal", self.decimal, ".", ",")

    def option(self, keyword: str) -> str:
        """An option as Python and the command line spell it."""
        flags = _FLAGS.get(self.subject)
        flag = flags and flags.get(keyword, "--" + keyword.replace("_", "-"))
        spelled = "where={COLUMN: VALUE}" if keyword == "where" else f"{keyword}="
        return f"{spelled} ({flag})" if flag else spelled

    def own_option(self, keyword: str) -> str:
        """The same for an option whose plain flag applies to every file, with the flag for these files alone."""
        flag = f"--{self.subject.removesuffix('s')}-{keyword.replace('_', '-')}"
        return f"{keyword}= ({flag})" if self.subject in _FLAGS else f"{keyword}="

    def alone(self, keyword: str) -> str:
        """A sentence that points to that flag, if there is one."""
        flag = self.own_option(keyword).partition(" ")[2].strip("()")
        has_flag = flag and (keyword == "timezone" or self.subject == "sessions")
        return f" {flag} sets it for these files alone." if has_flag else ""

    def choice(self, keyword: str, value: object, *choices: str) -> str | None:
        """The choice that `value` names in any letter case, or None if it is None."""
        if value is None:
            return None
        for choice in choices:
            if str(value).lower() == choice.lower():
                return choice
        raise InputError(f"{self.option(keyword)} must be {' or '.join(map(repr, choices))}, not {value!r:.60}.")
