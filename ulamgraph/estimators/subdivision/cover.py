"""Covers the recurrent set by subdividing cells (Dellnitz and Hohmann, Numer. Math. 75, 1997).

At each level a cell links to every cell that its image may meet, and is kept if it lies on a cycle
of those links. A cell that is dropped is not subdivided, so the cost follows the cover's size.
"""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from ulamgraph import progress, resources
from ulamgraph.arrays import Integers, Mask
from ulamgraph.assemble import index_type
from ulamgraph.errors import InputError, NoRoomError
from ulamgraph.estimators.subdivision.images import Images
from ulamgraph.kernels.sorted_lookup import replace_by_indices
from ulamgraph.partitions.grid import Grid
from ulamgraph.phrasing import option
from ulamgraph.systems.stepping.stepper import Stepper

T = TypeVar("T")
# These sizes are judgements; no measurement is recorded.
#: The first level has at most this many cells. That is quick, and a coarser level could miss more.
_FIRST_CELLS = 1 << 14
#: The most cells that a thread takes at a time.
_BLOCK = 1 << 13
#: The search for wrongly dropped cells follows the step at most this many times.
_REGROWTH_STEPS = 100
#: That search stops after this many cells, or after a quarter of the cover if that is more.
_REGROWTH_CELLS = 1 << 14
#: The memory that a level is expected to need for each cell that it tries.
_BYTES_A_CELL = 100


def cover(compiled: Stepper, grid: Grid, threads: int) -> Integers:
    """Return the sorted cells of ``grid`` that may hold a recurrent point of the system."""
    levels = _levels(replace(grid, fold=None))
    cells = np.arange(levels[0].n_cells)
    for coarser, level in zip([levels[0], *levels], levels, strict=False):
        cells = _children(cells, coarser, level)
        cells = _recurrent_cells(Images(compiled, level), cells, threads, level.shape_text)
        if not len(cells):
            raise InputError(
                "No orbit stays in the box, so there is no invariant set to cover: none of "
                f"{level.shape_text} cells recurs. Check the {option('bounds')} and the "
                "parameters, or use the cells method."
            )
    if grid.fold:
        cells = np.union1d(cells, levels[-1].n_cells - 1 - cells)
    return cells[cells < grid.n_cells]


