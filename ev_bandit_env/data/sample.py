"""A made-up price export and charging log, for trying things out. No real site or person is behind them."""

from pathlib import Path

from ev_bandit_env.support.errors import InputError
from ev_bandit_env.support.files import PathLike, make_folder, write_text

_FOLDER = Path(__file__).parent / "made_up"
SITE_FILE = "made-up-site.toml"


def write_sample_files(folder: PathLike = ".") -> tuple[Path, Path]:
    """Copy made-up-prices.csv and made-up-sessions.csv into a folder, and return their paths.

    They describe an imaginary office car park of 12 chargers of 7.4 kW, in the zone Europe/Berlin, in the first half
    of 2025. Their site file, made-up-site.toml, is written beside them unless it is already there.

    Args:
        folder: Where to put the files. It is made if need be.

    Returns:
        The path of the prices, and that of the charging log.

    Raises:
        InputError: The folder has a file of the same name that holds something else.
    """
    prices = Path(folder) / "made-up-prices.csv"
    sessions = Path(folder) / "made-up-sessions.csv"
    site = Path(folder) / SITE_FILE
    for target in (prices, sessions):
        if target.is_file() and target.read_bytes() != _bundled_text(target.name).encode():
            raise InputError(f"{target} exists and holds something else. Move it, or choose another folder.")

    make_folder(folder)
    for target in (prices, sessions):
        write_text(target, _bundled_text(target.name))
    if not site.exists():
        write_text(site, _bundled_text(SITE_FILE))
    return prices, sessions


def _bundled_text(name: str) -> str:
    return (_FOLDER / name).read_text(encoding="utf-8")
