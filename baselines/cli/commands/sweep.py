"""`ev-bandit sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from baselines.cli.display.printing import (
    Column,
    cells_of,
    deliver,
    headers_of,
    interval,
    is_printed,
    say,
    show,
    show_table,
    spec_for,
)
from baselines.cli.flags.options import (
    RunFlags,
    ScenarioFlags,
    check_outputs,
    name_list,
    number_list,
    policies_flag,
    with_flag_groups,
)

if TYPE_CHECKING:
    import pandas as pd

    from baselines.sweeps.sweep_result import Sweep

_COLUMNS = {
    "training_seed": Column("seed", ".0f"),
    "n_chargers": Column("N", ".0f"),
    "max_active": Column("M", ".0f"),
    "power_limit_kw": Column("kW", ",.1f"),
    "mean_cost": Column("cost", ".2f"),
    "demand_met": Column("met", ".2%"),
    "profit_per_day": Column("profit/day", ",.2f"),
    "gap_share": Column("gap", ".1%"),
}


@with_flag_groups
def sweep(
    *,
    scenario: Annotated[
        list[str] | None, Option("--scenario", "-s", metavar="NAME...", help="Names or files; by default caiso-2016.")
    ] = None,
    n_chargers: Annotated[str | None, Option("--n-chargers", "-N", help="Values of N, as 10,20,50.")] = None,
    max_active: Annotated[
        str | None, Option("--max-active", "-M", help="Values of M, as 2,4 or 2:8 or all; by default M / N is kept.")
    ] = None,
    mean_cost: Annotated[str | None, Option(help="Price scales, as mean costs: 0.5,0.8.")] = None,
    policies: Annotated[
        list[str] | None,
        policies_flag(
            "As for compare; by default the paper's five and congestion. ppo-shared and ppo-mlp are trained in "
            "each cell."
        ),
    ] = None,
    training_seeds: Annotated[str, Option(help="Seeds for the policies that are trained, as 0:4.")] = "0",
    training_steps: Annotated[int | None, Option(help="Steps of each training; by default as for train.")] = None,
    discount: Annotated[float | None, Option(help="Discount per slot, for every scenario.")] = None,
    penalty: Annotated[str | None, Option(help="Penalty for every scenario, as for compare.")] = None,
    meet: Annotated[
        float | None, Option(metavar="SHARE", help="Report the smallest M that meets this share of demand, as 0.95.")
    ] = None,
    csv_file: Annotated[Path | None, Option("--csv", help="Write the whole table as CSV; - prints it instead.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the sweep in this picture file.")] = None,
    run: RunFlags,
) -> None:
    """Score policies over a grid, or find the smallest power limit.

    \b
    ev-bandit sweep -s caiso-2016 caiso-2024 -M 2:8 --csv sweep.csv --plot sweep.png
    ev-bandit sweep -s site.json --meet 0.98
    """
    from baselines.output.export import csv_of, write_figure
    from baselines.rl.settings import TrainSettings
    from baselines.sweeps import sweep_result
    from baselines.sweeps.run_sweep import sweep as run_sweep
    from ev_bandit_env.scenario import DEFAULT_SCENARIO

    check_outputs(csv_file, figure=plot, inputs=scenario or [])
    if meet is not None:
        sweep_result.check_share(meet)
        max_active = max_active or "all"
    sources = scenario or [DEFAULT_SCENARIO]
    swept = run_sweep(
        [ScenarioFlags(source, discount=discount, penalty=penalty).load() for source in sources],
        name_list(policies),
        n_chargers=n_chargers and number_list("--n-chargers", n_chargers, int),
        max_active=_power_limits(max_active),
        mean_cost=mean_cost and number_list("--mean-cost", mean_cost, float),
        training_seeds=number_list("--training-seeds", training_seeds, int),
        training=None if training_steps is None else TrainSettings(steps=training_steps),
        **run.options(),
    )
    deliver(csv_of(swept.table), csv_file)
    try:
        if plot is not None:
            figure = swept.plot() if meet is None else swept.plot("demand_met", "max_active")
            write_figure(figure, plot)
    finally:  # files come first, but a plot with too many panels must not cost the table
        say(f"{len(swept.table):,} cells, of which {swept.reused:,} were already in {run.store}.")
        if not is_printed(csv_file):
            _show_result(swept, meet)


def _power_limits(text: str | None) -> Any:
    if text is None or text == "all":
        return text
    return number_list("--max-active", text, int)


def _show_result(swept: "Sweep", meet: float | None) -> None:
    if meet is None:
        _show_rows(swept.table)
    else:
        _show_limits(swept.smallest_limit(meet), meet)


def _show_limits(table: "pd.DataFrame", share: float) -> None:
    show(f"The smallest limit that meets {share * 100:g}% of demand", "")
    _show_rows(table)
    if table["max_active"].isna().any():
        show("", "A dash for M: none in the sweep does, and met is the most reached. Widen -M, or raise the penalty.")


def _show_rows(table: "pd.DataFrame") -> None:
    columns = {key: column for key, column in _COLUMNS.items() if _is_shown(table, key)}
    spec = spec_for(table["discounted_return"].dropna())
    rows = [
        (row["scenario"], row["policy"], *cells_of(row, columns), interval(row["discounted_return"], row["ci95"], spec))
        for row in table.to_dict("records")
    ]
    show_table(["scenario", "policy", *headers_of(columns), "return"], rows, labels=2)


def _is_shown(table: "pd.DataFrame", key: str) -> bool:
    """An empty column is left out, except for M, where a dash says that no limit meets the demand."""
    if key not in table:
        return False
    return key == "max_active" or table[key].notna().any()
