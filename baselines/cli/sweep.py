"""`ev-bandit sweep` and `ev-bandit paper`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from baselines.cli.options import ScenarioFlags, WorkerFlags, check_outputs, name_list, number_list, with_flag_groups
from baselines.cli.printing import deliver, interval, number, say, show, show_table, spec_for

if TYPE_CHECKING:
    import pandas as pd

    from baselines.sweeps.sweep_result import Sweep


@dataclass
class RunFlags(WorkerFlags):
    episodes: Annotated[int | None, Option(help="Episodes in each cell; by default 32.")] = None
    seed: Annotated[int, Option(help="Seed of the first episode.")] = 0

    def options(self) -> dict[str, Any]:
        return {key: value for key, value in asdict(self).items() if value is not None} | {"progress": True}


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
        Option(
            "--policies",
            "-p",
            metavar="NAME...",
            help="As for compare; by default the paper's five and congestion. ppo-shared and ppo-mlp are trained in "
            "each cell.",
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
    swept = run_sweep(
        [ScenarioFlags(name, discount=discount, penalty=penalty).load() for name in scenario or [DEFAULT_SCENARIO]],
        name_list(policies),
        n_chargers=n_chargers and number_list("--n-chargers", n_chargers, int),
        max_active=max_active if max_active in (None, "all") else number_list("--max-active", str(max_active), int),
        mean_cost=mean_cost and number_list("--mean-cost", mean_cost, float),
        training_seeds=number_list("--training-seeds", training_seeds, int),
        training=None if training_steps is None else TrainSettings(steps=training_steps),
        **run.options(),
    )
    deliver(csv_of(swept.table), csv_file)
    try:
        if plot is not None:
            write_figure(swept.plot() if meet is None else swept.plot("demand_met", "max_active"), plot)
    finally:  # files come first, but a plot with too many panels must not cost the table
        say(f"{len(swept.table):,} cells, of which {swept.reused:,} were already in {run.store}.")
        if str(csv_file) != "-":
            _show_result(swept, meet)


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
    columns = {
        "training_seed": ("seed", ".0f"),
        "n_chargers": ("N", ".0f"),
        "max_active": ("M", ".0f"),
        "power_limit_kw": ("kW", ",.1f"),
        "mean_cost": ("cost", ".2f"),
        "demand_met": ("met", ".2%"),
        "profit_per_day": ("profit/day", ",.2f"),
        "gap_share": ("gap", ".1%"),
    }
    shown = {
        key: form for key, form in columns.items() if key in table and (key == "max_active" or table[key].notna().any())
    }
    spec = spec_for(table["discounted_return"].dropna())
    rows = [
        (
            row["scenario"],
            row["policy"],
            *(number(row[name], form) for name, (_, form) in shown.items()),
            interval(row["discounted_return"], row["ci95"], spec),
        )
        for row in table.to_dict("records")
    ]
    show_table(["scenario", "policy", *(header for header, _ in shown.values()), "return"], rows, labels=2)


@with_flag_groups
def paper(
    *,
    output: Annotated[Path, Option("--output", "-o", help="Folder for the pictures and tables.")] = Path("runs/paper"),
    figures: Annotated[
        list[str] | None, Option(metavar="NAME...", help="From figure-3 to figure-6 and price-scale; by default all.")
    ] = None,
    quick: Annotated[bool, Option("--quick", help="Fewer points and 8 episodes.")] = False,
    run: RunFlags,
) -> None:
    """Remake the paper's Figures 3 to 6, and the price-scale sweep.

    Each is written as a PNG and a CSV file. It takes about two minutes of processor time.
    """
    from baselines.figures.paper import paper_figures
    from baselines.output.export import write_csv, write_figure
    from ev_bandit_env.support.files import make_folder

    make_folder(output)
    made = paper_figures(name_list(figures), quick=quick, **run.options())
    for name, (figure, table) in made.items():
        write_figure(figure, output / f"{name}.png")
        write_csv(table, output / f"{name}.csv")
    show(*(f"Wrote {output / name}.png and .csv" for name in made))
