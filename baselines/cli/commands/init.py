"""`ev-bandit init` and `ev-bandit sample-data`: files to start from."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from baselines.cli.display.printing import show


def _files_option(what: str) -> Any:
    return Option(metavar="FILE...", help=f"{what}, where the content does not tell.")


def init(
    files: Annotated[
        list[Path] | None,
        Argument(help="A charging log, and any prices, building load, solar, carbon and URDB tariff."),
    ] = None,
    output: Annotated[Path, Option("--output", "-o", help="The site file to write.")] = Path("site.toml"),
    timezone: Annotated[str | None, Option(help="The site's, as Europe/Berlin or +10:00.")] = None,
    sell_price: Annotated[float | None, Option(help="What drivers pay per kWh.")] = None,
    charger_kw: Annotated[float | None, Option(help="Power of each charger; by default estimated.")] = None,
    limit_kw: Annotated[float | None, Option(help="The limit on the site's whole import.")] = None,
    sessions: Annotated[list[Path] | None, _files_option("Charging logs")] = None,
    prices: Annotated[list[Path] | None, _files_option("Wholesale prices")] = None,
    base_load: Annotated[list[Path] | None, _files_option("The building's load")] = None,
    solar: Annotated[list[Path] | None, _files_option("Solar output")] = None,
    carbon: Annotated[list[Path] | None, _files_option("The grid's carbon intensity")] = None,
    tariff: Annotated[list[Path] | None, _files_option("A tariff from OpenEI's Utility Rate Database (URDB)")] = None,
) -> None:
    """Write a commented site file for `backtest`, from a site's own files.

    \b
    ev-bandit init log.csv prices.csv --timezone Europe/Berlin --sell-price 0.39
    """
    from ev_bandit_env import write_site_file

    paths_by_kind = {
        None: files,  # their content tells their kind
        "sessions": sessions,
        "prices": prices,
        "base_load": base_load,
        "solar": solar,
        "carbon": carbon,
        "tariff": tariff,
    }
    kinds: Any = {path: kind for kind, paths in paths_by_kind.items() for path in paths or []}
    found = write_site_file(kinds, output, timezone=timezone, sell_price=sell_price, kw=charger_kw, limit_kw=limit_kw)
    for kind, paths in found.items():
        show(f"{kind}: {', '.join(map(str, paths))}")
    show(f"Wrote {output}. Edit it, and then run: ev-bandit backtest {output}")


def sample_data(folder: Annotated[Path, Argument(help="Where to put them.")] = Path()) -> None:
    """Write a made-up price file, charging log and site file, to try the other commands on."""
    from ev_bandit_env.data.sample import SITE_FILE, write_sample_files

    for path in write_sample_files(folder):
        show(f"Wrote {path}")
    show(f"Their site file is {folder / SITE_FILE}")
