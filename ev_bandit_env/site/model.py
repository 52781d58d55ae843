"""`Site`, the public front of a car park. `assembly` parts it into a facility and its records."""

import copy
import dataclasses
import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading.common.notes import DataWarning, Report
from ev_bandit_env.data.reading.spelling.zones import site_zone
from ev_bandit_env.site.arguments import checked_knows, checked_settings, read_records, readers_notes
from ev_bandit_env.site.assembly import Origin, Records, assemble, assumed_cars, series_of
from ev_bandit_env.site.car_parks import split_arguments
from ev_bandit_env.site.cars.settings import CAR_KEYS, car_settings
from ev_bandit_env.site.digest import digest_of
from ev_bandit_env.site.facility import KNOWS, SENSING, Facility
from ev_bandit_env.site.file.site_file import read_site_file
from ev_bandit_env.site.generation.fitting import DriverFit, fit_of
from ev_bandit_env.site.generation.generated_log import Drawing, Generated, checked_growth, generated_arguments, key_of
from ev_bandit_env.site.generation.observations import observations_of
from ev_bandit_env.site.hardware.wiring import GRID, Wiring
from ev_bandit_env.site.records.slots import DAY, asked_dates, first_slot
from ev_bandit_env.site.tariff.rules import Tariff
from ev_bandit_env.support.errors import InputError, check_keys, unknown, whole_number
from ev_bandit_env.support.files import PathLike

