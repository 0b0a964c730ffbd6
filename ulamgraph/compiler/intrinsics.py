"""Single operations that kernels need and that plain Numba cannot express."""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.cpython import randomimpl
from numba.cpython.unsafe.numbers import trailing_zeros as trailing_zeros
from numba.extending import intrinsic

#: How many 32-bit counters fill one cache line.
LINE_ENTRIES = 16


@intrinsic
def increment_tagged(_: Any, table: Any, line: Any, mask: Any, tag: Any) -> Any:
    """Adds 1 to the line's entry that has ``tag`` under ``mask``, and says whether there is one.

    All the entries are compared and written at once, so there is no search to guess wrongly.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, flags = ir.IntType(32), ir.IntType(LINE_ENTRIES)
        vector = ir.VectorType(word, LINE_ENTRIES)
        data = context.make_array(table)(context, builder, values[0]).data
        start = builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())
        entries = builder.load(start, align=4)
        masks, tags = (
            builder.shuffle_vector(
                builder.insert_element(vector(None), value, word(0)), vector(None), vector(None)
            )
            for value in values[2:]
        )
        equal = builder.icmp_unsigned("==", builder.and_(entries, masks), tags)
        builder.store(builder.sub(entries, builder.sext(equal, vector)), start, align=4)
        return builder.icmp_unsigned("!=", builder.bitcast(equal, flags), flags(0))

    return numba.boolean(table, numba.uint64, numba.uint32, numba.uint32), generate


@intrinsic
def row_at(_: Any, doubles: Any, offset: Any) -> Any:
    """``doubles + offset``, which LLVM takes for another array.

    It then checks for overlap as the loop starts. Three rows of one array it would not vectorise.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, count = values
        address = builder.add(
            builder.ptrtoint(pointer, count.type), builder.mul(count, count.type(8))
        )
        return builder.inttoptr(address, pointer.type)

    return doubles(doubles, types.intp), generate


@intrinsic
def twister_states(_: Any) -> Any:
    """This thread's two states, as pointers to 32-bit words."""
    kind = numba.types.UniTuple(numba.types.CPointer(numba.uint32), 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        states = (randomimpl.get_state_ptr(context, builder, name) for name in ("np", "py"))
        words = [builder.bitcast(state, context.get_value_type(kind.dtype)) for state in states]
        return context.make_tuple(builder, kind, words)

    return kind(), generate
