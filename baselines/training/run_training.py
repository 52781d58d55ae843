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

CURVE_TABLE = "curve.csv"
CURVE_PICTURE = "curve.png"


def train(
    scenario: ScenarioLike | None = None,
    settings: TrainSettings | None = None,
    *,
    output: PathLike | None = None,
    resume: bool = False,
    tensorboard: bool = False,
    progress: bool = False,
) -> Training:
    """Train an agent by proximal policy optimisation (PPO). This needs the extra `rl`.

    Args:
        scenario: A `Scenario`, the name of a bundled one, or the path of a JSON file. By default caiso-2016, or on
            resuming the checkpoint's.
        settings: By default `TrainSettings()`, or on resuming the checkpoint's.
        output: A folder, made if need be, for checkpoint.npz, and at the end for agent.npz, curve.csv and curve.png.
            Without it, nothing is written.
        resume: Whether to go on from the checkpoint in `output`, which ends in the same agent as an unbroken run.
            `settings.steps` may be raised.
        tensorboard: Whether to log to the folder `tensorboard` in `output` too.
        progress: Whether to show progress on standard error.

    Returns:
        The run, with its `agent`, its learning `curve`, the returns of the `baselines`, the `bound` and `plot()`.

    Example:
        One update is enough to pass least laxity first. The default of 3,000,000 steps takes under two minutes.

        >>> from baselines import TrainSettings, train
        >>> run = train("caiso-2016", TrainSettings(steps=16_384, seed=1))
        >>> run.curve["steps"].tolist()
        [0, 16384]
        >>> print(run.curve["discounted_return"].iloc[-1] > run.baselines["llf"])
        True
    """
    require_extra()
    folder = _checked_folder(output, resume, tensorboard)
    saved = read_checkpoint(folder) if folder and resume else None
    learner = _learner(scenario, settings, saved)
    if folder:
        make_folder(folder, CHECKPOINT_FILE, AGENT_FILE, CURVE_TABLE, CURVE_PICTURE)
    curve = list(saved.curve) if saved else []
    log_folder = folder / "tensorboard" if folder and tensorboard else None
    with progress_bar(learner.settings.steps, progress) as advance, board(log_folder, learner.steps) as record:
        advance("baselines", learner.steps)
        baselines = baseline_scores(learner.scenario)
        while not curve or not learner.finished:
            seconds = 0.0  # the first point is the untrained net's
            if curve:
                last = curve[-1]
                seconds = last.seconds + _train_stage(learner, last, advance, record)
            curve.append(_scored_point(learner, seconds, record))
            if folder:
                Checkpoint(learner.agent(), curve, learner.snapshot()).save(folder)
    result = Training(learner.agent(), pd.DataFrame(curve), baselines, ledger(learner.scenario).bound)
    if folder:
        _write_result(result, folder)
    return result


def _write_result(result: Training, folder: Path) -> None:
    result.agent.save(folder / AGENT_FILE)
    write_csv(result.curve.assign(**_provenance(result.agent)), folder / CURVE_TABLE)
    write_figure(result.plot(), folder / CURVE_PICTURE)


def _provenance(agent: Agent) -> dict[str, str | float]:
    """Columns that say what a curve is of, so that those of many runs can be joined."""
    scenario = agent.trained_on
    settings = agent.settings
    return {
        "scenario": scenario.name,
        "n_chargers": scenario.n_chargers,
        "max_active": scenario.max_active,
        "discount": scenario.discount,
        "scenario_sha256": scenario.digest,
        "projection": settings.projection,
        "net": settings.net,
        "training_seed": settings.seed,
        "version": agent.version,
    }


def _checked_folder(output: PathLike | None, resume: bool, tensorboard: bool) -> Path | None:
    if output is None:
        if resume or tensorboard:
            option = "resume" if resume else "tensorboard"
            raise InputError(f"{option} needs the run's folder. Give it as output.")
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


def _train_stage(learner: "Learner", last: Point, advance: Advance, record: Record) -> float:
    """Train up to the next checkpoint, and return the seconds that it took."""

    def report(steps: int) -> None:
        advance(f"return {last.discounted_return:,.1f}", steps)
        record(learner.steps, learner.statistics)

    started = time.perf_counter()
    learner.run_stage(report)
    return time.perf_counter() - started


def _scored_point(learner: "Learner", seconds: float, record: Record) -> Point:
    score = validation_score(learner.scenario, learner.agent(), learner.settings.projection)
    record(learner.steps, {"eval/discounted_return": score.mean})
    return Point(learner.steps, seconds, discounted_return=score.mean, ci95=score.ci95)