DEFAULT_SITE = "workplace"
BUNDLED = Path(__file__).parent / "bundled"
MAX_PAST_DAYS = 1_000
PLOTTED_DAYS = 364  # of generated sessions, in a picture of the fit


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Site:
    """A real car park: its charging log, cars, chargers, circuits and tariff, and any prices, building and solar.

    Make one with `Site.load`, and vary it with `replace`. The constructor takes the keys of the site file without
    their tables. Money is in the site's currency.

    Attributes:
        timezone: The IANA name of the zone that days, months and the tariff's hours follow.
        sell_price: What a driver pays for a kWh.
        sessions: The charging log: paths, or what `read_sessions` returns.
        tariff: A dict like the site file's `[tariff]`.
        name: A label for tables and files.
        source: Credit for the data, which every backtest's notes repeat.
        currency: A label for money. Nothing is converted.
        slot_minutes: The time between decisions: 5, 10, 15, 30 or 60.
        cap_hours: Longer stays are cut to this. By default none is.
        unmet_penalty: The cost of each kWh that the log shows and a policy fails to deliver. By default `sell_price`.
        knows: What a policy is told of an EV's departure and energy: "truth", "stated" or "nothing".
        sensing: What a policy can measure. With "ideal" it sees each slot's load and solar in advance, and all that
            past drivers wanted. With "real" it sees only what meters show.
        from_log: Whether each car's power, phases and battery are those that the log shows.
        mix: Kinds of car for the other sessions, each a dict of `share`, `max_kw` and `phases`.
        mix_by_row: Whether a session's kind is drawn by its row in the log, as before release 0.4. By default it is
            drawn by the session itself, so that other rows do not change it.
        taper_from: The state of charge, from 0 to 1, above which a car's power falls. By default it never does.
        battery_kwh: A car's battery, for taper, where the log has none.
        kw: Each charger's power. By default it is estimated from the log.
        min_kw: A charger is off, or offers this at least.
        step_kw: An offer is `min_kw` and whole steps of this. 0 allows any.
        pauses: If false, an EV that takes more always gets `min_kw`, as far as the limits allow.
        volts: Across each of a charger's phases.
        lines: The supply lines on a charger's phases: "L1 L2 L3" in any order, "L2", or "L1-L2".
        efficiency: The kWh at a charger's plug for each kWh from the site.
        kw_by_name: From a pattern of chargers' names to their kW.
        kinds: Dicts with `chargers`, a list of patterns, and their own values of the keys from `kw` to `efficiency`.
        limit_kw: On the site's whole import, with the building. By default there is none.
        limit_amps: The same on each line, in amps.
        capacity_price: What each kW of `limit_kw` costs a month. It counts in backtests, and not in the env.
        storage_export_kw: How far a battery and discharging cars may push the site into export.
        circuits: Dicts with `chargers`, `limit_kw` or `limit_amps`, and perhaps `name` and `built_in`.
        prices: Wholesale prices, added to the tariff's: paths, or what `read_prices` returns.
        published: The local time at which the next day's prices become known. By default each is known as it begins.
        base_load: The rest of the building: paths, or what `read_load` returns.
        solar: Solar output: paths, or what `read_solar` returns.
        solar_kw: Scales the solar series to this peak.
        battery: A dict with `kwh` and `kw`, and perhaps `efficiency` and `wear_price`.
        discharging: A dict like the site file's `[discharging]`, for cars that can give power back.
        carbon: The grid's carbon intensity: paths, or what `read_carbon` returns.
        carbon_price: Of a kg. Like the penalty it counts in profit, though nobody pays it.
        metered: The whole site as the utility saw it, by which backtests are checked: a dict with `peaks_kw` by month,
            or its meter's export in any form of `base_load`.
        paths: The files that the site was loaded from.
        wiring: Not an argument: the chargers and circuits as arrays.
        notes: Not an argument: sentences on what was read, dropped and estimated.
        assumed_cars: Not an argument: sentences on what is assumed of the cars.

    Example:
        >>> from ev_bandit_env import Site
        >>> Site.load("office").replace(limit_kw=80, knows="nothing")
        Site('office', 18 connectors, 1,894 sessions, limit_kw=80, knows='nothing')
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
    sensing: str = "ideal"
    from_log: bool = False
    mix: Sequence[Mapping[str, Any]] = ()
    mix_by_row: bool = False
    taper_from: float | None = None
    battery_kwh: float | None = None
    kw: float | None = None
    min_kw: float = 0.0
    step_kw: float = 0.0
    pauses: bool = True
    volts: float | None = None
    lines: str | None = None
    efficiency: float = 1.0
    kw_by_name: Mapping[str, float] = field(default_factory=dict)
    kinds: Sequence[Mapping[str, Any]] = ()
    limit_kw: float | None = None
    limit_amps: float | None = None
    capacity_price: float = 0.0
    storage_export_kw: float = 0.0
    circuits: Sequence[Mapping[str, Any]] = ()
    prices: Any = None
    published: str | None = None
    base_load: Any = None
    solar: Any = None
    solar_kw: float | None = None
    battery: Mapping[str, Any] | None = None
    discharging: Mapping[str, Any] | None = None
    carbon: Any = None
    carbon_price: float = 0.0
    metered: Any = None
    paths: tuple[Path, ...] = ()

    _generated: Generated | None = None
    _origin: Origin = field(default_factory=Origin)
    _noted: tuple[str, ...] = ()  # by the site that this is a copy of, which has already warned
    _warned: tuple[str, ...] = field(init=False)  # those of `notes` that bear on how far to trust a result
    _defaulted: list[str] = field(init=False)  # the arguments that were left to follow from others
    _recipe: dict[str, Any] = field(init=False, default_factory=dict)  # what `load` and `replace` were given

    # Its two parts, which the rest of the package works on. They are no part of the stable surface.
    facility: Facility = field(init=False)
    records: Records = field(init=False)

    wiring: Wiring = field(init=False)
    notes: tuple[str, ...] = field(init=False)
    assumed_cars: str = field(init=False)

    def __post_init__(self) -> None:
        report = Report()
        self._set(_defaulted=[name for name in ("unmet_penalty", "knows") if getattr(self, name) is None])
        self._set(**checked_settings(self))
        cars = car_settings(self, report)
        self._set(**read_records(self))
        if "generated" not in self.sessions:  # a generated site may have been given a recorded log
            self._set(_generated=None, _origin=self._origin._replace(recorded=None))
        series = series_of(self, report)
        self._set(**checked_knows(self, report))

        facility, records = assemble(self, cars, series, self._origin, report)
        self._set(facility=facility, records=records, wiring=facility.wiring)
        self._set(assumed_cars=assumed_cars(facility, records, self._origin))

        tariff_warnings = self.tariff.notes[1:]  # the first only names the tariff
        self._set(_warned=(*readers_notes(self, "warnings"), *tariff_warnings, *report.warnings))
        report.warnings = [warning for warning in report.warnings if warning not in self._noted]
        report.close(0)
        source = [self.source] if self.source else []
        if self.generated:
            source.insert(0, self.generated.label)
        self._set(notes=(*source, *readers_notes(self, "notes"), *self.tariff.notes, *report.notes))

    def _set(self, **values: Any) -> None:
        vars(self).update(values)

    @classmethod
    def load(cls, source: "SiteLike" = DEFAULT_SITE) -> "Site":
        """Open a site.

        Args:
            source: The path of a site file, what `to_dict` gave, or the name of a bundled, made-up site: "workplace",
                "office", "garage", "campus" or "depot". A `Site` passes through.
        """
        if isinstance(source, Site):
            return source
        if isinstance(source, Mapping):
            return _remade(dict(source))
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"site must be a Site, a bundled name or a path, not {type(source).__name__}.")
        if source in bundled_names():
            return _bundled(source)
        path = Path(source)
        is_bare_word = path.name == source and not path.suffix
        if is_bare_word and not path.exists():
            raise unknown("site", source, bundled_names())
        try:
            return cls(**read_site_file(path))._made_by({"load": str(path)})
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    def replace(self, **changes: Any) -> "Site":
        """A copy of this site.

        Args:
            **changes: Arguments of the constructor, as in `replace(limit_kw=80, knows="nothing")`.
        """
        arguments = [part.name for part in dataclasses.fields(self) if part.init and not part.name.startswith("_")]
        check_keys("replace()", changes, [], arguments)
        of_the_cars = [key for key in CAR_KEYS if key in changes]
        if self.generated and of_the_cars and "sessions" not in changes:
            raise InputError(f"Generated sessions come with their cars. Change {of_the_cars[0]} before you generate.")
        if "carbon" in changes and changes["carbon"] is None:
            changes.setdefault("carbon_price", 0.0)
        return self._copy(changes)._made_by(self._recipe | changes)

    def _copy(self, changes: dict[str, Any]) -> "Site":
        """An argument that was left to follow from others still does."""
        changed: Any = dict.fromkeys(self._defaulted) | changes
        return dataclasses.replace(self, **changed, _noted=self.notes)

    def split(self) -> dict[str, "Site"]:
        """A site for each car park that the log names, by that name. Each has its own meter, under the same tariff."""
        return {name: self.replace(**changes) for name, changes in split_arguments(self).items()}

    def generate(
        self, start: Any = None, end: Any = None, *, seed: int = 0, growth: float = 1.0, past_days: int = 0
    ) -> "Site":
        """This site with drawn sessions, from a model that is fitted to its log. All else stays.

        Args:
            start: The first local date: a year, a month or a day. By default the log's first.
            end: The last, included. By default the log's last.
            seed: The same seed gives the same sessions, and with more growth the same drivers and more.
            growth: How many times as many drivers come. Those who find no free connector drive on, and are counted
                in `generated.turned_away`.
            past_days: Days of sessions to draw before `start`, which a policy may learn from and a backtest leaves out.
        """
        first, last = asked_dates(self.sessions["arrival"], start, end)
        past_days = whole_number("past_days", past_days, 0, MAX_PAST_DAYS)
        return drawn_site(self, Drawing(first, last, key_of(seed), checked_growth(growth), past_days), seed)

    def plot_fit(self) -> Any:
        """A Matplotlib figure of the log beside sessions that are generated from it."""
        from ev_bandit_env.site.generation.fit_plot import plot_fit

        first, _ = asked_dates(self.sessions["arrival"], None, None)
        return plot_fit(self.name, self.sessions, self.generate(first, first + PLOTTED_DAYS * DAY).sessions)

    @cached_property
    def _fit(self) -> DriverFit:
        if self.generated:
            raise InputError("This site's sessions are already generated. Give the site with the recorded log instead.")
        fit = fit_of(observations_of(self.sessions, self.facility, self.records))
        fit.report.close(0)
        return fit

    @property
    def generated(self) -> Generated | None:
        """None for recorded sessions. For drawn ones, their `seed`, `growth` and `turned_away` drivers."""
        return self._generated

    def _made_by(self, recipe: dict[str, Any]) -> "Site":
        self._set(_recipe=recipe)
        return self

    def to_dict(self) -> dict[str, Any]:
        """How to make this site again from its file, as an env's `spec.to_json()` stores it. `load` takes it back."""
        holds_records = any(isinstance(value, pd.DataFrame | pd.Series | Tariff) for value in self._recipe.values())
        recipe = {} if holds_records else self._recipe
        return {**recipe, "digest": self.digest}

    @cached_property
    def zone(self) -> Any:
        """The time zone, as a `tzinfo`."""
        return site_zone(self.timezone)

    @property
    def worth(self) -> float:
        """What a delivered kWh earns before the cost of power: its sale, and the penalty saved.

        At a site that `is_free`, it is what policies plan with instead: several times what a kWh usually costs.
        """
        return self.facility.worth

    @property
    def is_free(self) -> bool:
        """Whether `sell_price` and `unmet_penalty` are both 0. The aim is then the lowest bill that serves everyone."""
        return self.facility.is_free

    @property
    def has_statements(self) -> bool:
        """Whether any driver in the log stated a departure or an energy."""
        return bool(self.sessions.filter(["stated_departure", "stated_kwh"]).notna().any(axis=None))

    @property
    def has_cars(self) -> bool:
        """Whether `from_log`, `mix` or `taper_from` is set, so that a car may take less than its charger offers."""
        return not self.facility.cars.are_ideal

    @property
    def knew(self) -> str:
        """Sentences on what policies know and can measure here, which go with every table."""
        told = f"Policies knew {KNOWS[self.knows]} (knows = {self.knows})."
        return f"{told} They saw {SENSING[self.sensing]} (sensing = {self.sensing})."

    @property
    def connectors(self) -> pd.DataFrame:
        """A row for each entry of an action, by the connector's name, with its `charger` and its `kw`."""
        columns = {"charger": self.facility.hardware.charger_names, "kw": self.wiring.kw}
        return pd.DataFrame(columns, pd.Index(self.facility.hardware.connectors, name="connector"))

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of the settings, the stays in whole slots and the series, which results depend on."""
        return digest_of(self)

    def __deepcopy__(self, memo: object) -> "Site":
        return self

    def __repr__(self) -> str:
        limits = [
            f"{key}={getattr(self, key):g}" for key in ("limit_kw", "limit_amps") if getattr(self, key) is not None
        ]
        kind = "generated sessions" if self.generated else "sessions"
        size = f"{len(self.wiring.kw):,} connectors, {len(self.sessions):,} {kind}"
        sensing = "" if self.sensing == "ideal" else f", sensing={self.sensing!r}"
        return f"Site({self.name!r}, {size}, {', '.join(limits) or 'no limit'}, knows={self.knows!r}{sensing})"


SiteLike = Site | PathLike | Mapping[str, Any]


def bundled_names() -> list[str]:
    return sorted(path.parent.name for path in BUNDLED.glob("*/site.toml"))


@cache
def _bundled(name: str) -> Site:
    return Site.load(BUNDLED / name / "site.toml")._made_by({"load": name})


def _remade(recipe: dict[str, Any]) -> Site:
    if "load" not in recipe:
        raise InputError(
            "This site was not made from a site file alone, so a dict cannot hold it. Give the Site itself."
        )
    source = recipe.pop("load")
    digest = recipe.pop("digest", None)
    site = Site.load(source).replace(**recipe)
    if digest not in (None, site.digest):
        raise InputError(
            f"{source} or its files have changed since this was stored. Load the site by its path instead."
        )
    return site


def load_site_with(source: SiteLike, **changes: Any) -> Site:
    """Load a site, and apply those of the changes that are not None."""
    site = Site.load(source)
    given = {key: value for key, value in changes.items() if value is not None}
    return site.replace(**given) if given else site


def under_limit(site: Site, limit_kw: float) -> Site:
    """`site.replace(limit_kw=limit_kw)` without checking the log again, for a search that tries many limits."""
    *inner, grid = site.facility.hardware.circuits
    hardware = site.facility.hardware._replace(circuits=[*inner, grid._replace(limit_kw=limit_kw)])
    wiring = site.wiring._replace(limit_kw=np.append(site.wiring.limit_kw[:GRID], limit_kw))
    facility = dataclasses.replace(site.facility, hardware=hardware, wiring=wiring)
    limited = copy.copy(site)
    limited._set(limit_kw=limit_kw, facility=facility, wiring=wiring)
    for stale in ("digest", "_fit"):
        vars(limited).pop(stale, None)
    return limited._made_by(site._recipe | {"limit_kw": limit_kw})


def as_known_before(site: Site, date: str) -> Site:
    """The site, with any estimate of its chargers' power made from the sessions before a local date."""
    if not site.facility.hardware.has_estimates or site.generated:
        return site
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # the site has given its own
        return site._copy({"_origin": Origin(estimated_before=first_slot(pd.Timestamp(date), site.zone))})


def driver_fit(site: Site) -> DriverFit:
    """The model of the site's drivers. It is fitted once, and then goes with the site to any worker."""
    return site._fit


def drawn_site(site: Site, drawing: Drawing, seed: int) -> Site:
    """`Site.generate`, for any drawing. `seed` only labels it."""
    changes = generated_arguments(site.facility, driver_fit(site), drawing, seed)
    origin = site._origin._replace(recorded=site)
    return site._copy({**changes, "name": f"{site.name} (generated)", "_origin": origin})
