"""Short loops for kernels, written with the processor's vector instructions (SIMD).

Numba vectorises only long loops well: on a row of ten numbers, its checks take longer than the work. Each instruction
here is given twice. The NumPy says what it does, and runs under NUMBA_DISABLE_JIT=1. The LLVM suits any processor.
Arrays are C-contiguous, positions are flat, and bounds are not checked.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir  # type: ignore[import-untyped]
from numba.extending import intrinsic

from ev_bandit_env.support.arrays import Array
from ev_bandit_env.support.compiled import Function, inlined

_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_SET_BITS = np.argsort(1 - _BITS, axis=1, kind="stable").astype(np.uint8)  # [byte, 8]: their positions come first
_BIT_COUNT = _BITS.sum(axis=1, dtype=np.uint8)


@inlined
def divide(out: Array, to: int, values: Array, at: int, count: int, divisor: int) -> None:
    """`out.flat[to : to + count] = values.flat[at : at + count] / divisor`, from integers to float32."""
    if count < 8:
        for i in range(count):
            out.flat[to + i] = np.float32(values.flat[at + i]) / np.float32(divisor)
        return
    left = count - 8
    while left > 0:  # from the end; the last eight may overlap those already done
        _divide_8(out, to + left, values, at + left, divisor)
        left -= 8
    _divide_8(out, to, values, at, divisor)


@inlined
def list_spent(out: Array, counters: Array, start: int, stop: int) -> int:
    """List the positions in [start, stop) whose counter is 0 or less, and return their number. `out` must fit all."""
    count, whole = 0, stop - ((stop - start) & 7)
    for at in range(start, whole, 8):
        spent = _spent_8(counters, at)
        _shift_8(out, count, _SET_BITS, 8 * int(spent), at)
        count += int(_BIT_COUNT[spent])
    for at in range(whole, stop):
        out[count] = at
        count += counters.flat[at] <= 0
    return count


def _compiled_as(llvm: Any) -> Callable[[Function], Function]:
    return lambda plain: plain if numba.config.DISABLE_JIT else intrinsic(llvm)


def _load(context: Any, builder: Any, kind: Any, array: Any, at: Any, width: int = 8) -> tuple[Any, Any]:
    """`width` entries of an array as one vector, and their address."""
    if kind.layout != "C":
        raise TypeError(f"Vector instructions need a C-contiguous array, not {kind}.")
    first = builder.gep(context.make_array(kind)(context, builder, array).data, [at])
    address = builder.bitcast(first, ir.VectorType(context.get_data_type(kind.dtype), width).as_pointer())
    return builder.load(address, align=1), address


def _elementwise(convert: str, combine: str) -> Any:
    """out[to:][:8] = combine(convert(values[at:][:8]), number), by the names of two LLVM instructions."""

    def typed(_: Any, out: Any, to: Any, values: Any, at: Any, number: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
            old, address = _load(context, builder, out, *given[:2])
            converted = getattr(builder, convert)(_load(context, builder, values, *given[2:4])[0], old.type)
            first = builder.insert_element(old.type(None), given[4], ir.IntType(32)(0))
            numbers = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), 8)(None))
            builder.store(getattr(builder, combine)(converted, numbers), address, align=1)

        return numba.void(out, numba.intp, values, numba.intp, out.dtype), emit

    return typed


@_compiled_as(_elementwise("sitofp", "fdiv"))
def _divide_8(out: Array, to: int, values: Array, at: int, divisor: int) -> None:
    out.flat[to : to + 8] = values.flat[at : at + 8].astype(out.dtype) / out.dtype.type(divisor)


@_compiled_as(_elementwise("zext", "add"))
def _shift_8(out: Array, to: int, values: Array, at: int, shift: int) -> None:
    out.flat[to : to + 8] = values.flat[at : at + 8].astype(out.dtype) + shift


def _llvm_spent_8(_: Any, counters: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> Any:
        vector = _load(context, builder, counters, *given)[0]
        return builder.bitcast(builder.icmp_signed("<=", vector, vector.type(None)), ir.IntType(8))

    return numba.uint8(counters, numba.intp), emit


@_compiled_as(_llvm_spent_8)
def _spent_8(counters: Array, at: int) -> int:
    return np.packbits(counters.flat[at : at + 8] <= 0, bitorder="little")[0]


def _llvm_add_4(_: Any, out: Any, to: Any, values: Any, at: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, given: Any) -> None:
        old, address = _load(context, builder, out, given[0], given[1], 4)
        builder.store(builder.fadd(old, _load(context, builder, values, given[2], given[3], 4)[0]), address, align=1)

    return numba.void(out, numba.intp, values, numba.intp), emit


@_compiled_as(_llvm_add_4)
def add_4(out: Array, to: int, values: Array, at: int) -> None:
    """For floats of one type."""
    out.flat[to : to + 4] += values.flat[at : at + 4]
