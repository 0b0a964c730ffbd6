"""Counts links in one cache line for each source cell, which suits cells with few targets.

A line has 16 entries. Each holds a target in its low bits, and a count in the rest. A link that
finds its line full, and a count that overflows, are handed back for a slower table to keep.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.cpython.unsafe.numbers import trailing_zeros
from numba.extending import intrinsic
from numpy.typing import NDArray

from ulamgraph.kernels.lanes import prefetch
from ulamgraph.kernels.pages import huge_zeros

ENTRIES, LINE_BYTES = 16, 64
#: With more cells than this, too few bits would be left to count in.
MOST_CELLS = 2**24 - 2
_AHEAD, _TURN = 32, 32
_U = np.uint64


@intrinsic
def _matches(_: Any, table: Any, line: Any, mask: Any, tag: Any) -> Any:
    """A bit for each entry of the line that has ``tag`` under ``mask``, in one comparison."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        word = ir.IntType(32)
        vector = ir.VectorType(word, ENTRIES)
        start = builder.gep(
            context.make_array(table)(context, builder, values[0]).data, [values[1]]
        )
        entries = builder.load(builder.bitcast(start, vector.as_pointer()), align=4)
        masks, tags = (
            builder.shuffle_vector(
                builder.insert_element(vector(None), value, word(0)), vector(None), vector(None)
            )
            for value in values[2:]
        )
        equal = builder.icmp_unsigned("==", builder.and_(entries, masks), tags)
        return builder.zext(builder.bitcast(equal, ir.IntType(ENTRIES)), ir.IntType(64))

    return numba.uint64(table, numba.uint64, numba.uint32, numba.uint32), generate


@numba.njit(cache=True, nogil=True)
def _add(
    table: np.ndarray,
    tag_bits: int,
    way_bits: int,
    sources: np.ndarray,
    targets: np.ndarray,
    places: np.ndarray,
    spilt: np.ndarray,
) -> int:
    """Returns how many columns of ``spilt`` it filled with a source, a target and an amount."""
    n, n_spilt, one = len(sources), 0, np.uint32(1 << tag_bits)
    mask, nowhere = np.uint32(one - 1), _U(len(table) - 1)
    for i in range(n):  # A cell with many targets has 2^way_bits lines, and a hash picks one.
        way = _U(np.uint32(np.uint32(targets[i]) * np.uint32(0x9E3779B1))) >> _U(32 - way_bits)
        places[i] = ((_U(max(sources[i], 0)) << _U(way_bits)) + way) * _U(ENTRIES)
    # Finding and counting take turns. Done together, each search would wait for the store before.
    for first in range(0, n, _TURN):
        turn = range(_U(first), _U(min(first + _TURN, n)))
        for i in turn:
            prefetch(table, np.int64(places[i + _U(_AHEAD)]))
            line, tag = places[i], np.uint32(targets[i] + 2)  # An escape is 1, and no entry 0.
            if sources[i] < 0 or tag == 0:
                places[i] = nowhere
                continue
            found = _matches(table, line, mask, tag)
            if found == 0:
                found = _matches(table, line, mask, 0)
                if found == 0:
                    spilt[0, n_spilt], spilt[1, n_spilt] = sources[i], targets[i]
                    spilt[2, n_spilt], places[i] = 1, nowhere
                    n_spilt += 1
                    continue
                table[line + trailing_zeros(found)] = tag
            places[i] = line + trailing_zeros(found)
        for i in turn:
            entry = np.uint32(table[places[i]] + one)
            table[places[i]] = entry
            if entry < one and places[i] != nowhere:
                spilt[0, n_spilt], spilt[1, n_spilt] = sources[i], targets[i]
                spilt[2, n_spilt] = 1 << (32 - tag_bits)
                n_spilt += 1
    return n_spilt


@numba.njit(cache=True, nogil=True)
def _read(table: np.ndarray, tag_bits: int, way_bits: int) -> np.ndarray:
    n = 0
    for entry in table:
        n += np.int64(entry) >> tag_bits > 0
    links, n = np.empty((3, n), np.int64), 0
    for place in range(len(table)):
        count = np.int64(table[place]) >> tag_bits
        if count:
            links[0, n], links[2, n] = place // ENTRIES >> way_bits, count
            links[1, n] = (np.int64(table[place]) & ((1 << tag_bits) - 1)) - 2
            n += 1
    return links


class Buckets:
    """For batches of at most ``batch`` links. Each cell has ``2**way_bits`` lines."""

    def __init__(self, n_cells: int, way_bits: int, batch: int) -> None:
        self.way_bits, self._tag_bits = way_bits, (n_cells + 1).bit_length()
        self._table = huge_zeros(
            (ENTRIES * n_cells << way_bits) + 1, np.uint32
        )  # The last is a bin.
        self._places, self._spilt = (
            np.zeros(batch + _AHEAD, np.uint64),
            np.empty((3, batch), np.int64),
        )

    def add(self, sources: NDArray[np.int64], targets: NDArray[np.int64]) -> NDArray[np.int64]:
        """Counts them, but for the sources, targets and amounts that it returns as three rows."""
        shape = self._tag_bits, self.way_bits
        return self._spilt[
            :, : _add(self._table, *shape, sources, targets, self._places, self._spilt)
        ]

    def links(self) -> NDArray[np.int64]:
        """Sources, in rising order; targets; and counts."""
        return _read(self._table[:-1], self._tag_bits, self.way_bits)
