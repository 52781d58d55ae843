"""`load_agent`, for a scenario or a site."""

import os
import shlex
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from baselines.rl.agent import agent_from, transferred
from baselines.rl.saved import AGENT_FILE, CHECKPOINT_FILE, Saved, read_saved
from ev_bandit_env.scenario import Scenario, ScenarioLike
from ev_bandit_env.support.errors import InputError, warn_caller
from ev_bandit_env.support.files import PathLike

if TYPE_CHECKING:
    from ev_bandit_env.site.model import Site


def load_agent(path: PathLike, scenario: ScenarioLike | None = None) -> Any:
    """Open a saved agent, a checkpoint or a training run's folder. This needs no torch, and runs no code from the file.

    Args:
        path: The file of an agent or a checkpoint, or the folder of a finished run.
        scenario: For a scenario's agent, the scenario to act on, by default the one that it was trained on. One whose
            observations it cannot read is refused. One that it can read, but was not trained for, gives a warning.

    Returns:
        The agent, which has `save`. A scenario's has `predict`. A site's is a policy for `backtest` and `compare`.
    """
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"An agent is loaded from the path of a file or a run's folder, not {type(path).__name__}.")
    file = Path(path, AGENT_FILE) if Path(path).is_dir() else Path(path)
    checkpoint = file.parent / CHECKPOINT_FILE
    in_a_run = file.name == AGENT_FILE and checkpoint.is_file()
    if in_a_run and not file.exists():
        raise InputError(
            f"The run in {file.parent} has not finished, so it has no {AGENT_FILE}. {_unfinished_advice(checkpoint)}"
        )
    saved = read_saved(file)
    agent = agent_in(saved, file)
    if in_a_run:
        _warn_if_overtaken(saved, file, checkpoint)
    if scenario is None:
        return agent
    if saved.kind == "site":
        raise InputError(
            f"{path} is an agent for a site, not for a scenario. Give it to backtest, or to compare --site."
        )
    return transferred(agent, Scenario.load(scenario), f"The agent {path}")


def load_site_agent(path: PathLike, sites: "list[Site]") -> Any:
    """The same for a command that will run it on these sites."""
    agent = load_agent(path)
    kind, _ = agent._problem
    if kind != "site":
        raise InputError(f"{path} is an agent for a scenario, not for a site. Train one with `ev-bandit train --site`.")
    if agent.settings.net == "mlp" and any(site.digest != agent.trained_on.recipe.get("digest") for site in sites):
        warn_caller(
            f"{path} was trained on {agent.trained_on.name}, with other records or settings than these. Its net knows "
            "only that site, so it may do badly. The shared net runs at any site."
        )
    return agent


def agent_in(saved: Saved, path: PathLike) -> Any:
    """`path` is the file that `saved` came from."""
    try:
        if saved.kind == "scenario":
            return agent_from(saved)
        from baselines.site.agent.trained import site_agent_from

        return site_agent_from(saved)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _warn_if_overtaken(saved: Saved, file: Path, checkpoint: Path) -> None:
    """A finished run that is being extended keeps its old agent until it finishes again."""
    with suppress(InputError):  # a damaged checkpoint says nothing against the agent
        steps = read_saved(checkpoint).steps
        if steps > saved.steps:
            warn_caller(
                f"{file} is the agent after {saved.steps:,} steps, but its run has gone on to {steps:,} and has not "
                f"finished. {_unfinished_advice(checkpoint)}"
            )


def _unfinished_advice(checkpoint: Path) -> str:
    return (
        f"For the agent as it stands, give {checkpoint}. "
        f"To finish the run: ev-bandit train -o {shlex.quote(str(checkpoint.parent))} --resume"
    )
