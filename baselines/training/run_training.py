"""`train`: PPO with a progress bar, a learning curve, checkpoints and logs."""

import os
import time
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from baselines.bounds.regret import ledger
from baselines.output.export import write_csv, write_figure
from baselines.output.progress import Advance, progress_bar
from baselines.rl.agent import AGENT_FILE, CHECKPOINT_FILE, Agent
from baselines.rl.checkpoint import Checkpoint, Point, read_checkpoint
from baselines.rl.extra import require_extra
from baselines.rl.learning.board import Record, board, require_tensorboard
from baselines.rl.settings import TrainSettings
from baselines.training.learning_curve import Training, baseline_scores, validation_score
from ev_bandit_env.scenario import DEFAULT_SCENARIO, Scenario, ScenarioLike
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.files import PathLike, make_folder

if TYPE_CHECKING:
    from baselines.rl.learning.learner import Learner


def train(
    scenario: ScenarioLike | None = None,
    settings: TrainSettings | None = None,
    *,
    output: PathLike | None = None,
    resume: bool = False,
    tensorboard: bool = False,
    progress: bool = False,
) -> Training:
    """Train a PPO agent. The result has `.agent`, `.curve`, `.baselines`, `.bound` and `.plot()`.

    scenario, settings: by default caiso-2016 and `TrainSettings()`, or on resuming those of the checkpoint.
    output: a folder, made if need be, for checkpoint.npz and at the end agent.npz, curve.csv and curve.png.
    resume: go on from the checkpoint in `output`, to the same agent as an unbroken run. `steps` may be raised.
    tensorboard: also log to the folder `tensorboard` in `output`.
    """
    require_extra()
    folder = _checked_folder(output, resume, tensorboard)
    saved = read_checkpoint(folder) if folder and resume else None
    learner = _learner(scenario, settings, saved)
    if folder:
        make_folder(folder, CHECKPOINT_FILE, AGENT_FILE, "curve.csv", "curve.png")
    curve, logs = list(saved.curve) if saved else [], folder / "tensorboard" if folder and tensorboard else None
    with progress_bar(learner.settings.steps, progress) as advance, board(logs, learner.steps) as record:
        advance("baselines", learner.steps)
        baselines = baseline_scores(learner.scenario)
        while not (curve and learner.finished):
            curve.append(_next_point(learner, curve[-1] if curve else None, advance, record))
            if folder:
                Checkpoint(learner.agent(), curve, learner.snapshot()).save(folder)
    result = Training(learner.agent(), pd.DataFrame(curve), baselines, ledger(learner.scenario).bound)
    if folder:
        result.agent.save(folder / AGENT_FILE)
        write_csv(result.curve.assign(**_provenance(result.agent)), folder / "curve.csv")
        write_figure(result.plot(), folder / "curve.png")
    return result


def _provenance(agent: Agent) -> dict[str, str | float]:
    """Columns that say what a curve is of, so that those of many runs can be joined."""
    scenario, settings = agent.trained_on, agent.settings
    return {
        "scenario": scenario.name,
        **{name: getattr(scenario, name) for name in ("n_chargers", "max_active", "discount")},
        "scenario_sha256": scenario.digest,
        "projection": settings.projection,
        "net": settings.net,
        "training_seed": settings.seed,
        "version": agent.version,
    }


def _checked_folder(output: PathLike | None, resume: bool, tensorboard: bool) -> Path | None:
    if output is None:
        if resume or tensorboard:
            raise InputError(f"{'resume' if resume else 'tensorboard'} needs the run's folder. Give it as output.")
        return None
    if not isinstance(output, str | os.PathLike):
        raise InputError(f"output must be the path of a folder, not {type(output).__name__}.")
    folder = Path(output)
    if not folder.is_dir() and (folder.exists() or folder.suffix == ".npz"):
        raise InputError(f"The output {folder} names a file. Give a folder: the agent goes in it, as {AGENT_FILE}.")
    if not resume and (folder / CHECKPOINT_FILE).exists():
        raise InputError(
            f"{folder} already holds a run. Go on with it (--resume, or resume=True), or use a new folder."
        )
    if not resume and (folder / AGENT_FILE).exists():
        raise InputError(f"{folder} already holds an agent, which training would replace. Use a new folder.")
    if tensorboard:
        require_tensorboard()
    return folder


def _learner(scenario: ScenarioLike | None, settings: TrainSettings | None, saved: Checkpoint | None) -> "Learner":
    if scenario is None:
        scenario = saved.agent.trained_on if saved else DEFAULT_SCENARIO
    if settings is None:
        settings = saved.agent.settings if saved else TrainSettings()
    if not isinstance(settings, TrainSettings):
        raise InputError(f"settings must be a TrainSettings, such as TrainSettings(seed=1), not {settings!r:.60}.")
    loaded = Scenario.load(scenario)
    if saved:
        settings = saved.continued(loaded, settings)
    from baselines.rl.learning.learner import Learner

    learner = Learner(loaded, settings)
    if saved:
        learner.restore(saved.agent, saved.training)
    return learner


def _next_point(learner: "Learner", last: Point | None, advance: Advance, record: Record) -> Point:
    """Train for a stage and score the result. The first point is the untrained net's."""
    seconds = 0.0
    if last is not None:

        def report(steps: int) -> None:
            advance(f"return {last.discounted_return:,.1f}", steps)
            record(learner.steps, learner.statistics)

        started = time.perf_counter()
        learner.run_stage(report)
        seconds = last.seconds + time.perf_counter() - started
    score = validation_score(learner.scenario, learner.agent(), learner.settings.projection)
    record(learner.steps, {"eval/discounted_return": score.mean})
    return Point(learner.steps, seconds, *score)
