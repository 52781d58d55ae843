"""The result of a sweep."""

from dataclasses import dataclass

import pandas as pd
from matplotlib.figure import Figure

from baselines.output.export import write_csv
from baselines.sweeps.cells import LABELS, cell_store
from baselines.sweeps.store import Row
from baselines.sweeps.sweep_plots import plot_sweep
from ev_bandit_env.support.errors import InputError, finite_number
from ev_bandit_env.support.files import PathLike


@dataclass(frozen=True, repr=False)
class Sweep:
    """`table` has a row for each cell, with its labels and `compare`'s columns. Gaps are to the congestion bound."""

    table: pd.DataFrame
    reused: int  # cells that came from the store

    def smallest_limit(self, share: float) -> pd.DataFrame:
        """For each policy and lot, the row with the smallest M that meets this share of demand.

        Where no M in the sweep does, `max_active` is missing, and `demand_met` is the most that was reached.
        """
        check_share(share)
        keys, rows = [label for label in (*LABELS, "version") if label != "max_active" and label in self.table], []
        for _, group in self.table.groupby(keys, sort=False, dropna=False):
            enough = group[group["demand_met"] >= share]
            if enough.empty:
                rows.append(group.loc[group["demand_met"].idxmax(), [*keys, "demand_met"]].to_dict())
            else:
                rows.append(enough.loc[enough["max_active"].idxmin()].to_dict())
        return tabulate(rows).reindex(columns=self.table.columns).astype({"max_active": "Int64"})

    def plot(self, y: str = "discounted_return", x: str | None = None) -> Figure:
        """A line for each policy, against `x` or else the axis with the most values, and a panel for the other axes."""
        return plot_sweep(self.table, y, x)

    def to_csv(self, path: PathLike) -> None:
        write_csv(self.table, path)

    def __repr__(self) -> str:
        return str(self.table[[*LABELS, "discounted_return", "ci95", "demand_met"]])


def check_share(share: float) -> None:
    if not 0 < finite_number("share", share) <= 1:
        raise InputError(f"The share of demand must lie above 0 and at most 1, such as 0.95, not {share:g}.")


def tabulate(rows: list[Row]) -> pd.DataFrame:
    table = pd.DataFrame(rows)
    undefined = dict.fromkeys({"gap_share"} & set(table), float)
    return table.astype({"training_seed": "UInt64", **undefined})


def load_sweep(store: PathLike) -> Sweep:
    """Every cell in a store, from whichever sweeps and releases made them. Releases are told apart by `version`."""
    records = cell_store(store).records()
    rows = [row for _, row in records]
    if any("version" in row for row in rows):  # 0.1 kept the version in the settings alone, and had one projection
        rows = [
            row | {"projection": row.get("projection", "llf"), "version": made.get("release")} for made, row in records
        ]
    if not rows:
        raise InputError(f"There are no sweep cells in {store}. Give the folder that was the sweep's store.")
    return Sweep(tabulate(rows).sort_values(LABELS, ignore_index=True), len(rows))
