"""The result of a sweep."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from baselines.output.export import write_csv
from baselines.sweeps.cells import LABELS, WARNINGS, Cell
from baselines.sweeps.sweep_plots import plot_sweep
from baselines.workers.store import Record, Row
from ev_bandit_env.support.errors import InputError, finite_number
from ev_bandit_env.support.files import PathLike


@dataclass(frozen=True, repr=False)
class Sweep:
    """The result of `sweep`.

    Attributes:
        table: A row for each cell, with its labels and `compare`'s columns. Gaps are to the congestion bound.
        reused: How many cells came from the store.
    """

    table: pd.DataFrame
    reused: int

    def smallest_limit(self, share: float) -> pd.DataFrame:
        """For each policy and lot, the row with the smallest M that meets a share of demand.

        Where no M in the sweep does, `max_active` is missing, and `demand_met` is the most that was reached.

        Args:
            share: Of demand, above 0 and at most 1.
        """
        check_share(share)
        keys = [label for label in (*LABELS, "version") if label != "max_active" and label in self.table]
        rows = []
        for _, group in self.table.groupby(keys, sort=False, dropna=False):
            enough = group[group["demand_met"] >= share]
            if enough.empty:
                row = group.loc[group["demand_met"].idxmax(), [*keys, "demand_met"]]
            else:
                row = enough.loc[enough["max_active"].idxmin()]
            rows.append(row.to_dict())
        table = tabulate(rows).reindex(columns=self.table.columns)
        return table.astype({"max_active": "Int64"})

    def plot(self, y: str = "discounted_return", x: str | None = None) -> Figure:
        """A line for each policy, and a panel for each combination of the other axes.

        Args:
            y: A column of `table`.
            x: "max_active", "n_chargers" or "mean_cost". By default the one with the most values.
        """
        return plot_sweep(self.table, y, x)

    def to_csv(self, path: PathLike) -> None:
        """Write `table`.

        Args:
            path: The file to write.
        """
        write_csv(self.table, path)

    def __repr__(self) -> str:
        return str(self.table[[*LABELS, "discounted_return", "ci95", "demand_met"]])


def check_share(share: float) -> None:
    if not 0 < finite_number("share", share) <= 1:
        raise InputError(f"The share of demand must lie above 0 and at most 1, such as 0.95, not {share:g}.")


def tabulate(rows: list[Row]) -> pd.DataFrame:
    """The columns that may be None in every row get their types by name."""
    table = pd.DataFrame(rows).drop(columns=WARNINGS, errors="ignore").astype({"training_seed": "UInt64"})
    return table.astype({"gap_share": float}) if "gap_share" in table else table


def load_sweep(store: PathLike) -> Sweep:
    """Every cell in a store, from whichever sweeps and releases made them. Releases are told apart by `version`.

    Args:
        store: The folder that was given to `sweep` as its `store`.
    """
    records = Cell.store_in(store).records()
    if not records:
        raise InputError(f"There are no sweep cells in {store}. Give the folder that was the sweep's store.")
    is_all_from_0_1 = not any("version" in record.row for record in records)
    rows = [record.row if is_all_from_0_1 else _with_version(record) for record in records]
    table = tabulate(rows).sort_values(LABELS, ignore_index=True)
    return Sweep(table, reused=len(rows))


def _with_version(record: Record) -> Row:
    """Release 0.1 kept the version in the settings alone, and had one projection."""
    return record.row | {"projection": record.row.get("projection", "llf"), "version": record.settings.get("release")}
