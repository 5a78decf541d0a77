"""Sums of short rows in the processor's vector registers. numba leaves loops this short scalar."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from estimators.jit import FAST_MATH


def row_sum(length: int) -> Any:
    """Makes `add(out, (w0, row0), (w1, row1), ...)` for kernels, which sets `out` to w0·row0 + w1·row1 + ...

    Every row must hold `length` contiguous doubles; the length is not checked. `out` may be one of them.
    """
    lanes = ir.VectorType(ir.DoubleType(), length)
    first_lane = ir.IntType(32)(0)
    every_lane = ir.VectorType(first_lane.type, length)([0] * length)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def address(kind: Any, row: Any) -> Any:
            return builder.bitcast(context.make_array(kind)(context, builder, row).data, lanes.as_pointer())

        total = None
        for kind, term in zip(signature.args[1], cgutils.unpack_tuple(builder, arguments[1]), strict=True):
            weight, row = cgutils.unpack_tuple(builder, term)
            weights = builder.insert_element(lanes(ir.Undefined), weight, first_lane)
            weights = builder.shuffle_vector(weights, weights, every_lane)
            product = builder.fmul(weights, builder.load(address(kind[1], row), align=8), flags=FAST_MATH)
            total = product if total is None else builder.fadd(total, product, flags=FAST_MATH)
        builder.store(total, address(signature.args[0], arguments[0]), align=8)

    @intrinsic
    def add(_: Any, out: Any, *terms: Any) -> Any:
        rows = [out, *(row for _, row in terms)]
        if all(weight == types.float64 for weight, _ in terms) and all(map(_is_row, rows)):
            return types.void(out, types.StarArgTuple(terms)), generate
        return None

    return add


def _is_row(kind: Any) -> bool:
    return isinstance(kind, types.Array) and (kind.dtype, kind.ndim, kind.layout) == (types.float64, 1, "C")
