"""Time and peak memory of the readers on made-up files of a publisher's usual size, and of ten times that.

Run it as `python benchmarks/readers.py`. Ratios of about 10 or less mean linear growth.
"""

import argparse
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ev_bandit_env.data.reading import read_prices, read_sessions

ZONE = "Europe/Berlin"
GROWTH = 10


def quarter_hours(rows: int) -> pd.DatetimeIndex:
    return pd.date_range("2015-01-01", periods=rows, freq="15min", tz=ZONE)


def write_wide_prices(path: Path, rows: int) -> None:
    """Local day-first stamps, semicolons, decimal commas and 17 zones."""
    edges = quarter_hours(rows + 1).strftime("%d.%m.%Y %H:%M")
    values = np.random.default_rng(0).normal(80, 40, (rows, 17)).round(2)
    zones = {f"Zone {number} [€/MWh]": column for number, column in enumerate(values.T)}
    table = pd.DataFrame({"Datum von": edges[:-1], "Datum bis": edges[1:], **zones})
    table.to_csv(path, sep=";", decimal=",", index=False)


def write_long_prices(path: Path, rows: int) -> None:
    """Unsorted stamps with offsets, and five series in one column."""
    stamps = quarter_hours(rows // 5).strftime("%Y-%m-%dT%H:%M:%S%z").repeat(5)
    labels = {f"LABEL_{number}": "SOME_NODE_1" for number in range(10)}
    values = np.random.default_rng(0).normal(30, 20, len(stamps)).round(5)
    kinds = np.resize(["LMP", "MCC", "MCE", "MCL", "MGHG"], len(stamps))
    table = pd.DataFrame({"START": stamps, "TYPE": kinds, "PRC": values, **labels})
    table.sample(frac=1, random_state=0).to_csv(path, index=False)


def write_log(path: Path, rows: int) -> None:
    """A log in the format that the path's suffix names."""
    random = np.random.default_rng(0)
    arrival = pd.Timestamp("2019-01-01") + pd.to_timedelta(random.integers(0, 10**8, rows), unit="s")
    log = pd.DataFrame(
        {
            "Start (UTC)": arrival,
            "End (UTC)": arrival + pd.to_timedelta(random.integers(600, 40_000, rows), unit="s"),
            "Energy (kWh)": random.uniform(1, 40, rows).round(3),
            "Station": [f"Station {number}" for number in random.integers(0, 50, rows)],
            **{f"Detail {number}": random.uniform(0, 100, rows).round(5) for number in range(11)},
        }
    )
    if path.suffix == ".json":
        log.to_json(path, orient="records", date_format="iso", indent=4)
    elif path.suffix == ".xlsx":
        log.to_excel(path, index=False)
    else:
        log.to_csv(path, index=False)


@dataclass(frozen=True)
class Case:
    name: str
    rows: int
    write: Callable[[Path, int], None]
    read: Callable[[Path], object]


CASES = [
    Case("wide-prices.csv", 20_000, write_wide_prices, partial(read_prices, column="Zone 3", timezone=ZONE)),
    Case("long-prices.csv", 15_000, write_long_prices, partial(read_prices, where={"TYPE": "LMP"})),
    Case("log.csv", 24_000, write_log, read_sessions),
    Case("log.json", 1_500, write_log, read_sessions),
    Case("log.xlsx", 1_900, write_log, read_sessions),
]


class Measurement(NamedTuple):
    file_mb: float
    seconds: float  # of the processor, for the quickest of several reads
    peak_mb: float  # allocated during one read


def measure(case: Case, rows: int, folder: Path, repeats: int) -> Measurement:
    path = folder / case.name
    case.write(path, rows)
    seconds = []
    for _ in range(repeats):
        start = time.process_time()
        case.read(path)
        seconds.append(time.process_time() - start)
    tracemalloc.start()
    case.read(path)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    return Measurement(path.stat().st_size / 1e6, min(seconds), peak / 1e6)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1.0, help="multiply every file's rows by this")
    parser.add_argument("--repeats", type=int, default=3, help="timed reads of each file")
    options = parser.parse_args()
    print("| file | rows | MB on disk | seconds | time ratio | peak MB | memory ratio |")
    print("| --- " * 7 + "|")
    with tempfile.TemporaryDirectory() as folder:
        for case in CASES:
            rows = round(case.rows * options.scale)
            small = measure(case, rows, Path(folder), options.repeats)
            large = measure(case, GROWTH * rows, Path(folder), options.repeats)
            print(
                f"| {case.name} | {rows:,} / {GROWTH * rows:,} | {small.file_mb:.1f} / {large.file_mb:.1f} "
                f"| {small.seconds:.2f} / {large.seconds:.2f} | {large.seconds / small.seconds:.1f} "
                f"| {small.peak_mb:.0f} / {large.peak_mb:.0f} | {large.peak_mb / small.peak_mb:.1f} |"
            )


if __name__ == "__main__":
    main()
