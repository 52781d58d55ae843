"""`ev-bandit backtest`."""

import json
import math
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Exit, Option

from baselines.cli.options import WorkerFlags, check_outputs, name_list, with_flag_groups
from baselines.cli.printing import deliver, say, say_notes, show
from baselines.cli.site_tables import show_decision, show_scores


@dataclass
class OutputFlags:
    json_file: Annotated[Path | None, Option("--json", help="Write the result as JSON; - prints it instead.")] = None
    csv_file: Annotated[Path | None, Option("--csv", help="Write the table as CSV; - prints it instead.")] = None
    plot: Annotated[Path | None, Option(help="Draw the result in this picture file.")] = None
    report: Annotated[Path | None, Option(help="Choose a policy and a limit, and write this HTML page on it.")] = None
    months: Annotated[bool, Option("--months", help="Also print the table by month.")] = False


@with_flag_groups
def backtest(
    *,
    sites: Annotated[
        list[str] | None,
        Argument(metavar="[SITE]...", help="Site files, or the made-up workplace (the default) or office."),
    ] = None,
    policies: Annotated[
        list[str] | None,
        Option(
            "--policies",
            "-p",
            metavar="NAME...",
            help="From equal-share, edf, llf, congestion (the default four) and mpc, or your own as module:Name.",
        ),
    ] = None,
    start: Annotated[str | None, Option(help="First local date: 2019, 2019-09 or 2019-09-02.")] = None,
    end: Annotated[str | None, Option(help="Last local date, included.")] = None,
    knows: Annotated[str | None, Option(help="What policies know of each EV: truth, stated or nothing.")] = None,
    limit_kw: Annotated[
        float | None, Option("--limit-kw", "--limit", help="The grid limit, in place of the site's.")
    ] = None,
    limits: Annotated[
        str | None, Option(help="Choose among these limits in kW: 40:160:20, or 50,80,120, or auto.")
    ] = None,
    meet: Annotated[float | None, Option(help="Choose the smallest limit that delivers this share, as 0.98.")] = None,
    confirm_from: Annotated[str | None, Option(help="Choose before this date, and confirm from it.")] = None,
    no_hindsight: Annotated[
        bool, Option("--no-hindsight", help="Leave out the hindsight optimum, to save time.")
    ] = False,
    outputs: OutputFlags,
    workers: WorkerFlags,
) -> None:
    """Run policies on a site's own records and tariff, and give the result in money.

    With --limits, --meet or --report, it recommends a policy and a grid limit. Several limits or sites run
    side by side, and --store, --jobs and --scheduler are for those. Each site's plot and report get its number.

    \b
    ev-bandit backtest site.toml --start 2025-03 --knows nothing -p llf congestion
    ev-bandit backtest site.toml --limits 40:160:20 --report report.html
    """
    from baselines.site import backtesting
    from baselines.site.decision.studies import backtest_sites
    from ev_bandit_env.site.model import DEFAULT_SITE, load_site_with
    from ev_bandit_env.support.errors import InputError

    trailing = [name for name in policies or [] if name.endswith(".toml")]  # -p takes all the words after it
    policies = [name for name in policies or [] if name not in trailing]
    sources, changes = [*(sites or []), *trailing] or [DEFAULT_SITE], {"knows": knows, "limit_kw": limit_kw}
    deciding = any(flag is not None for flag in (limits, meet, confirm_from, outputs.report))
    if deciding and outputs.months:
        raise InputError("--months is for a backtest at one limit. The report has the chosen limit's months.")
    grid = _limits(limits) if limits is not None else [limit_kw] if limit_kw is not None else "auto"
    loaded: list[Any] = []
    for source in sources:
        try:
            loaded.append(load_site_with(source, **changes))
        except InputError as error:
            if len(sources) == 1:
                raise
            loaded.append(error)
    _check(outputs, len(sources), [path for site in loaded for path in getattr(site, "paths", ())] + sources)
    shared: dict[str, Any] = {"hindsight": not no_hindsight, "progress": True}
    if deciding or len(sources) > 1:
        choice: Any = {"limits": grid, "meet": meet, "confirm_from": confirm_from} if deciding else {}
        results = backtest_sites(loaded, name_list(policies), start, end, **shared, **choice, **asdict(workers))
    else:
        results = [backtesting.backtest(loaded[0], name_list(policies), start, end, **shared)]
    if len(results) == 1 and isinstance(results[0], InputError):
        raise results[0]
    _write(sources, results, outputs)
    _print(sources, results, outputs, deciding)


def _limits(text: str) -> list[float] | str:
    from ev_bandit_env.support.errors import InputError

    try:
        if ":" not in text:
            return text if text == "auto" else [float(part) for part in text.split(",")]
        low, high, step = map(float, text.split(":"))
        if step > 0 and 0 <= (high - low) / step < 1e4:
            return [round(low + step * at, 9) for at in range(math.floor((high - low) / step + 1e-9) + 1)]
    except ValueError:
        pass
    raise InputError(f"--limits takes kW as LOW:HIGH:STEP, as numbers with commas between, or auto, not {text!r}.")


def _numbered(path: Path | None, at: int, count: int) -> Path | None:
    return path if path is None or count == 1 else path.with_stem(f"{path.stem}-{at + 1}")


def _check(outputs: OutputFlags, count: int, inputs: list[Any]) -> None:
    for at in range(count):
        report, plot = (_numbered(path, at, count) for path in (outputs.report, outputs.plot))
        check_outputs(outputs.json_file, outputs.csv_file, report, figure=plot, inputs=inputs)


def _write(sources: list[str], results: list[Any], outputs: OutputFlags) -> None:
    import pandas as pd

    from baselines.output.export import csv_of, write_figure
    from baselines.site.scores import FORMAT

    sound = {at: result for at, result in enumerate(results) if not isinstance(result, Exception)}
    if outputs.json_file:
        each = [
            {"file": source} | (sound[at].to_dict() if at in sound else {"error": str(results[at])})
            for at, source in enumerate(sources)
        ]
        text = json.dumps({"format": FORMAT, "sites": each}, indent=1) + "\n"
        deliver(text if len(results) > 1 else results[0].to_json(), outputs.json_file)
    if outputs.csv_file and sound:
        deliver(csv_of(pd.concat([result.flat() for result in sound.values()])), outputs.csv_file)
    for at, result in sound.items():
        if plot := _numbered(outputs.plot, at, len(results)):
            write_figure(result.plot(), plot)
        if report := _numbered(outputs.report, at, len(results)):
            deliver(result.report(), report)
            say(f"Wrote {report}")


def _print(sources: list[str], results: list[Any], outputs: OutputFlags, deciding: bool) -> None:
    quiet = "-" in (str(outputs.json_file), str(outputs.csv_file), str(outputs.report))
    for at, result in enumerate(results):
        if not isinstance(result, Exception):
            say_notes(result.notes)
            if not quiet:
                show(*[""] * (at > 0))
                show_decision(result) if deciding else show_scores(result, outputs.months)
    failures = [
        (source, str(error)) for source, error in zip(sources, results, strict=True) if isinstance(error, Exception)
    ]
    say(*(f"Error: {error if error.startswith(source) else f'{source}: {error}'}" for source, error in failures))
    if failures:
        raise Exit(2)
