"""Arithmetic on short dense rows, eight numbers at a time.

The compiler's own vector loops start at 16 numbers, after a test for overlap. Most gradients are shorter.
"""

from typing import Any

from cmrcore.kernels.compiler import Instructions, inlined
from cmrcore.support.arrays import Floats

BLOCK = 8


def padded(length: int) -> int:
    return -(-length // BLOCK) * BLOCK


def _block_at(context: Any, builder: Any, kind: Any, array: Any, offset: Any) -> Any:
    from llvmlite import ir

    start = builder.gep(context.make_array(kind)(context, builder, array).data, [offset])
    return builder.bitcast(start, ir.VectorType(ir.DoubleType(), BLOCK).as_pointer())


@Instructions
def _add(_: Any, target: Any, at: Any, factor: Any, source: Any, start: Any) -> Any:
    from llvmlite import ir
    from numba import types

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        written = _block_at(context, builder, target, values[0], values[1])
        read = builder.load(_block_at(context, builder, source, values[3], values[4]), align=8)
        factors = ir.Constant(read.type, None)
        for lane in range(BLOCK):
            factors = builder.insert_element(factors, values[2], ir.IntType(32)(lane))
        product = builder.fmul(factors, read, flags=["contract"])
        total = builder.fadd(builder.load(written, align=8), product, flags=["contract"])
        builder.store(total, written, align=8)

    return types.none(target, types.int64, types.float64, source, types.int64), emit


@Instructions
def _clear(_: Any, target: Any, at: Any) -> Any:
    from llvmlite import ir
    from numba import types

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        zeros = ir.Constant(ir.VectorType(ir.DoubleType(), BLOCK), None)
        builder.store(zeros, _block_at(context, builder, target, values[0], values[1]), align=8)

    return types.none(target, types.int64), emit


@inlined
def add_multiple(target: Floats, row: int, factor: float, source: Floats, source_row: int) -> None:
    """target[row] += factor * source[source_row], for contiguous matrices of one padded width."""
    width = target.shape[1]
    for column in range(0, width, BLOCK):
        _add(target, row * width + column, factor, source, source_row * width + column)


@inlined
def clear_row(target: Floats, row: int) -> None:
    width = target.shape[1]
    for column in range(0, width, BLOCK):
        _clear(target, row * width + column)
