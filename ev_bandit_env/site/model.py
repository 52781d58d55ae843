"""A site: a real car park's records, wiring and tariff, immutable and checked."""

import dataclasses
import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ev_bandit_env.data.clock import day_of
from ev_bandit_env.data.fitting.inputs import as_series, as_sessions, localised
from ev_bandit_env.data.reading.common.notes import Report
from ev_bandit_env.data.reading.spelling.zones import site_zone
from ev_bandit_env.site.records.plausibility import check_plausible
from ev_bandit_env.site.records.slots import first_slot
from ev_bandit_env.site.records.stays import Parking, park
from ev_bandit_env.site.records.units import as_kw, per_kwh
from ev_bandit_env.site.records.wiring import Wiring, charger_power, wire
from ev_bandit_env.site.site_file import READERS, read_site_file
from ev_bandit_env.site.tariff.rules import Tariff, minute_of_day
from ev_bandit_env.support.errors import InputError, check_keys, finite_number, not_negative, unknown, whole_number
from ev_bandit_env.support.files import PathLike

DEFAULT_SITE = "workplace"
BUNDLED = Path(__file__).parent / "bundled"
SLOT_MINUTES = (5, 10, 15, 30, 60)
KNOWS = {
    "truth": "each EV's true departure and energy",
    "stated": "the departure and energy that each driver stated",
    "nothing": "nothing of an EV's departure or energy",
}
SERIES = ("prices", "base_load", "solar")
MAX_SESSIONS = 2_000_000
MAX_CONNECTORS = 5_000


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Site:
    """A real car park: its charging log, chargers, circuits and tariff, and any prices, building load and solar.

    Make one with `Site.load`, and vary it with `replace`. The constructor takes the keys of the site file without
    their tables. There `tariff` is a dict like `[tariff]`, `solar_kw` is `solar.kw`, and `sessions`, `prices`,
    `base_load` and `solar` are paths or what the readers return. `notes` say what was read, dropped and estimated.
    """

    timezone: str
    sell_price: float
    sessions: Any
    tariff: Any
    name: str = "site"
    source: str = ""
    currency: str | None = None
    slot_minutes: int = 15
    cap_hours: float | None = None
    unmet_penalty: Any = None
    knows: Any = None
    kw: float | None = None
    min_kw: float = 0.0
    kw_by_name: Mapping[str, float] = field(default_factory=dict)
    limit_kw: float | None = None
    circuits: Sequence[Mapping[str, Any]] = ()
    prices: Any = None
    published: str | None = None
    base_load: Any = None
    solar: Any = None
    solar_kw: float | None = None
    paths: tuple[Path, ...] = ()  # the files that it was loaded from

    _noted: tuple[str, ...] = ()  # by the site that this is a copy of, which has already warned

    _defaulted: list[str] = field(init=False)
    _origin: dict[str, Any] = field(init=False, default_factory=dict)  # what `load` and `replace` were given
    _parking: Parking = field(init=False)  # in slots from `_first_day`
    _first_day: pd.Timestamp = field(init=False)
    _series: dict[str, pd.Series] = field(init=False)  # in money per kWh, or kW
    wiring: Wiring = field(init=False)
    notes: tuple[str, ...] = field(init=False)

    def __post_init__(self) -> None:
        self._set(_defaulted=[name for name in ("unmet_penalty", "knows") if getattr(self, name) is None])
        self._check_numbers()
        report = Report()
        self._take_records(report)
        self._check_knowledge(report)
        self._connect(report)
        price = self.tariff.energy.mean() + (self._series["prices"].mean() if "prices" in self._series else 0)
        check_plausible(self.sessions, self.slot_minutes, self.wiring.kw.max(), price, self.worth, report)
        report.warnings = [doubt for doubt in report.warnings if doubt not in self._noted]
        report.close(0)
        records = {name: getattr(self, name) for name in READERS if getattr(self, name) is not None}
        read = [f"{name}: {note}" for name, data in records.items() for note in data.attrs.get("notes", [])]
        self._set(notes=(*filter(None, [self.source]), *read, *self.tariff.notes, *report.notes))

    def _set(self, **values: Any) -> None:
        vars(self).update(values)

    def _check_numbers(self) -> None:
        if not all(isinstance(text, str) for text in (self.name, self.source, self.timezone, self.currency or "")):
            raise InputError("A site's name, source, timezone and currency must be text, in quotes.")
        if whole_number("slot_minutes", self.slot_minutes, 1) not in SLOT_MINUTES:
            raise InputError(f"slot_minutes must be 5, 10, 15, 30 or 60, not {self.slot_minutes}.")
        if self.cap_hours is not None and finite_number("cap_hours", self.cap_hours) * 60 < self.slot_minutes:
            raise InputError(f"cap_hours must be one slot or more, not {self.cap_hours:g}. Leave it out for no cap.")
        penalty = self.sell_price if self.unmet_penalty is None else self.unmet_penalty
        self._set(
            slot_minutes=int(self.slot_minutes),
            sell_price=not_negative("sell_price", self.sell_price),
            unmet_penalty=not_negative("unmet_penalty", penalty),
            limit_kw=None if self.limit_kw is None else not_negative("grid.limit_kw", self.limit_kw),
            tariff=self.tariff if isinstance(self.tariff, Tariff) else Tariff.from_rules(self.tariff),
        )
        if self.worth == 0:
            raise InputError("sell_price and unmet_penalty are both 0. Where charging is free, set unmet_penalty.")
        if self.published is not None and minute_of_day(self.published) is None:
            raise InputError(f'prices.published must be a local time such as "13:00", not {self.published!r:.60}.')

    def _take_records(self, report: Report) -> None:
        log = as_sessions(self.sessions, self.zone)
        if log is None or len(log) > MAX_SESSIONS:
            raise InputError(f"A site needs a charging log of at most {MAX_SESSIONS:,} sessions. Give it as sessions.")
        self._set(sessions=localised(log, self.zone))
        self._set(**{name: as_series(getattr(self, name), READERS[name], self.zone) for name in SERIES})
        series = {}
        if self.prices is not None:
            self._set(currency=self.currency or self.prices.attrs.get("currency"))
            series["prices"] = per_kwh(self.prices, self.currency, report)
        if self.base_load is not None:
            series["base_load"] = as_kw("base_load", self.base_load)
        if self.solar is not None:
            series["solar"] = as_kw("solar", self.solar, self.solar_kw)
        self._set(_series=series)

    def _check_knowledge(self, report: Report) -> None:
        if self.knows is None:
            self._set(knows="stated" if self.has_statements else "nothing")
        if not isinstance(self.knows, str) or self.knows not in KNOWS:
            raise unknown("knows", self.knows, KNOWS)
        if self.knows == "stated" and not self.has_statements:
            report.warn('knows is "stated", but the log holds no driver\'s statement, so policies know nothing.')

    def _connect(self, report: Report) -> None:
        first_day = day_of(pd.DatetimeIndex(self.sessions["arrival"])).min()
        parking = park(self.sessions, first_slot(first_day, self.zone), self.slot_minutes, self.cap_hours, self.knows)
        if len(parking.connectors) > MAX_CONNECTORS:
            raise InputError(
                f"The log needs {len(parking.connectors):,} connectors, over the limit of {MAX_CONNECTORS:,}. Check "
                "charger_column under [sessions], or keep one car park's rows with where."
            )
        power = charger_power(self.sessions, self.kw, self.kw_by_name, report)
        wiring = wire(parking.chargers, power, self.min_kw, self.limit_kw, self.circuits)
        if len(parking.connectors) > len(power):
            report.note(
                f"Chargers in the log: {len(power):,}. They get {len(parking.connectors):,} connectors, each of its "
                "charger's full power, since stays at some of them share a slot."
            )
        self._set(_first_day=first_day, _parking=parking, wiring=wiring)

    @classmethod
    def load(cls, source: "SiteLike" = DEFAULT_SITE) -> "Site":
        """A site file by path, or a bundled, made-up site by name: "workplace" or "office". A Site passes through."""
        if isinstance(source, Site):
            return source
        if isinstance(source, Mapping):
            return _remade(dict(source))
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"site must be a Site, a bundled name or a path, not {type(source).__name__}.")
        names, path = sorted(path.parent.name for path in BUNDLED.glob("*/site.toml")), Path(source)
        if source in names:
            return _bundled(source)
        if path.name == source and not path.suffix and not path.exists():
            raise unknown("site", source, names)
        try:
            return cls(**read_site_file(path))._made_by({"load": str(path)})
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def replace(self, **changes: Any) -> "Site":
        """A copy with some of the constructor's arguments changed, as in `replace(limit_kw=80, knows="nothing")`."""
        check_keys("replace()", changes, [], [part.name for part in dataclasses.fields(self) if part.init][:-1])
        arguments: Any = dict.fromkeys(self._defaulted) | changes
        return dataclasses.replace(self, **arguments, _noted=self.notes)._made_by(self._origin | changes)

    def _made_by(self, origin: dict[str, Any]) -> "Site":
        self._set(_origin=origin)
        return self

    def to_dict(self) -> dict[str, Any]:
        """How to make this site again from its file, as an env's `spec.to_json()` stores it. `load` takes it back."""
        plain = not any(isinstance(value, pd.DataFrame | pd.Series | Tariff) for value in self._origin.values())
        return {**(self._origin if plain else {}), "digest": self.digest}

    @cached_property
    def zone(self) -> Any:
        """The time zone, as a `tzinfo`."""
        return site_zone(self.timezone)

    @property
    def worth(self) -> float:
        """What a delivered kWh earns before the cost of power: its sale, and the penalty saved."""
        return float(self.sell_price + self.unmet_penalty)

    @property
    def has_statements(self) -> bool:
        """Whether any driver in the log stated a departure or an energy."""
        return bool(self.sessions.filter(["stated_departure", "stated_kwh"]).notna().any(axis=None))

    @property
    def knew(self) -> str:
        """A sentence on what policies know here, which goes with every table."""
        return f"Policies knew {KNOWS[self.knows]} (knows = {self.knows})."

    @property
    def connectors(self) -> pd.DataFrame:
        """A row for each entry of an action, by the connector's name, with its `charger` and its `kw`."""
        columns = {"charger": self._parking.chargers, "kw": self.wiring.kw}
        return pd.DataFrame(columns, pd.Index(self._parking.connectors, name="connector"))

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of everything that a result on this site depends on."""
        tariff, hashed = self.tariff, hashlib.sha256()
        terms = (self.timezone, self.slot_minutes, self.sell_price, self.unmet_penalty, self.knows, self.published)
        hashed.update(repr((terms, str(self._first_day.date()), tariff.demand_minutes, tariff.export_price)).encode())
        arrays = [*self._parking.stays, *self.wiring, tariff.energy, *(part for rule in tariff.demand for part in rule)]
        for name, series in self._series.items():
            hashed.update(repr((name, series.attrs.get("interval_minutes"))).encode())
            arrays += [series.index.as_unit("s").asi8, series.to_numpy()]
        for array in arrays:
            hashed.update(np.asarray(array, "<f8").tobytes())
        return hashed.hexdigest()

    def __deepcopy__(self, memo: object) -> "Site":
        return self

    def __repr__(self) -> str:
        limit = "no limit" if self.limit_kw is None else f"limit_kw={self.limit_kw:g}"
        size = f"{len(self.wiring.kw):,} connectors, {len(self.sessions):,} sessions"
        return f"Site({self.name!r}, {size}, {limit}, knows={self.knows!r})"


SiteLike = Site | PathLike | Mapping[str, Any]


@cache
def _bundled(name: str) -> Site:
    return Site.load(BUNDLED / name / "site.toml")._made_by({"load": name})


def _remade(recipe: dict[str, Any]) -> Site:
    if "load" not in recipe:
        raise InputError(
            "This site was not made from a site file alone, so a dict cannot hold it. Give the Site itself."
        )
    source, digest = recipe.pop("load"), recipe.pop("digest", None)
    site = Site.load(source).replace(**recipe)
    if digest not in (None, site.digest):
        raise InputError(
            f"{source} or its files have changed since this was stored. Load the site by its path instead."
        )
    return site


def load_site_with(source: SiteLike, **changes: Any) -> Site:
    """Load a site, and apply those of the changes that are not None."""
    site, given = Site.load(source), {key: value for key, value in changes.items() if value is not None}
    return site.replace(**given) if given else site
