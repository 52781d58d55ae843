"""`ev-bandit generate`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from baselines.cli.display.printing import deliver, say, say_notes
from baselines.cli.flags.options import check_outputs


def generate(
    site: Annotated[str, Argument(metavar="SITE", help="A site file, or the name of a bundled site.")],
    output: Annotated[Path | None, Option("--output", "-o", help="Write the sessions as CSV; - prints them.")] = None,
    plot: Annotated[Path | None, Option(help="Draw the model beside the site's log, in this picture file.")] = None,
    start: Annotated[str | None, Option(help="First local date: 2019, 2019-09 or 2019-09-02.")] = None,
    end: Annotated[str | None, Option(help="Last local date, included.")] = None,
    seed: Annotated[int, Option(help="Seed of the draw.")] = 0,
    growth: Annotated[float, Option(help="How many times as many drivers come.")] = 1.0,
) -> None:
    """Draw sessions from a model that is fitted to a site's log, or show how well that model fits.

    \b
    ev-bandit generate site.toml --plot fit.png
    ev-bandit generate workplace --start 2026 --end 2026 --growth 1.5 -o drawn.csv
    """
    from baselines.output.export import csv_of, write_figure
    from ev_bandit_env.site.model import Site
    from ev_bandit_env.support.errors import InputError

    if output is None and plot is None:
        raise InputError("Give -o for a file of generated sessions, --plot for a picture of the fit, or both.")
    recorded = Site.load(site)
    check_outputs(output, figure=plot, inputs=recorded.paths)
    drawn = recorded.generate(start, end, seed=seed, growth=growth)
    assert drawn.generated is not None
    say_notes(drawn.notes)
    say(f"Generated {len(drawn.sessions):,} sessions. Drivers turned away: {len(drawn.generated.turned_away):,}.")
    deliver(csv_of(drawn.sessions), output)
    if plot is not None:
        write_figure(recorded.plot_fit(), plot)
