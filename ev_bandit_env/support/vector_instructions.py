"""The four vector instructions behind simd.py, in LLVM that suits any processor.

They are built on Numba's and llvmlite's internals, so import this only in a `guarded` block. Each is a Numba intrinsic:
a function of its arguments' types, which returns its signature and a function that emits its code.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from ev_bandit_env.support.arrays import Array


def _load(context: Any, builder: Any, array_type: Any, array: Any, at: Any, width: int = 8) -> tuple[Any, Any]:
    """`width` entries of an array as one vector, and their address."""
    if array_type.layout != "C":
        raise TypeError(f"Vector instructions need a C-contiguous array, not {array_type}.")
    data = context.make_array(array_type)(context, builder, array).data
    first_entry = builder.gep(data, [at])
    vector_type = ir.VectorType(context.get_data_type(array_type.dtype), width)
    address = builder.bitcast(first_entry, vector_type.as_pointer())
    return builder.load(address, align=1), address


def _repeated(builder: Any, number: Any, vector_type: Any) -> Any:
    """A vector with `number` in every place."""
    index_type = ir.IntType(32)
    in_first_place = builder.insert_element(vector_type(None), number, index_type(0))
    all_from_first = ir.VectorType(index_type, vector_type.count)(None)
    return builder.shuffle_vector(in_first_place, in_first_place, all_from_first)


def _elementwise(convert: str, combine: str) -> Any:
    """out[to:][:8] = combine(convert(values[at:][:8]), number), by the names of two LLVM instructions."""

    def typed(_: Any, out_type: Any, to: Any, values_type: Any, at: Any, number: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
            out, to, values, at, number = arguments
            old, address = _load(context, builder, out_type, out, to)
            given, _ = _load(context, builder, values_type, values, at)
            converted = getattr(builder, convert)(given, old.type)
            combined = getattr(builder, combine)(converted, _repeated(builder, number, old.type))
            builder.store(combined, address, align=1)

        return numba.void(out_type, numba.intp, values_type, numba.intp, out_type.dtype), emit

    return typed


divide_8 = intrinsic(_elementwise("sitofp", "fdiv"))  # signed integers, divided as floats
shift_8 = intrinsic(_elementwise("zext", "add"))  # unsigned integers, widened and added to


@intrinsic
def spent_8(_: Any, counters_type: Any, at: Any) -> Any:
    """A byte whose bit i is set if counters[at + i] <= 0."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        counters, at = arguments
        vector, _ = _load(context, builder, counters_type, counters, at)
        zeros = vector.type(None)
        return builder.bitcast(builder.icmp_signed("<=", vector, zeros), ir.IntType(8))

    return numba.uint8(counters_type, numba.intp), emit


@intrinsic
def add_4(_: Any, out_type: Any, to: Any, values_type: Any, at: Any) -> Any:
    """out[to:][:4] += values[at:][:4], for floats of one type."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        out, to, values, at = arguments
        old, address = _load(context, builder, out_type, out, to, width=4)
        added, _ = _load(context, builder, values_type, values, at, width=4)
        builder.store(builder.fadd(old, added), address, align=1)

    return numba.void(out_type, numba.intp, values_type, numba.intp), emit


def check() -> None:
    """Compile and run each instruction once. Raise if one does not build, or gives a wrong answer."""
    counters = np.array([1, 0, 2, 3, 4, 5, 6, -7], np.int32)
    offsets = np.arange(8, dtype=np.uint8)
    quotients = np.zeros(8, np.float32)
    shifted = np.zeros(8, np.int64)
    doubled = np.arange(4.0)
    spent = numba.njit(_use_each)(counters, offsets, quotients, shifted, doubled)
    is_right = [
        np.array_equal(quotients, counters / 4),
        np.array_equal(shifted, offsets + 100),
        np.array_equal(doubled, [0, 2, 4, 6]),
        spent == 0b1000_0010,
    ]
    if not all(is_right):
        raise ArithmeticError("an instruction gives a wrong answer")


def _use_each(counters: Array, offsets: Array, quotients: Array, shifted: Array, doubled: Array) -> int:
    divide_8(quotients, 0, counters, 0, 4)
    shift_8(shifted, 0, offsets, 0, 100)
    add_4(doubled, 0, doubled, 0)
    return spent_8(counters, 0)
