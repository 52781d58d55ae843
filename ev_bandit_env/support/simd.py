"""Short loops for kernels, sped up with the processor's vector instructions (SIMD).

Numba vectorises only long loops well: on a row of ten numbers, its checks take longer than the work. So each loop here
is given twice. The plain one says what it does. It runs under NUMBA_DISABLE_JIT=1, and wherever the vector instructions
do not build. Arrays are C-contiguous, positions are flat, and bounds are not checked.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from numba.extending import overload

from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import INLINED_OPTIONS, Function
from ev_bandit_env.support.numba_internals import guarded, usable

with guarded("its vector instructions"):
    from ev_bandit_env.support import vector_instructions

_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")  # [byte, 8]
_SET_BITS = np.argsort(1 - _BITS, axis=1, kind="stable").astype(np.uint8)  # [byte, 8]: their positions come first
_BIT_COUNT = _BITS.sum(axis=1, dtype=np.uint8)  # [byte]


@cache
def _vectors_work() -> bool:
    """Asked only when a kernel is compiled, so a process that finds its kernels in the cache pays nothing for it."""
    if usable():
        with guarded("its vector instructions"):
            vector_instructions.check()
    return usable()


def _sped_up_by(vector_version: Callable[..., Any]) -> Callable[[Function], Function]:
    """Let kernels call a plain loop, and get `vector_version` in its place if the vector instructions work."""

    def register(plain: Any) -> Any:
        @overload(plain, jit_options=INLINED_OPTIONS, strict=False)
        def choose(*types: Any) -> Any:
            return vector_version if _vectors_work() else plain

        plain.vector_version = vector_version  # so that a kernel's fingerprint covers it
        return plain

    return register


def _divide_in_eights(out: Array, to: int, values: Array, at: int, count: int, divisor: int) -> None:
    if count < 8:
        for i in range(count):
            out.flat[to + i] = np.float32(values.flat[at + i]) / np.float32(divisor)
        return
    left = count - 8
    while left > 0:  # from the end; the last eight may overlap those already done
        vector_instructions.divide_8(out, to + left, values, at + left, divisor)
        left -= 8
    vector_instructions.divide_8(out, to, values, at, divisor)


@_sped_up_by(_divide_in_eights)
def divide(out: Array, to: int, values: Array, at: int, count: int, divisor: int) -> None:
    """`out.flat[to : to + count] = values.flat[at : at + count] / divisor`, from integers to float32."""
    for i in range(count):
        out.flat[to + i] = np.float32(values.flat[at + i]) / np.float32(divisor)


def _list_spent_in_eights(out: Array, counters: Array, start: int, stop: int) -> int:
    """Eight comparisons make a byte, and a table gives the positions of its set bits."""
    count = 0
    end_of_eights = stop - ((stop - start) & 7)
    for at in range(start, end_of_eights, 8):
        spent = vector_instructions.spent_8(counters, at)
        vector_instructions.shift_8(out, count, _SET_BITS, 8 * int(spent), at)
        count += int(_BIT_COUNT[spent])
    for at in range(end_of_eights, stop):
        out[count] = at
        count += counters.flat[at] <= 0
    return count


@_sped_up_by(_list_spent_in_eights)
def list_spent(out: Array, counters: Array, start: int, stop: int) -> int:
    """List the positions in [start, stop) whose counter is 0 or less, and return their number. `out` must fit all."""
    count = 0
    for at in range(start, stop):
        out[count] = at
        count += counters.flat[at] <= 0
    return count


def _add_4_at_once(out: Array, to: int, values: Array, at: int) -> None:
    vector_instructions.add_4(out, to, values, at)


@_sped_up_by(_add_4_at_once)
def add_4(out: Array, to: int, values: Array, at: int) -> None:
    """`out.flat[to : to + 4] += values.flat[at : at + 4]`, for floats of one type."""
    for i in range(4):
        out.flat[to + i] += values.flat[at + i]
