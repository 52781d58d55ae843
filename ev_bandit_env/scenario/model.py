"""A scenario: one instance of the problem, immutable and validated, stored as JSON."""

import hashlib
import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ev_bandit_env.scenario.digests import as_json, named_fields
from ev_bandit_env.scenario.distributions import Arrivals, Prices, penalty_array, stationary_distributions
from ev_bandit_env.scenario.units import SiteUnits
from ev_bandit_env.support.arrays import Array, frozen
from ev_bandit_env.support.errors import InputError, check_format, check_keys, finite_number, unknown, whole_number
from ev_bandit_env.support.files import PathLike, read_json, write_text

FORMAT = 1
DEFAULT_SCENARIO = "caiso-2016"
BUNDLED = Path(__file__).parent / "bundled"
MAX_CHARGERS = 1_000_000
MAX_PERIODS = 2016  # a week of five-minute slots
MAX_TABLE_ENTRIES = 20_000_000  # of a table over one charger's states: 160 MB as float64


@dataclass(frozen=True, eq=False, repr=False)
class Scenario:
    """One instance of the problem: a lot of chargers, its prices and its arrivals. Make one with `load` or `build`.

    Each electric vehicle (EV) has a lead time T, the slots until it leaves, and a demand B, the slots of charge that
    it wants. Costs and penalties are in units of what one slot of charge sells for. The constructor takes the keys of
    the file format, which docs/scenarios.md describes.

    Attributes:
        n_chargers: N, the number of chargers.
        max_active: M, the most chargers that may be on at once.
        discount: The discount factor per slot, strictly between 0 and 1.
        penalty: F(B), what an EV costs if it leaves with demand B, for B from 0 to the largest demand.
        prices: The Markov chain of costs, with the arrays `cost`, `transition` and `initial`.
        arrivals: The arrival distributions, each with the arrays `probability` and `pmf`. Charger i follows entry
            i modulo their number.
        name: A label for tables and plots.
        source: Where the numbers came from, in words.
        site: The clock, units and price scale of the real place that it was fitted to, if any.

    Example:
        >>> from ev_bandit_env import Scenario
        >>> Scenario.load("caiso-2016").replace(max_active=3).max_active
        3
        >>> lot = Scenario.build(cost=[0.25, 0.75], max_lead_time=4, max_demand=3, penalty=0.5)
        >>> lot.n_periods, lot.mean_cost
        (2, 0.5)
        >>> lot.penalty.tolist()
        [0.0, 0.5, 2.0, 4.5]
    """

    n_chargers: int
    max_active: int
    discount: float
    penalty: Array
    prices: Prices
    arrivals: tuple[Arrivals, ...]
    name: str = "custom"
    source: str = ""
    site: SiteUnits | None = None

    _FIRST_FIELDS: ClassVar = (  # for the digest; a new field does not go here
        "name",
        "source",
        "n_chargers",
        "max_active",
        "discount",
        "penalty",
        "site",
        "prices",
        "arrivals",
    )

    def __post_init__(self) -> None:
        n_chargers = whole_number("n_chargers", self.n_chargers, 1, MAX_CHARGERS)
        max_active = whole_number("max_active", self.max_active, 0)
        if max_active > n_chargers:
            raise InputError(
                f"max_active ({max_active}) exceeds n_chargers ({n_chargers}). Give a lower max_active (-M) too, or "
                "more chargers (-N)."
            )
        discount = finite_number("discount", self.discount)
        if not 0 < discount < 1:
            raise InputError(f"discount must lie strictly between 0 and 1, such as 0.999, not {discount:g}.")
        if not isinstance(self.name, str) or not isinstance(self.source, str):
            raise InputError("A scenario's name and source must be text.")
        is_list = isinstance(self.arrivals, list | tuple) and len(self.arrivals) > 0
        distributions = self.arrivals if is_list else [self.arrivals]
        arrivals = tuple(_part(Arrivals, distribution) for distribution in distributions)
        max_demand = max(distribution.pmf.shape[2] for distribution in arrivals) - 1
        checked = {
            "n_chargers": n_chargers,
            "max_active": max_active,
            "discount": discount,
            "penalty": penalty_array(self.penalty, max_demand),
            "prices": _part(Prices, self.prices),
            "arrivals": arrivals,
            "site": None if self.site is None else _part(SiteUnits, self.site),
        }
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        self._check_sizes()

    def _check_sizes(self) -> None:
        whole_number("The number of periods", self.n_periods, 1, MAX_PERIODS)
        for name, length in self._period_axes():
            if length not in (1, self.n_periods):
                raise InputError(f"{name} has {length} periods, but must have 1 or {self.n_periods} like the rest.")
        rows = max(self.n_price_states, len(self.arrivals)) * self.n_periods
        entries = rows * (self.max_lead_time + 1) * (self.max_demand + 1)
        if entries > MAX_TABLE_ENTRIES:
            raise InputError(
                f"periods x price states (or charger classes) x lead times x demands is {entries:,}, over the limit of "
                f"{MAX_TABLE_ENTRIES:,}. Use longer slots or fewer price states."
            )

    def _period_axes(self) -> list[tuple[str, int]]:
        """The name of each array that has a period axis, and the length of that axis."""
        axes = [("prices.cost", len(self.prices.cost)), ("prices.transition", len(self.prices.transition))]
        for distribution in self.arrivals:
            axes += [("arrivals.probability", len(distribution.probability)), ("arrivals.pmf", len(distribution.pmf))]
        return axes

    @classmethod
    def build(
        cls,
        *,
        n_chargers: int = 10,
        max_active: int = 5,
        cost: float | Sequence[float] = 0.5,
        arrival_probability: float | Sequence[float] = 0.7,
        max_lead_time: int = 12,
        max_demand: int = 9,
        penalty: float | Sequence[float] = 0.2,
        discount: float = 0.999,
        name: str = "custom",
    ) -> "Scenario":
        """A scenario from plain values. The defaults are the paper's.

        An arriving EV's (T, B) is uniform over 1 <= B <= T <= `max_lead_time`, with B <= `max_demand`.

        Args:
            n_chargers: N, the number of chargers.
            max_active: M, the most chargers that may be on at once.
            cost: The cost of one slot of charge, as a share of its selling price: one number, or one for each period.
            arrival_probability: The chance that an EV comes to a free charger in a slot: one number, or one for each
                period.
            max_lead_time: The longest stay, in slots.
            max_demand: The largest demand, in slots of charge.
            penalty: The c of F(B) = c B^2, or the values F(0), ..., F(`max_demand`), in units of the selling price.
            discount: The discount factor per slot.
            name: A label for tables and plots.
        """
        by_period: Any = list(cost) if np.iterable(cost) else [cost]
        if any(np.iterable(value) for value in by_period):
            raise InputError("cost is one number, or one for each period. For a price chain, use .replace(prices=...).")
        prices = Prices.from_dict({"cost": [[value] for value in by_period], "transition": [[[1]]], "initial": [1]})
        arrivals = Arrivals.uniform(arrival_probability, max_lead_time, max_demand)
        return cls(
            n_chargers=n_chargers,
            max_active=max_active,
            discount=discount,
            penalty=penalty_array(penalty, int(max_demand)),
            prices=prices,
            arrivals=(arrivals,),
            name=name,
        )

    @classmethod
    def load(cls, source: "ScenarioLike" = DEFAULT_SCENARIO) -> "Scenario":
        """A bundled scenario, or one from a file.

        Args:
            source: A bundled name, the path of a JSON file, or what `to_dict` gave. A `Scenario` is returned as it is.
        """
        if isinstance(source, Scenario):
            return source
        if isinstance(source, Mapping):
            return cls.from_dict(source)
        if not isinstance(source, str | os.PathLike):
            raise InputError(f"scenario must be a Scenario, a bundled name or a path, not {type(source).__name__}.")
        names = sorted(path.stem for path in BUNDLED.glob("*.json"))
        path = BUNDLED / f"{source}.json" if source in names else Path(source)
        is_bare_name = path.name == source and not path.suffix
        if is_bare_name and not path.exists():
            raise unknown("scenario", source, names)
        data = read_json(path)
        try:
            return cls.from_dict(data)
        except InputError as error:
            raise InputError(f"{path}: {error}") from None

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Scenario":
        """The inverse of `to_dict`.

        Args:
            data: The keys and values of the file format, with `"format"` among them.
        """
        check_format("scenario", data, FORMAT)
        required = ["format", "n_chargers", "max_active", "discount", "penalty", "prices", "arrivals"]
        check_keys("scenario", data, required, ["name", "source", "site"])
        return cls(**{key: value for key, value in data.items() if key != "format"})

    def to_dict(self) -> dict[str, Any]:
        """The file format, as plain lists and numbers."""
        data: dict[str, Any] = {"format": FORMAT, "name": self.name}
        if self.source:
            data["source"] = self.source
        data["n_chargers"] = self.n_chargers
        data["max_active"] = self.max_active
        data["discount"] = self.discount
        data["penalty"] = self.penalty.tolist()
        if self.site is not None:
            data["site"] = json.loads(json.dumps(self.site.to_dict()))  # with lists in place of tuples
        data["prices"] = _lists(self.prices)
        distributions = [_lists(distribution) for distribution in self.arrivals]
        data["arrivals"] = distributions[0] if len(distributions) == 1 else distributions
        return data

    def save(self, path: PathLike) -> None:
        """Write the scenario as JSON, with a line for each key.

        Args:
            path: The file to write. One that exists is replaced.
        """
        lines = [f" {json.dumps(key)}: {json.dumps(value)}" for key, value in self.to_dict().items()]
        write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")

    def replace(self, **changes: Any) -> "Scenario":
        """A copy with some fields changed.

        Args:
            **changes: New values, by the names of the fields. `penalty` may be one number c, for F(B) = c B^2.
                `mean_cost` scales every cost, so that the long-run mean is that share of the selling price.
        """
        names = [field.name for field in fields(self)]
        check_keys("replace()", changes, [], [*names, "mean_cost"])
        mean_cost = changes.pop("mean_cost", None)
        changed = replace(self, **changes)
        if mean_cost is None:
            return changed
        return changed._rescaled(finite_number("mean_cost", mean_cost, positive=True))

    def _rescaled(self, mean_cost: float) -> "Scenario":
        if self.mean_cost <= 0:
            raise InputError(f"Costs with a mean of {self.mean_cost:g} cannot be scaled to a mean of {mean_cost:g}.")
        factor = mean_cost / self.mean_cost
        edges = None if self.prices.edges is None else self.prices.edges * factor
        prices = replace(self.prices, cost=self.prices.cost * factor, edges=edges)
        site = self.site
        if site is not None and site.price_scale is not None:
            site = replace(site, price_scale=site.price_scale * factor, price_offset=site.price_offset * factor)
        return replace(self, prices=prices, site=site)

    @cached_property
    def n_periods(self) -> int:
        """The number of slots after which prices and arrivals repeat: 24 for a day of hours."""
        return max(length for _, length in self._period_axes())

    @property
    def n_price_states(self) -> int:
        """The number of states of the price chain, in each period."""
        return self.prices.cost.shape[1]

    @cached_property
    def max_lead_time(self) -> int:
        """The largest lead time T, in slots."""
        return max(distribution.pmf.shape[1] for distribution in self.arrivals) - 1

    @property
    def max_demand(self) -> int:
        """The largest demand B, in slots of charge."""
        return len(self.penalty) - 1

    @cached_property
    def cost(self) -> Array:
        """[period, price state], with every period spelt out."""
        return frozen(np.broadcast_to(self.prices.cost, (self.n_periods, self.n_price_states)).copy())

    @cached_property
    def transition(self) -> Array:
        """[period, price state, next price state], with every period spelt out."""
        matrices = self.prices.transition / self.prices.transition.sum(axis=2, keepdims=True)
        return frozen(np.broadcast_to(matrices, (self.n_periods, *matrices.shape[1:])).copy())

    @cached_property
    def mean_cost(self) -> float:
        """The long-run mean of the cost."""
        chances = stationary_distributions(self.transition)
        return float((chances * self.cost).sum() / self.n_periods)

    @cached_property
    def digest(self) -> str:
        """The SHA-256 of everything in the scenario. It stays the same from release to release."""
        named = {"format": 1, **named_fields(self)}  # always 1, so that a later file format changes no digest
        if not self.source:
            del named["source"]
        if len(self.arrivals) == 1:
            named["arrivals"] = self.arrivals[0]
        return hashlib.sha256(as_json(named)).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Scenario) and self.digest == other.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __reduce__(self) -> tuple[Any, ...]:
        return Scenario.from_dict, (self.to_dict(),)

    def __deepcopy__(self, memo: object) -> "Scenario":
        return self

    def __repr__(self) -> str:
        return (
            f"Scenario({self.name!r}, n_chargers={self.n_chargers}, max_active={self.max_active}, "
            f"discount={self.discount}, {self.n_periods} periods, {self.n_price_states} price states, "
            f"T <= {self.max_lead_time}, B <= {self.max_demand})"
        )


