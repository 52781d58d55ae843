"""Flags that several commands share."""

import functools
import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

if TYPE_CHECKING:
    from ev_bandit_env import Scenario


def with_flag_groups(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take a dataclass as one argument, which the command line sees as a flag for each field."""
    groups, parameters = {}, []
    for name, parameter in inspect.signature(command).parameters.items():
        if is_dataclass(parameter.annotation) and isinstance(parameter.annotation, type):
            groups[name] = parameter.annotation
            parameters += inspect.signature(parameter.annotation).parameters.values()
        else:
            parameters.append(parameter)

    @functools.wraps(command)
    def flattened(**flags: Any) -> None:
        for name, group in groups.items():
            flags[name] = group(**{field: flags.pop(field) for field in inspect.signature(group).parameters})
        command(**flags)

    vars(flattened)["__signature__"] = inspect.Signature([p.replace(kind=p.KEYWORD_ONLY) for p in parameters])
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
    discount: Annotated[float | None, Option(help="Discount per slot, below 1.")] = None
    penalty: Annotated[
        str | None, Option(help="c for a penalty of c B^2 on unmet demand B, or its values, as 0,0.2,0.8,...")
    ] = None

    def load(self) -> "Scenario":
        from ev_bandit_env.scenario import DEFAULT_SCENARIO, load_with

        penalty = None if self.penalty is None else number_list("--penalty", self.penalty, float)
        return load_with(
            DEFAULT_SCENARIO if self.scenario is None else self.scenario,
            n_chargers=self.n_chargers,
            max_active=self.max_active,
            discount=self.discount,
            penalty=penalty[0] if penalty and len(penalty) == 1 else penalty,
        )


def name_list(values: list[str] | None) -> list[str] | None:
    """A flag may be repeated, hold several names with commas between, or both."""
    return [name.strip() for value in values for name in value.split(",") if name.strip()] if values else None


def number_list(flag: str, text: str, kind: type) -> list[Any]:
    from ev_bandit_env.errors import InputError

    try:
        return [kind(part) for part in text.split(",")]
    except ValueError:
        wanted = "whole numbers" if kind is int else "numbers"
        raise InputError(f"{flag} takes {wanted} with commas between, not {text!r}.") from None


def check_outputs(*paths: Path | None, figure: Path | None = None) -> None:
    """Fail before the work rather than after it."""
    from baselines.evaluation.export import check_figure_path
    from ev_bandit_env.files import check_writable

    for path in paths:
        if path is not None and str(path) != "-":
            check_writable(path)
    if figure is not None:
        check_figure_path(figure)
