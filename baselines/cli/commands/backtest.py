"""`ev-bandit backtest`."""

import json
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import asdict, dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from baselines.cli.display.printing import BAD_INPUT, deliver, is_printed, say, say_notes, show
from baselines.cli.display.site_tables import show_battery_choice, show_decision, show_scores, show_totals
from baselines.cli.flags.options import (
    WorkerFlags,
    check_outputs,
    name_list,
    policies_flag,
    with_flag_groups,
    with_site_agents,
)


@dataclass
class OutputFlags:
    json_file: Annotated[Path | None, Option("--json", help="Write the result as JSON; - prints it instead.")] = None
    csv_file: Annotated[Path | None, Option("--csv", help="Write the table as CSV; - prints it instead.")] = None
    plot: Annotated[Path | None, Option(help="Draw the result in this picture file.")] = None
    report: Annotated[Path | None, Option(help="Choose a limit or a battery, and write this HTML page on it.")] = None
    months: Annotated[bool, Option("--months", help="Also print the table by month.")] = False
    notes: Annotated[bool, Option("--notes", help="Also print what was read, dropped and estimated.")] = False


@with_flag_groups
def backtest(
    *,
    sites: Annotated[
        list[str] | None,
        Argument(
            metavar="[SITE]...",
            help="Site files, or the made-up workplace (the default), office, garage, campus or depot.",
        ),
    ] = None,
    policies: Annotated[
        list[str] | None,
        policies_flag("From equal-share, edf, llf, congestion (the default four), mpc and agent, or module:Name."),
    ] = None,
    agent: Annotated[
        list[Path] | None, Option(metavar="PATH", help="Add an agent from `ev-bandit train --site`.")
    ] = None,
    start: Annotated[str | None, Option(help="First local date: 2019, 2019-09 or 2019-09-02.")] = None,
    end: Annotated[str | None, Option(help="Last local date, included.")] = None,
    knows: Annotated[str | None, Option(help="What policies know of each EV: truth, stated or nothing.")] = None,
    sensing: Annotated[str | None, Option(help="What they can measure: ideal or real.")] = None,
    limit_kw: Annotated[
        float | None, Option("--limit-kw", "--limit", help="The grid limit, in place of the site's.")
    ] = None,
    limits: Annotated[
        str | None, Option(help="Choose among these limits in kW: 40:160:20, or 50,80,120, or auto to search.")
    ] = None,
    meet: Annotated[
        str | None, Option(help="Choose the smallest limit that delivers this share, as 0.98 or 98%.")
    ] = None,
    batteries: Annotated[
        str | None, Option(metavar="KWH:KW,...", help="Choose among these batteries and none, as 50:25,100:50.")
    ] = None,
    battery_price: Annotated[
        str | None, Option(metavar="KWH[:KW]", help="What a battery costs per kWh, and perhaps per kW, as 300:150.")
    ] = None,
    battery_years: Annotated[float | None, Option(help="How long a battery lasts; by default 10.")] = None,
    confirm_from: Annotated[str | None, Option(help="Choose before this date, and confirm from it.")] = None,
    split: Annotated[
        bool, Option("--split", help="Give each car park that the log names a meter and a result of its own.")
    ] = False,
    no_hindsight: Annotated[
        bool, Option("--no-hindsight", help="Leave out the hindsight optimum, to save time.")
    ] = False,
    growth: Annotated[
        float | None, Option(help="Run on generated sessions, with this many times as many drivers as in the log.")
    ] = None,
    seed: Annotated[int | None, Option(help="Seed of the sessions that --growth draws; by default 0.")] = None,
    outputs: OutputFlags,
    workers: WorkerFlags,
) -> None:
    """Run policies on a site's own records and tariff, and give the result in money.

    With --limits, --meet or --report, it recommends a policy and a grid limit, and with --batteries a battery.
    Those, and several sites, run side by side, which --store, --jobs and --scheduler are for. Each site's plot and
    report get its number.

    \b
    ev-bandit backtest site.toml --start 2025-03 --knows nothing -p llf congestion
    ev-bandit backtest site.toml --limits 40:160:20 --report report.html
    ev-bandit backtest site.toml --batteries 50:25,100:50 --battery-price 400
    ev-bandit backtest site.toml --growth 1.5 --limits auto
    """
    from baselines.cli.flags.choices import battery_price_of, battery_sizes, limits_to_try, share_of
    from baselines.workers.pool import starting_workers
    from ev_bandit_env.support.errors import InputError

    # -p takes all the words after it, so a site file may be among them.
    trailing_sites = [word for word in policies or [] if word.endswith(".toml")]
    policy_names = name_list([word for word in policies or [] if word not in trailing_sites])
    deciding = any(flag is not None for flag in (limits, meet, batteries, battery_price, confirm_from, outputs.report))
    if deciding and outputs.months:
        raise InputError("--months is for a plain backtest. The report on a limit has the chosen limit's months.")
    if battery_years is not None and batteries is None:
        raise InputError("--battery-years needs the sizes to try. Give --batteries.")
    if growth is None and seed is not None:
        raise InputError("--seed is for the sessions that --growth draws. Add --growth 1 for the log's own use.")
    options: dict[str, Any] = {"hindsight": not no_hindsight, "progress": True}
    if deciding:
        options |= {
            "meet": share_of(meet),
            "confirm_from": confirm_from,
            "battery_price": battery_price_of(battery_price),
        }
        if batteries is not None:
            options["batteries"] = battery_sizes(batteries)
        if battery_years is not None:
            options["battery_years"] = battery_years
        if batteries is None or limits is not None:
            options["limits"] = limits_to_try(limits, limit_kw)

    def load(source: str) -> list[Any]:
        from ev_bandit_env.site.generation.generated_log import HISTORY_DAYS
        from ev_bandit_env.site.model import load_site_with

        with warnings.catch_warnings():
            if split:  # which is what that warning asks for
                warnings.filterwarnings("ignore", "The log's column .* car parks")
            site = load_site_with(source, knows=knows, sensing=sensing, limit_kw=limit_kw)
        parts = list(site.split().values()) if split else [site]
        if growth is None:
            return parts
        return [part.generate(start, end, seed=seed or 0, growth=growth, past_days=HISTORY_DAYS) for part in parts]

    needs_workers = deciding and workers.scheduler is None
    with starting_workers("baselines.site.decision.runs", workers.jobs) if needs_workers else nullcontext():
        from baselines.site import backtesting
        from baselines.site.decision.studies import backtest_sites
        from ev_bandit_env.site.model import DEFAULT_SITE

        sources, loaded = _load_sites([*(sites or []), *trailing_sites] or [DEFAULT_SITE], load)
        _check_outputs(outputs, [*sources, *map(str, agent or [])], loaded)
        specs = with_site_agents(policy_names, agent, list(_successes(loaded).values()))
        if deciding or len(sources) > 1:
            results = backtest_sites(loaded, specs, start, end, **options, **asdict(workers))
        else:
            results = [backtesting.backtest(loaded[0], specs, start, end, **options)]
    if len(results) == 1 and isinstance(results[0], InputError):
        raise results[0]
    written = _write(sources, results, outputs)
    show_choice = show_decision if batteries is None else show_battery_choice
    _print(results, outputs, show_choice if deciding else partial(show_scores, by_month=outputs.months))
    for report in written:
        say(f"Wrote {report}")
    if split and not deciding and not is_printed(outputs.json_file, outputs.csv_file):
        show_totals(list(_successes(results).values()))
    _exit_on_failures(sources, results)


