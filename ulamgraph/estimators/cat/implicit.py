"""Searches the exact cat map's network breadth-first, computing the links by formula.

The search holds three bitmaps, so it takes three bits a node. The frontier is read in order, and
neighbouring rows write to the same cache lines. A queue would visit nodes at random and take forty
bits a node.
"""

import numba
import numpy as np

from ulamgraph import progress, resources
from ulamgraph.arrays import Integers, Mask
from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.intrinsics import trailing_zeros
from ulamgraph.errors import InputError
from ulamgraph.partitions.base import Box
from ulamgraph.partitions.grid import Grid
from ulamgraph.systems.builtin.cat import stencil

_ONE = np.uint64(1)
#: The kernel returns to Python after this many nodes, for progress and Ctrl-C. A judgement.
_NODES_PER_CALL = 1 << 25


@numba.njit(inline="always")
def _wrap(index: int, size: int) -> int:
    """Return ``index`` modulo ``size`` without a division, for an index that is nearly in range."""
    while index < 0:
        index += size
    while index >= size:
        index -= size
    return index


@kernel(nogil=True)
def _expand(
    frontier: np.ndarray,
    seen: np.ndarray,
    following: np.ndarray,
    first: int,
    last: int,
    offsets: np.ndarray,
    in_columns: np.ndarray,
    in_rows: np.ndarray,
) -> tuple[int, int]:
    """Advance the breadth-first search by one link, from the rows ``first:last`` of the frontier.

    The three bitmaps have one bit a cell, and the shape (rows, words). Each frontier node that is
    not yet ``seen`` is marked as seen, and its targets are set in ``following``. Those rows of
    ``frontier`` are cleared. Returns the number of new nodes, and how many of them are in the box,
    which ``in_columns`` and ``in_rows`` mark.
    """
    columns, rows = len(in_columns), len(in_rows)
    new = inside = 0
    for p in range(first, last):
        shift = (p - rows // 2 - columns // 2) % columns
        for word in range(frontier.shape[1]):
            bits = frontier[p, word] & ~seen[p, word]
            frontier[p, word] = 0
            seen[p, word] |= bits
            while bits:
                x = 64 * word + np.int64(trailing_zeros(bits))
                bits &= bits - _ONE
                new += 1
                inside += in_columns[x] & in_rows[p]
                image_p = p + x - columns // 2
                # Wrapping p moves it by L M rows, which is whole turns of x.
                image_x = _wrap(2 * x + shift, columns)
                for k in range(len(offsets)):
                    column = np.uint64(_wrap(image_x + offsets[k, 0], columns))
                    row = np.uint64(_wrap(image_p + offsets[k, 1], rows))
                    following[row, column >> np.uint64(6)] |= _ONE << (column & np.uint64(63))
    return new, inside


def _axis_masks(grid: Grid, box: Box | None) -> list[Mask]:
    """Return a mask for each axis that marks the columns, or rows, whose centres lie in ``box``."""
    if box is None:
        return [np.ones(size, bool) for size in grid.shape]
    grid.within([0], box)  # Raises InputError if the box is malformed.
    masks = []
    for axis, size in enumerate(grid.shape):
        line = Grid((grid.names[axis],), (grid.bounds[axis],), (size,), (True,))
        masks.append(line.within(np.arange(size), [box[axis]]))
    if not all(mask.any() for mask in masks):
        raise InputError("The box holds the centre of no node; enlarge it.")
    return masks


def walk(grid: Grid, hub: int, box: Box | None) -> tuple[Integers, int]:
    """Search breadth-first from the cell ``hub``, and count the nodes inside ``box``.

    Returns the number of those nodes at each distance, and the number that are unreachable.
    """
    columns, rows = grid.shape
    words = -(-columns // 64)
    resources.require_memory(
        3 * 8 * rows * words + 40 * rows, f"Walking {grid.n_cells:,} nodes", "lower M"
    )
    in_columns, in_rows = _axis_masks(grid, box)
    frontier, seen, following = (np.zeros((rows, words), np.uint64) for _ in range(3))
    frontier[hub // columns, hub % columns // 64] = 1 << (hub % columns % 64)
    offsets = np.array(list(stencil(grid)))
    band = max(1, _NODES_PER_CALL // columns)
    counts: list[int] = []
    with progress.task("Walking the cat map", grid.n_cells, "nodes") as advance:
        while True:
            totals = np.zeros(2, np.int64)  # The new nodes, and how many of them are in the box.
            for first in range(0, rows, band):
                last = min(first + band, rows)
                part = _expand(frontier, seen, following, first, last, offsets, in_columns, in_rows)
                totals += part
                advance(part[0])
            if totals[0] == 0:
                return np.array(counts), int(in_columns.sum()) * int(in_rows.sum()) - sum(counts)
            counts.append(int(totals[1]))
            frontier, following = following, frontier
