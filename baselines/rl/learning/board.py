"""Optional TensorBoard logs."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from baselines.rl.extra import has_module
from ev_bandit_env.support.errors import InputError

Record = Callable[[int, Mapping[str, float]], None]


def require_tensorboard() -> None:
    if not has_module("tensorboard"):
        raise InputError("TensorBoard logs need the package tensorboard. Run: pip install tensorboard")


@contextmanager
def board(folder: Path | None, steps_done: int) -> Iterator[Record]:
    """Yield a function of (steps, named values). What a broken run logged after its last checkpoint is hidden."""
    if folder is None:
        yield lambda steps, values: None
        return
    from torch.utils.tensorboard import SummaryWriter

    with SummaryWriter(str(folder), purge_step=steps_done + 1 if steps_done else None) as writer:

        def record(steps: int, values: Mapping[str, float]) -> None:
            for name, value in values.items():
                writer.add_scalar(name, value, steps)

        yield record
