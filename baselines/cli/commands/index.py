"""`ev-bandit index`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from baselines.cli.display.printing import deliver
from baselines.cli.flags.options import ScenarioFlags, check_outputs, with_flag_groups


@with_flag_groups
def index(
    lot: ScenarioFlags,
    policy: Annotated[str, Option(help="whittle or congestion.")] = "whittle",
    output: Annotated[
        Path | None, Option("--output", "-o", help="CSV file to write; by default it is printed.")
    ] = None,
    plot: Annotated[Path | None, Option(help="Draw the table of one period in this picture file.")] = None,
    period: Annotated[int, Option(help="The period that --plot draws.")] = 0,
) -> None:
    """Export an index table as CSV.

    There is a row for each period, price state, lead time and demand. Example: ev-bandit index -o whittle.csv
    """
    from baselines.figures.index_views import index_frame, plot_index
    from baselines.output.export import csv_of, write_figure

    check_outputs(output, figure=plot, inputs=[lot.scenario])
    scenario = lot.load()
    if plot is not None:
        write_figure(plot_index(scenario, policy, period=period), plot)
    if output is not None or plot is None:
        deliver(csv_of(index_frame(scenario, policy)), output or Path("-"))
