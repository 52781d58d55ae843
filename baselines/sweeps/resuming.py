"""Running cells through the workers, keeping each in a store as it ends, so that no cell is run twice."""

from collections.abc import Callable, Iterable
from typing import Any

from baselines.output.progress import progress_bar
from baselines.sweeps.store import Store
from baselines.sweeps.workers import run_all
from ev_bandit_env.support.errors import InputError


class Resumer:
    """`perform` maps a cell to its key and its row. Only dicts are stored, and only for cells whose `is_ours` is not
    false, since a user's code may have changed by the next run.
    """

    def __init__(
        self,
        perform: Callable[[Any], tuple[str, Any]],
        store: Store | None,
        jobs: int | None,
        scheduler: str | None,
        progress: bool,
        shorten: str = "",
    ) -> None:
        self._perform, self._store, self._workers = perform, store, (jobs, scheduler)
        self._progress, self._shorten = progress, shorten
        self.rows: dict[str, Any] = {}  # by key
        self.reused = 0
        if store:
            store.prepare()

    def run(self, cells: Iterable[Any]) -> None:
        pending = {cell.key: cell for cell in cells if cell.key not in self.rows}
        stored = {key for key, cell in pending.items() if getattr(cell, "is_ours", True)}
        if self._store:
            found = {key: row for key, cell in pending.items() if key in stored and (row := self._store.get(cell))}
            self.rows, self.reused = self.rows | found, self.reused + len(found)
        left = [cell for key, cell in pending.items() if key not in self.rows]
        with progress_bar(len(left), self._progress, self._shorten) as advance:
            for done, (key, row) in enumerate(run_all(self._perform, left, *self._workers), 1):
                if key not in pending:
                    raise InputError("A worker has another build of ev-bandit-env. Install the same one on them all.")
                self.rows[key] = row
                if self._store and key in stored and isinstance(row, dict):
                    self._store.put(pending[key], row)
                advance(f"{done} of {len(left)} runs", 1)
