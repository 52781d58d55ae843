"""`train`, with a progress bar, a learning curve, checkpoints and logs."""

import os
import time
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from baselines.comparing import is_site
from baselines.output.export import write_csv, write_figure
from baselines.output.progress import Advance, progress_bar
from baselines.rl.learning.board import Record, board, require_tensorboard
from baselines.rl.saved import AGENT_FILE, CHECKPOINT_FILE
from baselines.rl.settings import TrainSettings
from baselines.training.checkpoint import Checkpoint, Point, read_checkpoint
from baselines.training.course import SCORES, Course, Learner
from baselines.training.learning_curve import Training
from baselines.training.scenario_course import ScenarioCourse
from ev_bandit_env.scenario import DEFAULT_SCENARIO, Scenario, ScenarioLike
from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.files import PathLike, make_folder

if TYPE_CHECKING:
    from ev_bandit_env.site.model import SiteLike

CURVE_TABLE = "curve.csv"
CURVE_PICTURE = "curve.png"


def train(
    scenario: "ScenarioLike | SiteLike | None" = None,
    settings: TrainSettings | None = None,
    *,
    start: Any = None,
    end: Any = None,
    days: int | None = None,
    output: PathLike | None = None,
    resume: bool = False,
    tensorboard: bool = False,
    progress: bool = False,
) -> Training:
    """Train an agent for a scenario or a site.

    A site's shared net, its default, is trained by evolution strategies on generated weeks. Every other net is trained
    by proximal policy optimisation (PPO), which needs the extra `rl`.

    Args:
        scenario: A `Scenario` or a `Site`, the name of a bundled one, or a path. By default caiso-2016, or on resuming
            the checkpoint's.
        settings: By default `TrainSettings()`, or on resuming the checkpoint's.
        start: For a site, the first local date of the generated weeks, which decides their tariff, prices and weather.
            By default the first that its files cover, but no more than a year before `end`.
        end: The last, included. By default the last that they cover.
        days: For a site, the length of a generated episode. By default 7, and the shared net then also trains on
            generated months, and on the log's own weeks up to `end`.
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
    folder = _checked_folder(output, resume, tensorboard)
    saved = read_checkpoint(folder) if folder and resume else None
    course = _course(scenario, saved, start=start, end=end, days=days)
    learner = _learner(course, settings, saved)
    if folder:
        make_folder(folder, CHECKPOINT_FILE, AGENT_FILE, CURVE_TABLE, CURVE_PICTURE)
    curve = list(saved.curve) if saved else []
    log_folder = folder / "tensorboard" if folder and tensorboard else None
    with progress_bar(learner.settings.steps, progress) as advance, board(log_folder, learner.steps) as record:
        advance("baselines", learner.steps)
        baselines = course.baselines()
        while not curve or not learner.finished:
            seconds = 0.0  # the first point is the untrained net's
            if curve:
                last = curve[-1]
                seconds = last.seconds + _train_stage(learner, last, advance, record)
            score = course.score(learner.agent())
            record(learner.steps, {f"eval/{SCORES[course.kind]}": score.mean})
            curve.append(Point(learner.steps, seconds, *score))
            if folder:
                Checkpoint(learner.agent(), curve, learner.snapshot()).save(folder)
    agent = learner.agent()
    table = pd.DataFrame(curve).set_axis(Point.columns(course.kind), axis="columns")
    result = Training(agent, table, baselines, course.bound(), course.captions(agent))
    if folder:
        _write_result(result, course, folder)
    return result


def _write_result(result: Training, course: Course, folder: Path) -> None:
    agent = result.agent
    agent.save(folder / AGENT_FILE)
    of_the_run = {"net": agent.settings.net, "training_seed": agent.settings.seed, "version": agent.version}
    write_csv(result.curve.assign(**course.provenance(agent), **of_the_run), folder / CURVE_TABLE)
    write_figure(result.plot(), folder / CURVE_PICTURE)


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


def _course(problem: Any, saved: Checkpoint | None, **episodes: Any) -> Course:
    """What is left out is as the checkpoint has it."""
    resumes_a_site = saved is not None and saved.kind == "site"
    if resumes_a_site if problem is None else is_site(problem):
        from baselines.training.site_course import SiteCourse
        from ev_bandit_env.site.model import Site

        site = None if problem is None else Site.load(problem)
        if saved and resumes_a_site:
            return SiteCourse.of_checkpoint(saved.agent, site, **episodes)
        return SiteCourse(Site.load(site or problem), **episodes)
    if any(value is not None for value in episodes.values()):
        raise InputError("start, end and days are for a site, and this is a scenario. Name a site (--site).")
    if problem is None:
        problem = saved.agent.trained_on if saved else DEFAULT_SCENARIO
    return ScenarioCourse(Scenario.load(problem))


def _learner(course: Course, settings: TrainSettings | None, saved: Checkpoint | None) -> Learner:
    if settings is None:
        settings = saved.agent.settings if saved else TrainSettings()
    if not isinstance(settings, TrainSettings):
        raise InputError(f"settings must be a TrainSettings, such as TrainSettings(seed=1), not {settings!r:.60}.")
    if saved is None:
        return course.learner(settings)
    course.check_is_that_of(saved.agent)
    learner = course.learner(saved.continued(settings))
    learner.restore(saved.agent, saved.training)
    return learner


def _train_stage(learner: Learner, last: Point, advance: Advance, record: Record) -> float:
    """Train up to the next checkpoint, and return the seconds that it took."""

    def report(steps: int) -> None:
        advance(f"score {last.score:,.1f}", steps)
        record(learner.steps, learner.statistics)

    started = time.perf_counter()
    learner.run_stage(report)
    return time.perf_counter() - started
