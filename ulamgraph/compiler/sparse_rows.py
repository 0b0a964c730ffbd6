"""The inner loop of a sparse matrix product, written in LLVM so that it uses vector registers."""

from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from ulamgraph.compiler.arithmetic import broadcast

#: How many rows are multiplied side by side.
ROWS = 4


@intrinsic
def multiply_groups(_: Any, *kinds: Any) -> Any:
    """Compute some rows of Y = A X, for a sparse A and C-ordered X and Y of shape (n, width).

    The arguments are ``(starts, rows, columns, values, x, y, lanes, first, last)``. The length of
    the tuple ``lanes`` is the width, and groups ``first`` to ``last - 1`` are computed. Group g is
    the four rows ``rows[4g : 4g + 4]`` of A. Their entries are padded to one length, and
    interleaved in ``columns`` and ``values`` from ``starts[g]`` to ``starts[g + 1]``.

    Rows are short, so a loop over one row would wait on a single chain of additions. Numba does not
    vectorise across the columns of X by itself.
    """
    width = kinds[-3].count
    vector = ir.VectorType(ir.DoubleType(), width)

    def generate(context: Any, builder: Any, _: Any, packed: Any) -> None:
        arguments = cgutils.unpack_tuple(builder, packed[0])
        starts, rows, columns, values, x, y = (
            context.make_array(kind)(context, builder, array).data
            for kind, array in zip(kinds[:6], arguments, strict=False)
        )
        first, last = arguments[-2:]
        index = first.type

        def load_item(array: Any, at: Any, offset: int) -> Any:
            """Emit a load of ``array[at + offset]``."""
            return builder.load(builder.gep(array, [builder.add(at, index(offset))]))

        def row_pointer(array: Any, node: Any) -> Any:
            """Return a pointer to row ``node`` of X or Y, typed as one vector."""
            at = builder.mul(builder.zext(node, index), index(width))
            return builder.bitcast(builder.gep(array, [at]), vector.as_pointer())

        sums = [cgutils.alloca_once(builder, vector) for _ in range(ROWS)]
        with cgutils.for_range_slice(builder, first, last, index(1)) as (group, _):
            for total in sums:
                builder.store(vector(None), total)
            span = load_item(starts, group, 0), load_item(starts, group, 1), index(ROWS)
            with cgutils.for_range_slice(builder, *span) as (at, _):
                for k, total in enumerate(sums):
                    weight = broadcast(builder, load_item(values, at, k), width)
                    x_row = builder.load(row_pointer(x, load_item(columns, at, k)), align=8)
                    term = builder.fmul(weight, x_row)
                    builder.store(builder.fadd(builder.load(total), term), total)
            for k, total in enumerate(sums):
                row = load_item(rows, builder.mul(group, index(ROWS)), k)
                builder.store(builder.load(total), row_pointer(y, row), align=8)

    return numba.void(numba.types.StarArgTuple.from_types(kinds)), generate
