"""How much one call of a reader takes in."""

from dataclasses import dataclass

from ev_bandit_env.support.errors import InputError

MAX_FILE_BYTES = 256 * 2**20
MAX_UNPACKED_BYTES = 512 * 2**20
MAX_ARCHIVE_DEPTH = 2
MAX_MEMBERS = 5_000
MAX_JSON_DEPTH = 32
MAX_COLUMNS = 2_000
MAX_CELLS = 20_000_000
MAX_SHEET_ROWS = 2**20
MAX_INTERVALS = 20_000_000


def too_large(source: str, limit: str) -> InputError:
    return InputError(f"{source} goes past the limit of {limit}. Export a shorter span or fewer series.")


def check_columns(source: str, count: int) -> None:
    if count > MAX_COLUMNS:
        raise too_large(source, f"{MAX_COLUMNS:,} columns")


@dataclass
class Budget:
    """What the files of one call have used so far."""

    unpacked: int = 0  # bytes
    members: int = 0  # files in archives
    cells: int = 0

    def spend(self, source: str, *, unpacked: int = 0, members: int = 0, cells: int = 0) -> None:
        """Count what `source` uses, and refuse it if that takes the call past a limit."""
        self.unpacked += unpacked
        self.members += members
        self.cells += cells
        if self.unpacked > MAX_UNPACKED_BYTES:
            raise too_large(source, f"{MAX_UNPACKED_BYTES >> 20} MiB unpacked")
        if self.members > MAX_MEMBERS:
            raise too_large(source, f"{MAX_MEMBERS:,} files in archives")
        if self.cells > MAX_CELLS:
            raise too_large(source, f"{MAX_CELLS:,} cells")
