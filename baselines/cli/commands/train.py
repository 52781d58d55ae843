"""`ev-bandit train`."""

import shlex
import sys
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Exit, Option

from baselines.cli.display.printing import INTERRUPTED
from baselines.cli.flags.file_flags import flag_of
from baselines.cli.flags.options import ScenarioFlags, given, with_flag_groups


@dataclass
class SettingFlags:
    """A flag for each field of `TrainSettings`. One that is left out keeps its default, or the checkpoint's value."""

    net: Annotated[
        str | None,
        Option(help="shared (the default), bids (each EV bids), mlp (stock) or residual (corrects congestion)."),
    ] = None
    steps: Annotated[int | None, Option(help="Steps to train for; by default 3000000 on a scenario.")] = None
    seed: Annotated[int | None, Option(help="Seed of the weights and the training days; by default 0.")] = None
    projection: Annotated[str | None, Option(help="How a request is cut to M: llf (the default) or random.")] = None
    threads: Annotated[int | None, Option(help="Threads for torch; by default 1.")] = None
    width: Annotated[int | None, Option(help="Units in each hidden layer.")] = None
    lanes: Annotated[int | None, Option(help="Lots simulated side by side.")] = None
    lanes_per_seed: Annotated[int | None, Option(help="Lanes that meet the same days.")] = None
    rollout_slots: Annotated[int | None, Option(help="Slots of each lane between updates; derived by default.")] = None
    batch_size: Annotated[int | None, Option(help="Steps in one gradient step.")] = None
    epochs: Annotated[int | None, Option(help="Passes over each rollout.")] = None
    learning_rate: Annotated[float | None, Option(help="Learning rate at the start.")] = None
    gamma: Annotated[float | None, Option(help="PPO's discount; by default the scenario's.")] = None
    gae_lambda: Annotated[float | None, Option(help="How far an advantage looks ahead; derived by default.")] = None
    entropy: Annotated[float | None, Option(help="Weight of the bonus for exploring, at the start.")] = None
    checkpoint_steps: Annotated[int | None, Option(help="Steps between checkpoints and evaluations.")] = None


@dataclass
class TrainingSiteFlags:
    site: Annotated[
        str | None,
        Option(help="Train on generated weeks of a site: its file, or workplace, office, garage, campus or depot."),
    ] = None
    knows: Annotated[str | None, Option(help="With --site, what the agent knows: truth, stated or nothing.")] = None
    sensing: Annotated[str | None, Option(help="With --site, what it can measure: ideal or real.")] = None
    limit_kw: Annotated[float | None, Option(help="With --site, the grid limit in place of its own.")] = None
    start: Annotated[str | None, Option(help="With --site, the first local date of those weeks.")] = None
    end: Annotated[str | None, Option(help="With --site, the last.")] = None
    days: Annotated[int | None, Option(help="With --site, train only on generated episodes of this many days.")] = None

    @property
    def changes(self) -> dict[str, Any]:
        """Those of the site's own settings that were given."""
        return given({"knows": self.knows, "sensing": self.sensing, "limit_kw": self.limit_kw})


def _problem(lot: ScenarioFlags, on_site: TrainingSiteFlags) -> Any:
    """None leaves it to the checkpoint, or the default."""
    from ev_bandit_env.support.errors import InputError

    if on_site.site is None:
        for name in on_site.changes:
            raise InputError(f"{flag_of(name)} is for a site. Name one with --site.")
        return None if lot == ScenarioFlags() else lot.load()
    for name in given(vars(lot)):
        raise InputError(f"{flag_of(name)} is for a scenario, and does not go with --site.")
    from ev_bandit_env.site.model import load_site_with

    return load_site_with(on_site.site, **on_site.changes)


@with_flag_groups
def train(
    lot: ScenarioFlags,
    on_site: TrainingSiteFlags,
    flags: SettingFlags,
    output: Annotated[
        Path | None,
        Option("--output", "-o", help="Folder for the agent and its curve; by default runs/ppo, or runs/site."),
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Go on from the checkpoint in the output folder.")] = False,
    tensorboard: Annotated[bool, Option("--tensorboard", help="Write TensorBoard logs there too.")] = False,
) -> None:
    """Train an agent for a scenario or a site, in a few minutes.

    PPO needs the extra rl, and a site's default agent does not. The defaults below are a scenario's shared net's.
    docs/agents.md, docs/site-agents.md and docs/bids.md give the others.

    \b
    ev-bandit train -s caiso-2024 -o runs/mine
    ev-bandit train --site workplace --start 2025-07
    """
    from baselines.rl.saved import CHECKPOINT_FILE
    from baselines.rl.settings import TrainSettings
    from baselines.training import run_training
    from baselines.training.checkpoint import read_checkpoint
    from ev_bandit_env.support.text import printable

    output = output or Path("runs/ppo" if on_site.site is None else "runs/site")
    base = read_checkpoint(output).agent.settings if resume else TrainSettings()
    settings = replace(base, **given(asdict(flags)))
    problem = _problem(lot, on_site)
    dates: Any = {"start": on_site.start, "end": on_site.end, "days": on_site.days}
    folder = printable(shlex.quote(str(output)))
    try:
        result = run_training.train(
            problem, settings, **dates, output=output, resume=resume, tensorboard=tensorboard, progress=True
        )
    except KeyboardInterrupt:
        hint = f" To go on: ev-bandit train -o {folder} --resume" if (output / CHECKPOINT_FILE).exists() else ""
        print(f"Stopped.{hint}", file=sys.stderr)
        raise Exit(INTERRUPTED) from None
    print(result)
    print(f"Wrote agent.npz, curve.csv and curve.png in {folder}.")
    if "profit" in result.curve:
        site = printable(shlex.quote(on_site.site or "SITE"))
        for name, value in on_site.changes.items():
            site += f" {flag_of(name)} {value}"
        print(f"Score it on the log: ev-bandit backtest {site} --agent {folder}")
        print(f"Or on generated weeks: ev-bandit compare --site {site} --agent {folder}")
    else:
        print(f"Compare it, with the same scenario flags: ev-bandit compare --agent {folder}")
