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
    """
    prices, sessions = targets = [Path(folder) / f"made-up-{kind}.csv" for kind in ("prices", "sessions")]
    texts = [(_FOLDER / target.name).read_text(encoding="utf-8") for target in targets]
    for target, text in zip(targets, texts, strict=True):
        if target.is_file() and target.read_bytes() != text.encode():
            raise InputError(f"{target} exists and holds something else. Move it, or choose another folder.")
    make_folder(folder)
    for target, text in zip(targets, texts, strict=True):
        write_text(target, text)
    if not (site := Path(folder) / SITE_FILE).exists():
        write_text(site, (_FOLDER / SITE_FILE).read_text(encoding="utf-8"))
    return prices, sessions
