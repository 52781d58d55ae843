"""`ev-bandit train`."""

import shlex
import sys
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

from baselines.cli.options import ScenarioFlags, given, with_flag_groups
from baselines.cli.printing import INTERRUPTED


@dataclass
class SettingFlags:
    """A flag for each field of `TrainSettings`. One that is left out keeps its default, or the checkpoint's value."""

    net: Annotated[
        str | None,
        Option(help="shared (the default), mlp (stock) or residual (corrects congestion)."),
    ] = None
    steps: Annotated[int | None, Option(help="Steps to train for; by default 3000000.")] = None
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


@with_flag_groups
def train(
    lot: ScenarioFlags,
    flags: SettingFlags,
    output: Annotated[
        Path, Option("--output", "-o", help="Folder for the agent, its checkpoint and its learning curve.")
    ] = Path("runs/ppo"),
    resume: Annotated[bool, Option("--resume", help="Go on from the checkpoint in the output folder.")] = False,
    tensorboard: Annotated[bool, Option("--tensorboard", help="Write TensorBoard logs there too.")] = False,
) -> None:
    """Train a PPO agent, in a minute or two.

    It needs the extra rl. docs/agents.md gives every default. Example: ev-bandit train -s caiso-2024 -o runs/mine
    """
    from baselines.rl.agent import CHECKPOINT_FILE
    from baselines.rl.checkpoint import read_checkpoint
    from baselines.rl.settings import TrainSettings
    from baselines.training import run_training
    from ev_bandit_env.support.text import printable

    base = read_checkpoint(output).agent.settings if resume else TrainSettings()
    settings = replace(base, **given(asdict(flags)))
    scenario = None if lot == ScenarioFlags() else lot.load()  # None leaves it to the checkpoint, or the default
    folder = printable(shlex.quote(str(output)))
    try:
        result = run_training.train(
            scenario, settings, output=output, resume=resume, tensorboard=tensorboard, progress=True
        )
    except KeyboardInterrupt:
        hint = f" To go on: ev-bandit train -o {folder} --resume" if (output / CHECKPOINT_FILE).exists() else ""
        print(f"Stopped.{hint}", file=sys.stderr)
        raise Exit(INTERRUPTED) from None
    print(result)
    print(f"Wrote agent.npz, curve.csv and curve.png in {folder}.")
    print(f"Compare it, with the same scenario flags: ev-bandit compare --agent {folder}")
