"""Flags that several commands share."""

import functools
import inspect
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option
from typer.core import TyperCommand

if TYPE_CHECKING:
    from ev_bandit_env import Scenario

_LONGEST_RANGE = 100_000  # numbers in one LOW:HIGH; a longer one is surely a slip


class ListingCommand(TyperCommand):
    """Lets a repeatable flag take several values at once, so that `--prices *.csv` works."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        """Repeat the flag before each further value: `-p a b` becomes `-p a -p b`."""
        repeatable = {flag for option in self.params if option.multiple for flag in option.opts}
        spread: list[str] = []
        open_flag = None
        for word in args:
            if word.startswith("-"):
                open_flag = word if word in repeatable else None
            elif open_flag and spread[-1] != open_flag:
                spread.append(open_flag)
            spread.append(word)
        return super().parse_args(ctx, spread)


def policies_flag(help_text: str) -> Any:
    return Option("--policies", "-p", metavar="NAME...", help=help_text)


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass as one argument, which the command line sees as a flag for each field."""
    groups = {}
    parameters: list[inspect.Parameter] = []
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation) and isinstance(parameter.annotation, type):
            groups[name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def flattened(**flags: Any) -> None:
        for name, group in groups.items():
            fields = {field: flags.pop(field) for field in inspect.signature(group).parameters}
            flags[name] = group(**fields)
        command(**flags)

    # Typer reads a command's flags from its signature and annotations.
    keywords = [parameter.replace(kind=parameter.KEYWORD_ONLY) for parameter in parameters]
    vars(flattened)["__signature__"] = inspect.Signature(keywords)
    flattened.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return flattened


@dataclass
class ScenarioFlags:
    scenario: Annotated[
        str | None,
        Option(
            "--scenario", "-s", help="caiso-2016 (the default), caiso-2024, constant-cost, jpl-2019 or a JSON file."
        ),
    ] = None
    n_chargers: Annotated[int | None, Option("--n-chargers", "-N", help="Chargers in the lot.")] = None
    max_active: Annotated[int | None, Option("--max-active", "-M", help="Most chargers on at once.")] = None
    power_limit_kw: Annotated[float | None, Option(help="The same limit in kW, for a fitted scenario.")] = None
    discount: Annotated[float | None, Option(help="Discount per slot, below 1.")] = None
    penalty: Annotated[
        str | None, Option(help="c for a penalty of c B^2 on unmet demand B, or its values, as 0,0.2,0.8,...")
    ] = None

    def load(self, base: "Scenario | None" = None) -> "Scenario":
        """The scenario that the flags name, or else `base`, with the flags' changes."""
        from ev_bandit_env.scenario import DEFAULT_SCENARIO, Scenario, load_with

        default = base or DEFAULT_SCENARIO
        scenario = Scenario.load(default if self.scenario is None else self.scenario)
        return load_with(
            scenario,
            n_chargers=self.n_chargers,
            max_active=self._max_active(scenario),
            discount=self.discount,
            penalty=self._penalty(),
        )

    def _max_active(self, scenario: "Scenario") -> int | None:
        from ev_bandit_env.scenario.units import chargers_within
        from ev_bandit_env.support.errors import InputError

        if self.power_limit_kw is None:
            return self.max_active
        if self.max_active is not None:
            raise InputError("Give --max-active or --power-limit-kw, not both: each sets the limit.")
        return chargers_within(self.power_limit_kw, scenario.site, self.n_chargers or scenario.n_chargers)

    def _penalty(self) -> float | list[float] | None:
        """One number is the coefficient of a square, and several are the penalty's values."""
        if self.penalty is None:
            return None
        values = number_list("--penalty", self.penalty, float)
        return values[0] if len(values) == 1 else values


@dataclass
class WorkerFlags:
    store: Annotated[Path, Option(help="Folder that keeps finished cells, so that a run resumes.")] = Path("runs/cells")
    jobs: Annotated[int | None, Option(help="Processes; by default one for each core.")] = None
    scheduler: Annotated[str | None, Option(metavar="ADDRESS", help="Run on this Dask scheduler instead.")] = None


@dataclass
class RunFlags(WorkerFlags):
    episodes: Annotated[int | None, Option(help="Episodes in each cell; by default 32.")] = None
    seed: Annotated[int, Option(help="Seed of the first episode.")] = 0

    def options(self) -> dict[str, Any]:
        """As arguments of `sweep`."""
        return {**given(asdict(self)), "progress": True}


def given(flags: dict[str, Any]) -> dict[str, Any]:
    """Those that the user gave. The rest are None, and are left to the library's defaults."""
    return {name: value for name, value in flags.items() if value is not None}


def name_list(values: list[str] | None) -> list[str] | None:
    """A flag may be repeated, hold several names with commas between, or both."""
    if not values:
        return None
    names = [name.strip() for name in ",".join(values).split(",")]
    return [name for name in names if name]


def number_list(flag: str, text: str, kind: type) -> list[Any]:
    """Numbers with commas between. Whole numbers may come as ranges, such as 2:8, which include both ends."""
    from ev_bandit_env.support.errors import InputError

    parts = text.split(",")
    with suppress(ValueError, OverflowError):
        if kind is not int:
            return [kind(part) for part in parts]
        spans = [_span(part) for part in parts]
        if all(0 < len(span) <= _LONGEST_RANGE for span in spans):
            return [number for span in spans for number in span]
    wanted = "whole numbers or ranges such as 2:8," if kind is int else "numbers"
    raise InputError(f"{flag} takes {wanted} with commas between, not {text!r}.")


def _span(text: str) -> range:
    """LOW:HIGH, or one number."""
    low, _, high = text.partition(":")
    return range(int(low), int(high or low) + 1)


def check_outputs(*paths: Path | None, figure: Path | None = None, inputs: Sequence[Path | str | None] = ()) -> None:
    """Fail before the work rather than after it, and never write over an input."""
    from baselines.output.export import check_figure_path
    from ev_bandit_env.support.errors import InputError
    from ev_bandit_env.support.files import check_writable

    if figure is not None:
        check_figure_path(figure)
    taken = {Path(path).resolve() for path in inputs if path is not None}
    for path in (*paths, figure):
        if path is not None:
            if check_writable(path).resolve() in taken:
                raise InputError(f"{path} is already an input or an output of this command. Choose another name.")
            taken.add(path.resolve())


def with_agents(names: Iterable[str], paths: list[Path], load: Callable[[Path], Any]) -> dict[str, Any]:
    """The named policies and the saved agents, by label."""
    specs: dict[str, Any] = {name: name for name in names}
    for path in paths:
        label = f"./{path}" if str(path) in specs else str(path)  # a folder may have a policy's name, such as ppo
        specs[label] = load(path)
    return specs


def with_site_agents(names: list[str] | None, paths: list[Path] | None, sites: list[Any]) -> Any:
    """The same for sites, where no names stand for the default policies."""
    if not paths:
        return names
    from baselines.site.registry import DEFAULT_POLICIES
    from baselines.training.loading import load_site_agent

    return with_agents(names or DEFAULT_POLICIES, paths, lambda path: load_site_agent(path, sites))