def _load_sites(sources: list[str], load: Callable[[str], list[Any]]) -> tuple[list[str], list[Any]]:
    """Each site's source, and the site. Among several, one that cannot be loaded is replaced by its error."""
    from ev_bandit_env.support.errors import InputError

    loaded: list[tuple[str, Any]] = []
    for source in sources:
        try:
            loaded += [(source, site) for site in load(source)]
        except InputError as error:
            if len(sources) == 1:
                raise
            loaded.append((source, error))
    return [source for source, _ in loaded], [site for _, site in loaded]


def _numbered(path: Path | None, position: int, n_sites: int) -> Path | None:
    """One site's own file: among several sites, report.html becomes report-1.html, report-2.html and so on."""
    if path is None or n_sites == 1:
        return path
    return path.with_stem(f"{path.stem}-{position + 1}")


def _check_outputs(outputs: OutputFlags, sources: list[str], loaded: list[Any]) -> None:
    data_files = [path for site in loaded if not isinstance(site, Exception) for path in site.paths]
    for position in range(len(loaded)):
        report = _numbered(outputs.report, position, len(loaded))
        plot = _numbered(outputs.plot, position, len(loaded))
        check_outputs(outputs.json_file, outputs.csv_file, report, figure=plot, inputs=[*data_files, *sources])


def _successes(results: list[Any]) -> dict[int, Any]:
    """The results that are no errors, by their site's position."""
    return {position: result for position, result in enumerate(results) if not isinstance(result, Exception)}


def _write(sources: list[str], results: list[Any], outputs: OutputFlags) -> list[Path]:
    """It returns the reports' paths."""
    import pandas as pd

    from baselines.output.export import csv_of, write_figure

    successes = _successes(results)
    if outputs.json_file:
        deliver(_json_of(sources, results), outputs.json_file)
    if outputs.csv_file and successes:
        table = pd.concat([result.flat() for result in successes.values()])
        deliver(csv_of(table), outputs.csv_file)
    reports = []
    for position, result in successes.items():
        if plot := _numbered(outputs.plot, position, len(results)):
            write_figure(result.plot(), plot)
        if report := _numbered(outputs.report, position, len(results)):
            deliver(result.report(), report)
            reports.append(report)
    return reports


def _json_of(sources: list[str], results: list[Any]) -> str:
    from baselines.site.scores import FORMAT

    if len(results) == 1:
        return results[0].to_json()
    sites = []
    for source, result in zip(sources, results, strict=True):
        content = {"error": str(result)} if isinstance(result, Exception) else result.to_dict()
        sites.append({"file": source, **content})
    return json.dumps({"format": FORMAT, "sites": sites}, indent=1) + "\n"


def _print(results: list[Any], outputs: OutputFlags, show_result: Callable[[Any], None]) -> None:
    for position, result in _successes(results).items():
        if not is_printed(outputs.json_file, outputs.csv_file, outputs.report):
            if position > 0:
                show("")
            show_result(result)
        hint = "Add --notes to see what was read, dropped and estimated."
        say_notes(result.notes if outputs.notes else filter(None, [result.site.source, hint]))


def _exit_on_failures(sources: list[str], results: list[Any]) -> None:
    failed = False
    for source, result in zip(sources, results, strict=True):
        if isinstance(result, Exception):
            message = str(result)
            if not message.startswith(source):
                message = f"{source}: {message}"
            say(f"Error: {message}")
            failed = True
    if failed:
        raise Exit(BAD_INPUT)
