"""PPO draws from the process's random generators, which belong to the caller."""

import random
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch

_ONE_AT_A_TIME = threading.RLock()  # a Dask worker's threads share the generators


@contextmanager
def own_generators(seed: int, threads: int) -> Iterator[None]:
    """Seed them within the block, and then give the caller's state back.

    Only the CPU's generator is seeded: `torch.manual_seed` would also reseed those of the caller's GPUs.
    """
    numpy_global: Any = np.random  # Stable-Baselines3 shuffles with NumPy's legacy generator
    with _ONE_AT_A_TIME, torch.random.fork_rng(devices=[]):
        python_state = random.getstate()
        numpy_state = numpy_global.get_state()
        callers_threads = torch.get_num_threads()
        try:
            torch.set_num_threads(threads)
            random.seed(seed)
            numpy_global.seed(seed)
            torch.default_generator.manual_seed(seed)
            yield
        finally:
            random.setstate(python_state)
            numpy_global.set_state(numpy_state)
            torch.set_num_threads(callers_threads)
