"""`ev-bandit compare`."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from baselines.cli.display.printing import deliver, is_printed, say
from baselines.cli.display.scoreboard import MONEY_CAVEAT, show_comparison
from baselines.cli.display.site_tables import show_site_comparison
from baselines.cli.flags.file_flags import FileFlags, flag_of
from baselines.cli.flags.options import (
    ScenarioFlags,
    check_outputs,
    name_list,
    policies_flag,
    with_agents,
    with_flag_groups,
    with_site_agents,
)
from baselines.cli.flags.site_flags import SiteFlags

if TYPE_CHECKING:
    from ev_bandit_env import Replay, Scenario


@with_flag_groups
def compare(
    *,
    lot: ScenarioFlags,
    policies: Annotated[
        list[str] | None,
        policies_flag(
            "From random, edf, llf, valley-filling, whittle, whittle-lllp, ppo, congestion and optimal. By "
            "default all but optimal, and ppo only where it fits. With --site, those of backtest. "
            "For your own, give module:Name: it is imported from "
            "the working folder or the path, and called with the env."
        ),
    ] = None,
    agent: Annotated[list[Path] | None, Option(metavar="PATH...", help="Add agents from `ev-bandit train`.")] = None,
    bounds: Annotated[
        list[str] | None,
        Option(
            metavar="NAME...",
            help="From lp, congestion, information (the default three) and optimum. With --site, from hindsight and "
            "causal.",
        ),
    ] = None,
    episodes: Annotated[
        int | None, Option(help="Episodes; by default 100, in a replay 1 or 5, and of a site 50.")
    ] = None,
    seed: Annotated[int, Option(help="Seed of the first episode.")] = 0,
    projection: Annotated[
        str | None,
        Option(
            help="How a request for more than M is cut down: llf, random or raise. By default the one that each agent "
            "was trained under, or else llf."
        ),
    ] = None,
    json_file: Annotated[Path | None, Option("--json", help="Write the result as JSON; - prints it instead.")] = None,
    csv_file: Annotated[Path | None, Option("--csv", help="Write the table as CSV; - prints it instead.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the result in this picture file.")] = None,
    replay: Annotated[bool, Option("--replay", help="Run on the recorded --prices, --sessions or both.")] = False,
    on_site: SiteFlags,
    files: FileFlags,
) -> None:
    """Score policies on the same days, against the bounds.

    With --prices, the paper's lot is fitted to those prices first. With --replay, the scenario instead runs on the
    files as they were recorded, against the hindsight optimum. With --site, a site's policies run on generated weeks,
    against hindsight and the causal bound, and --start and --end bound those weeks.

    \b
    ev-bandit compare -N 20 -M 8 --plot table.png
    ev-bandit compare --site workplace --start 2025-07 --knows nothing
    ev-bandit compare -p mine:Mine llf congestion
    ev-bandit compare --prices lmp*.csv --column "SP-15 LMP" --timezone America/Los_Angeles
    ev-bandit compare -s site.json --replay --prices prices.csv --sessions log.csv --start 2025-05
    """
    from baselines import comparing
    from baselines.evaluation.comparison import default_policies
    from baselines.output.export import write_figure
    from baselines.training.loading import load_agent

    problem: Any
    specs: Any = name_list(policies)
    if on_site.site is None:
        on_site.refuse_without_site()
        check_outputs(json_file, csv_file, figure=plot, inputs=[lot.scenario, *files.paths, *(agent or [])])
        problem, recorded = _replayed(lot, files) if replay else (_modelled(lot, files), None)
        specs = with_agents(specs or default_policies(problem), agent or [], partial(load_agent, scenario=problem))
        options: dict[str, Any] = {"replay": recorded, "projection": projection}
    else:
        problem = on_site.load(files, {**vars(lot), "projection": projection, "replay": replay})
        check_outputs(json_file, csv_file, figure=plot, inputs=[*problem.paths, *(agent or [])])
        specs = with_site_agents(specs, agent, [problem])
        options = on_site.options(files)
    result = comparing.compare(problem, specs, episodes, seed, bounds=name_list(bounds), progress=True, **options)

    deliver(result.to_json(), json_file)
    deliver(result.to_csv(), csv_file)
    if plot is not None:
        write_figure(result.plot(), plot)
    if on_site.site is not None:
        show_site_comparison(result, with_table=not is_printed(json_file, csv_file))
    elif not is_printed(json_file, csv_file):
        show_comparison(result)
    elif result.is_replay and "profit" in result.table:
        say(MONEY_CAVEAT)


def _modelled(lot: ScenarioFlags, files: FileFlags) -> "Scenario":
    """The scenario that the flags name, or the paper's lot fitted to --prices."""
    from ev_bandit_env.support.errors import InputError

    if files == FileFlags():
        return lot.load()
    if files.sessions or files.solar or lot.scenario is not None or not files.prices:
        raise InputError(
            f"{_misplaced(lot, files)} Add --replay to run a scenario on recorded files, or make a scenario from them "
            "with `ev-bandit fit`."
        )
    from ev_bandit_env.data.fitting.fit_scenario import DEFAULT_MEAN_COST, fit_scenario

    fit = fit_scenario(
        **files.read(), name=files.prices[0].name, timezone=files.timezone, start=files.start, end=files.end
    )
    say(fit.price_note, f"Costs are scaled to a mean of {DEFAULT_MEAN_COST:g}.")
    return lot.load(fit.scenario)


def _misplaced(lot: ScenarioFlags, files: FileFlags) -> str:
    """Why these flags for files make no sense without --replay."""
    if files.sessions or files.solar:
        return "compare reads --sessions and --solar only in a replay."
    if files.prices:
        return f"--prices fits the paper's lot to those prices, so it cannot go with --scenario {lot.scenario}."
    first_given = next(name for name in vars(files) if files.is_given(name))
    return f"{flag_of(first_given)} is about files, and neither --prices nor --sessions names any."


def _replayed(lot: ScenarioFlags, files: FileFlags) -> "tuple[Scenario, Replay]":
    from ev_bandit_env.data import make_replay

    scenario = lot.load()
    if files.timezone and scenario.site and files.timezone != scenario.site.timezone:
        say(f"Stamps are read in {files.timezone}, but days and hours follow the scenario's {scenario.site.timezone}.")
    records = files.read(scenario.site.timezone if scenario.site else None)
    replay = make_replay(scenario, **records, start=files.start, end=files.end)
    say(*replay.notes)
    return scenario, replay