ScenarioLike = Scenario | PathLike | Mapping[str, Any]


def load_with(source: ScenarioLike, **changes: Any) -> Scenario:
    """Load a scenario, and apply those of the changes that are not None."""
    scenario = Scenario.load(source)
    given = {key: value for key, value in changes.items() if value is not None}
    return scenario.replace(**given) if given else scenario


def arrival_table(scenario: Scenario) -> Array:
    """[class, period, T, B]: the chances of what a free charger holds after that period, with (0, 0) for nothing."""
    shape = (len(scenario.arrivals), scenario.n_periods, scenario.max_lead_time + 1, scenario.max_demand + 1)
    table = np.zeros(shape)
    for rows, distribution in zip(table, scenario.arrivals, strict=True):
        pmf = distribution.pmf / distribution.pmf.sum(axis=(1, 2), keepdims=True)
        _, lead_times, demands = pmf.shape
        rows[:, :lead_times, :demands] = distribution.probability[:, None, None] * pmf
        rows[:, 0, 0] = 1 - distribution.probability
    return table


def charger_classes(scenario: Scenario) -> Array:
    """[charger]: its class, which is the number of the arrival distribution that it follows."""
    return np.arange(scenario.n_chargers) % len(scenario.arrivals)


def _part(kind: Any, value: Any) -> Any:
    """Check a part of a scenario, given as its dataclass or as the file format's object."""
    data = vars(value) if isinstance(value, kind) else value
    return kind.from_dict(data)


def _lists(part: Prices | Arrivals) -> dict[str, Any]:
    return {key: value.tolist() for key, value in vars(part).items() if value is not None}
