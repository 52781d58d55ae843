"""`ev-bandit fit`."""

from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from baselines.cli.display.printing import number, show, show_table
from baselines.cli.flags.file_flags import FileFlags
from baselines.cli.flags.options import check_outputs, given, with_flag_groups


@dataclass
class FitFlags:
    """The fields of `FitSettings` that `FileFlags` lacks. One that is left out keeps its default."""

    charger_kw: Annotated[float | None, Option(help="Power of one charger; by default 6.6.")] = None
    power_limit_kw: Annotated[float | None, Option(help="The lot's limit; by default half the chargers.")] = None
    n_chargers: Annotated[int | None, Option("--n-chargers", "-N", help="Chargers; by default the log's.")] = None
    slot_minutes: Annotated[int | None, Option(help="60 (the default), 30 or 15.")] = None
    sell_price: Annotated[float | None, Option(help="What drivers pay per kWh. Results then come in money.")] = None
    adder: Annotated[float | None, Option(help="Money per kWh on top of the wholesale price.")] = None
    penalty_per_kwh: Annotated[float | None, Option(help="Money for each kWh that an EV leaves without.")] = None
    penalty_per_kwh2: Annotated[float | None, Option(help="Money for that shortfall squared.")] = None
    currency: Annotated[str | None, Option(help="A label for money; by default the price file's.")] = None
    mean_cost: Annotated[float | None, Option(help="With no --sell-price, the mean cost; by default 0.8.")] = None
    weekdays: Annotated[bool, Option("--weekdays", help="Fit arrivals on Monday to Friday alone.")] = False
    solar_kw: Annotated[float | None, Option(help="Peak output of the solar plant.")] = None
    price_states: Annotated[int | None, Option(help="Price bins for each time of day; by default 8.")] = None
    cap_hours: Annotated[float | None, Option(help="Longer stays are cut to this; by default 24.")] = None
    discount: Annotated[float | None, Option(help="Discount per slot; by default 0.999 an hour.")] = None
    name: Annotated[str | None, Option(help="The scenario's name; by default the output file's.")] = None
    source: Annotated[str | None, Option(help="Credit for the data, kept in the scenario.")] = None


@with_flag_groups
def fit(
    *,
    output: Annotated[Path, Option("--output", "-o", help="The scenario file to write.")] = Path("site.json"),
    plot: Annotated[Path | None, Option(help="Draw the data beside the model in this picture file.")] = None,
    site: FitFlags,
    files: FileFlags,
) -> None:
    """Make a scenario from a site's prices, charging log or both.

    Columns are recognised by meaning. Where a file is ambiguous, the message names the flags that settle it. A
    scenario has no demand charges and knows true departures: for a real site's bill, use backtest.

    \b
    ev-bandit fit --prices prices.csv --sessions log.csv --timezone Europe/Berlin \\
        --charger-kw 7.4 --power-limit-kw 45 --sell-price 0.30 --adder 0.12 -o site.json --plot fit.png
    """
    from baselines.output.export import write_figure
    from ev_bandit_env.data import fit_scenario

    check_outputs(output, figure=plot, inputs=files.paths)
    settings: dict[str, Any] = {"name": output.stem, "timezone": files.timezone, "start": files.start, "end": files.end}
    settings |= given(asdict(site))
    fitted = fit_scenario(**files.read(), **settings)
    fitted.scenario.save(output)
    show(*fitted.notes, "")
    rows = [
        (label, number(data, ",.2f"), number(model, ",.2f"), number(error, ".1%"))
        for label, data, model, error in fitted.table.itertuples()
    ]
    show_table(["", "data", "model", "error"], rows)
    show("", f"Wrote {output}: {fitted.scenario!r}")
    if plot is not None:
        write_figure(fitted.plot(), plot)
