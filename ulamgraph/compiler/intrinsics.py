"""Single operations that kernels need and that plain Numba cannot express."""

from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.cpython import randomimpl
from numba.cpython.unsafe.numbers import trailing_zeros as trailing_zeros
from numba.extending import intrinsic

from ulamgraph.compiler.arithmetic import broadcast

#: How many 32-bit counters fill one cache line.
LINE_ENTRIES = 16


@intrinsic
def increment_tagged(_: Any, table: Any, line: Any, mask: Any, tag: Any) -> Any:
    """Add 1 to the entry of a cache line with ``entry & mask == tag``; return whether one matched.

    The line is the 16 uint32 entries of ``table`` from the index ``line`` on. They are all compared
    and written at once, so there is no branch to mispredict.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word, flags = ir.IntType(32), ir.IntType(LINE_ENTRIES)
        vector = ir.VectorType(word, LINE_ENTRIES)
        data = context.make_array(table)(context, builder, values[0]).data
        start = builder.bitcast(builder.gep(data, [values[1]]), vector.as_pointer())
        entries = builder.load(start, align=4)
        masks, tags = (broadcast(builder, value, LINE_ENTRIES) for value in values[2:])
        equal = builder.icmp_unsigned("==", builder.and_(entries, masks), tags)
        builder.store(builder.sub(entries, builder.sext(equal, vector)), start, align=4)
        return builder.icmp_unsigned("!=", builder.bitcast(equal, flags), flags(0))

    return numba.boolean(table, numba.uint64, numba.uint32, numba.uint32), generate


@intrinsic
def row_at(_: Any, doubles: Any, offset: Any) -> Any:
    """Return the pointer ``doubles + offset``, in a form that LLVM treats as a separate array.

    LLVM then checks for overlap once, before a loop, and vectorises the loop. It would not
    vectorise a loop over three rows of one array.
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
    """Return pointers to this thread's two Mersenne Twister states, as 32-bit words.

    Numba uses the first state for ``np.random``, and the second for ``random``.
    """
    kind = numba.types.UniTuple(numba.types.CPointer(numba.uint32), 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        states = (randomimpl.get_state_ptr(context, builder, name) for name in ("np", "py"))
        words = [builder.bitcast(state, context.get_value_type(kind.dtype)) for state in states]
        return context.make_tuple(builder, kind, words)

    return kind(), generate
