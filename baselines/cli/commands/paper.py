"""`ev-bandit paper`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from baselines.cli.display.printing import show
from baselines.cli.flags.options import RunFlags, name_list, with_flag_groups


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
    for name in made:
        show(f"Wrote {output / name}.png and .csv")