def _levels(grid: Grid) -> list[Grid]:
    """Return the grids of the subdivision, from the coarsest to ``grid`` itself.

    Each coarser grid halves the axes that have the most cells, rounding up.
    """
    shapes = [grid.shape]
    while math.prod(shape := shapes[-1]) > _FIRST_CELLS and max(shape) > 2:
        shapes.append(tuple((n + 1) // 2 if 2 * n > max(*shape, 4) else n for n in shape))
    return [replace(grid, shape=shape) for shape in reversed(shapes)]


def _children(cells: Integers, coarse: Grid, fine: Grid) -> Integers:
    """Return the sorted cells of the grid ``fine`` that overlap ``cells`` of the grid ``coarse``.

    A cell has two children along a subdivided axis, or three if the fine axis has an odd size.
    """
    most = len(cells) * fine.n_cells / coarse.n_cells
    _require_room(most, _BYTES_A_CELL * most, fine.shape_text)
    stride = 1
    for before, after in zip(coarse.shape, fine.shape, strict=True):
        if after > before:
            rest, below = np.divmod(cells, stride)
            above, index = np.divmod(rest, before)
            halves = [np.clip(2 * index + half, 0, after - 1) for half in range(-(after % 2), 2)]
            cells = np.concatenate([(above * after + child) * stride + below for child in halves])
            cells.sort(kind="stable")  # It merges the runs that are in order already.
            cells = cells[np.diff(cells, prepend=-1) > 0]
        stride *= after
    return cells


def _require_room(n_cells: float, size: float, shape_text: str) -> None:
    """Raise NoRoomError if a level's ``n_cells`` reach 2^31, or ``size`` bytes are not free."""
    what = f"The cover, with {n_cells:,.0f} of {shape_text} cells to try,"
    if n_cells >= 2**31:
        raise NoRoomError(f"{what} passes the limit of 2^31 nodes; lower M.")
    resources.require_memory(size, what, "lower M")


def _in_blocks(work: Callable[[Integers], T], cells: Integers, threads: int) -> Iterator[T]:
    """Yield ``work(block)`` for each block of ``cells``, in order, computed on ``threads``.

    Only a few blocks a thread are started at a time, so that Ctrl-C takes effect soon.
    """
    size = min(_BLOCK, max(256, len(cells) // 16))
    blocks = [cells[first : first + size] for first in range(0, len(cells), size)]
    for first in range(0, len(blocks), 4 * threads):
        with ThreadPoolExecutor(threads) as pool:
            outputs = list(pool.map(work, blocks[first : first + 4 * threads]))
        yield from outputs


def _recurrent_cells(images: Images, cells: Integers, threads: int, shape_text: str) -> Integers:
    """Return the sorted ``cells`` that lie on a cycle of links, each cell linking to its image.

    Cells that a coarser level dropped are added back if they turn out to lie on a cycle too.
    ``shape_text`` names the level in messages.
    """

    def rows_of(block: Integers) -> tuple[Integers, NDArray[np.int32], Mask]:
        """Return a block's CSR row lengths and targets, and which cells also link elsewhere."""
        sources, targets = images.of(block)
        replace_by_indices(cells, targets)
        is_inside, strays = targets >= 0, np.zeros(len(block), bool)
        strays[sources[~is_inside]] = True
        rows = _adjacency(sources[is_inside], targets[is_inside], (len(block), len(cells)))
        return np.diff(rows.indptr), rows.indices.astype(np.int32), strays

    parts, n_links, next_check = [], 0, 1 << 24
    with progress.task(f"Covering at {shape_text}", len(cells), "cells") as advance:
        for part in _in_blocks(rows_of, cells, threads):
            parts.append(part)
            advance(len(part[0]))
            if (n_links := n_links + len(part[1])) > next_check:
                _require_room(len(cells), 16 * n_links, shape_text)
                next_check += next_check // 2
        degrees, targets, strays = map(np.concatenate, zip(*parts, strict=True))
        del parts
        indptr = np.append(0, np.cumsum(degrees)).astype(index_type(n_links))
        links = sparse.csr_array((np.ones(n_links, bool), targets, indptr), (len(cells),) * 2)
        label, is_kept = _find_cycles(links)
        is_exit = (strays | links @ ~is_kept)[is_kept]
        del links, targets
        kept = cells[is_kept]
        search = kept, label[is_kept], is_exit, threads
        lost, is_cut_short = _find_lost_cells(images.of, *search)
        if is_cut_short:  # Single points spread more slowly than whole images, and so get further.
            lost = np.union1d(lost, _find_lost_cells(images.of_test_points, *search)[0])
        return np.insert(kept, np.searchsorted(kept, lost), lost)


def _adjacency(sources: Integers, targets: Integers, shape: tuple[int, int]) -> sparse.csr_array:
    """Return the boolean sparse matrix that is True at each (source, target)."""
    return sparse.csr_array((np.ones(len(sources), bool), (sources, targets)), shape)


def _find_cycles(links: sparse.csr_array) -> tuple[NDArray[np.int32], Mask]:
    """Return each node's strongly connected component, and a mask of the nodes on a cycle."""
    ones = np.broadcast_to(1.0, links.nnz)  # SciPy would otherwise copy the entries to floats.
    pattern = sparse.csr_array((ones, links.indices, links.indptr), links.shape)
    label = csgraph.connected_components(pattern, connection="strong")[1]
    return label, (np.bincount(label) > 1)[label] | links.diagonal()


def _find_lost_cells(
    images_of: Callable[[Integers], Integers],
    kept: Integers,
    label: NDArray[np.int32],
    is_exit: Mask,
    threads: int,
) -> tuple[Integers, bool]:
    """Return the cells outside ``kept`` that lie on a cycle, and whether the search was cut short.

    A coarser level drops such cells when it misses a narrow feature of the step. The search follows
    ``images_of`` from the kept cells that link to others, which ``is_exit`` marks; ``label`` gives
    each kept cell's strongly connected component. A repeller may feed the whole box, so the search
    stops after ``_REGROWTH_STEPS``, or is cut short when it has met too many cells.
    """

    def pairs_of(block: Integers) -> Integers:
        """Return the (source, target) cells of the links out of ``block``, as two rows."""
        sources, targets = images_of(block)
        return np.array([block[sources], targets])

    if not is_exit.any():
        return kept[:0], False
    most = max(_REGROWTH_CELLS, len(kept) // 4)
    frontier, seen, pairs = kept[is_exit], kept[:0], []
    for _ in range(_REGROWTH_STEPS):
        pairs.append(np.hstack(list(_in_blocks(pairs_of, frontier, threads))))
        places = pairs[-1][1].copy()
        replace_by_indices(kept, places)
        frontier = np.setdiff1d(pairs[-1][1][places < 0], seen)
        seen = np.sort(np.append(seen, frontier), kind="stable")
        if not len(frontier) or len(seen) > most:
            break
    if not len(seen):
        return seen, False
    # The nodes are the cells that were seen, and then one for each class of the kept cells.
    ends = np.hstack(pairs).ravel()
    places = ends.copy()
    replace_by_indices(kept, places)
    replace_by_indices(seen, ends)
    sources, targets = np.where(places < 0, ends, len(seen) + label[places]).reshape(2, -1)
    n = len(seen) + int(label.max()) + 1
    is_on_cycle = _find_cycles(_adjacency(sources, targets, (n, n)))[1]
    return seen[is_on_cycle[: len(seen)]], len(seen) > most
