"""The inner loop of a sparse matrix product, written in LLVM so that it uses vector registers."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

#: How many rows are multiplied side by side.
ROWS = 4


@intrinsic
def multiply_groups(_: Any, *kinds: Any) -> Any:
    """Four rows at once, padded to one length, for all the vectors of a block at once.

    Rows are short, so a loop for each would wait on a single chain of additions. Numba does not
    vectorise across the block by itself.
    """
    width = kinds[-3].count
    lanes = ir.VectorType(ir.DoubleType(), width)

    def generate(context: Any, builder: Any, _: Any, packed: Any) -> None:
        arguments = cgutils.unpack_tuple(builder, packed[0])
        starts, rows, columns, values, x, y = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(kinds[:6], arguments, strict=False)
        )
        first, last = arguments[-2:]
        index, zeros = first.type, ir.Constant(ir.VectorType(ir.IntType(32), width), None)

        def item(array: Any, at: Any, offset: int) -> Any:
            return builder.load(builder.gep(array, [builder.add(at, index(offset))]))

        def entries(array: Any, node: Any) -> Any:
            at = builder.mul(builder.zext(node, index), index(width))
            return builder.bitcast(builder.gep(array, [at]), lanes.as_pointer())

        sums = [cgutils.alloca_once(builder, lanes) for _ in range(ROWS)]
        with cgutils.for_range_slice(builder, first, last, index(1)) as (group, _):
            for total in sums:
                builder.store(lanes(None), total)
            span = item(starts, group, 0), item(starts, group, 1), index(ROWS)
            with cgutils.for_range_slice(builder, *span) as (at, _):
                for k, total in enumerate(sums):
                    weight = builder.insert_element(lanes(None), item(values, at, k), index(0))
                    read = builder.load(entries(x, item(columns, at, k)), align=8)
                    term = builder.fmul(builder.shuffle_vector(weight, weight, zeros), read)
                    builder.store(builder.fadd(builder.load(total), term), total)
            for k, total in enumerate(sums):
                row = item(rows, builder.mul(group, index(ROWS)), k)
                builder.store(builder.load(total), entries(y, row), align=8)

    return numba.void(numba.types.StarArgTuple.from_types(kinds)), generate
