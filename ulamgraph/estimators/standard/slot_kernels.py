"""The tuned kernels of the standard map. ``slot_layout.py`` explains the table that they fill."""

from typing import Any

import numba
import numpy as np

from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.vectors import (
    WIDTH,
    atomic_add,
    copysign,
    floor,
    fma,
    load,
    minimum,
    prefetch,
    rint,
    store,
)
from ulamgraph.estimators.standard.bins import Bins, put

# sin(2πx) = x (1/4 - x²) Q(x²) on |x| <= 1/2. These are Q's Chebyshev interpolant, highest
# power first. Factoring out the zeros keeps the relative error at a few ulp with no
# range reduction, and makes the sine exactly odd, and exactly 0 at 0 and 1/2.
_Q = (
    -0.0010057071302593576,
    0.011700148974859654,
    -0.10127479441363349,
    0.6927968586177335,
    -3.646752364831226,
    14.182954388478867,
    -38.51295534186807,
    67.07762091738222,
    -64.83584404672554,
    25.132741228718345,
)

# A lane is one orbit, and WIDTH lanes move together as a vector. These are the offsets, in the
# scratch array ``lanes``, of a vector's working values: the point; its cell; the whole turns that
# the last wrap removed; the row jump and the partial key of the transition being counted; and the
# largest key allowed, which sends the lanes that are only padding to key 0.
_X, _P, _COLUMN, _ROW, _TURNS_X, _TURNS_P, _JUMP, _KEY, _LIMIT = (i * WIDTH for i in range(9))
_STRIDE = 9 * WIDTH

# A key is the index of a link's counter. Keys wait in a ring buffer before they are counted.
# No measurement of the three lengths is recorded; they change no count.
#: The number of keys in the ring buffer.
_RING = 512
#: A key is read back this many keys after it was stored, so that the load does not stall.
_SETTLE = 32
#: A counter is incremented this many keys after it was prefetched.
_AHEAD = 256

# Adding 2^52 to a whole float64 puts it in the low bits: a conversion that AVX2 lacks.
_MAGIC = 2.0**52
_MAGIC_BITS = 0x4330000000000000


@numba.njit(inline="always")
def kicked(x: Any, p: Any, strength: float) -> Any:
    """Return p + strength * sin(2πx), for vectors with x in [-1/2, 1/2].

    The polynomial's small terms are summed in two independent chains, to halve the latency.
    """
    u = x * x
    v = u * u
    odd = fma(fma(fma(v, _Q[0], _Q[2]), v, _Q[4]), v, _Q[6])
    even = fma(fma(fma(v, _Q[1], _Q[3]), v, _Q[5]), v, _Q[7])
    q = fma(fma(fma(odd, u, even), u, _Q[8]), u, _Q[9])
    return fma(q, (strength * x) * fma(x, 0.0 - x, 0.25), p)


@numba.njit(inline="always")
def _move(lanes: np.ndarray, at: int, strength: float) -> None:
    """Apply one step of the standard map, in place, to the vector of orbits at offset ``at``.

    ``strength`` is K/2π. Both coordinates are wrapped into [-1/2, 1/2], where wrapping is exact,
    and the whole turns that were removed are stored too.
    """
    x = load(lanes, at + _X)
    p = kicked(x, load(lanes, at + _P), strength)
    turns_p = rint(p)
    p = p - turns_p
    x = x + p
    turns_x = rint(x)
    store(lanes, at + _X, x - turns_x)
    store(lanes, at + _P, p)
    store(lanes, at + _TURNS_X, turns_x)
    store(lanes, at + _TURNS_P, turns_p)


def _aligned_zeros(size: int) -> np.ndarray:
    """Return ``size`` float64 zeros that start on a cache line, so that no vector straddles two."""
    array = np.zeros(size + WIDTH)
    return array[-array.ctypes.data % 64 // 8 :][:size]


def pack(states: np.ndarray) -> np.ndarray:
    """Return the kernels' scratch array ``lanes``, holding the (n, 2) ``states`` in vectors.

    Lanes that only pad the last vector count into key 0, which is no link.
    """
    n_vectors = -(-len(states) // WIDTH)
    lanes = _aligned_zeros(n_vectors * _STRIDE)
    lanes.reshape(-1, _STRIDE)[:, _LIMIT:] = _MAGIC
    for field, values in (_X, states[:, 0]), (_P, states[:, 1]), (_LIMIT, np.inf):
        lanes[_lane_offsets(len(states)) + field] = values
    return lanes


def unpack(lanes: np.ndarray, states: np.ndarray) -> None:
    """Copy each orbit's (x, p) from the scratch array ``lanes`` back into the (n, 2) ``states``."""
    states[:] = lanes[_lane_offsets(len(states))[:, None] + [_X, _P]]


def _lane_offsets(n: int) -> np.ndarray:
    """Return the index in the scratch array at which each of ``n`` orbits has its first value."""
    vector, lane = np.divmod(np.arange(n), WIDTH)
    return vector * _STRIDE + lane


def new_ring() -> np.ndarray:
    """Return a ring buffer for ``count``, filled with key 0, which is no link."""
    ring = _aligned_zeros(_RING)
    ring[:] = _MAGIC
    return ring


@kernel(nogil=True)
def iterate(lanes: np.ndarray, steps: int, strength: float) -> None:
    """Advance every orbit in ``lanes`` by ``steps``, with K = 2π ``strength``, without counting."""
    for _ in range(steps):
        for at in range(0, len(lanes), _STRIDE):
            _move(lanes, at, strength)


@kernel(nogil=True)
def count(
    lanes: np.ndarray,
    ring: np.ndarray,
    steps: int,
    strength: float,
    M: int,
    period: int,
    folded: bool,
    shape: tuple[int, int, int, int],
    narrow: np.ndarray,
    wide: np.ndarray,
    bins: Bins | None,
) -> None:
    """Advance every lane by ``steps`` and count each transition in its slot.

    The loop is a software pipeline. One pass moves the orbits, finds the cells of the previous
    step, finishes the keys of the step before that, prefetches older keys and increments still
    older ones. The stages do not wait for each other, so arithmetic hides the memory traffic.

    ``narrow`` is this thread's table of bytes, which overflows into the shared table ``wide``.
    If ``narrow`` is empty, every increment goes to ``wide``. If there are ``bins``, keys are
    sorted into them first. ``strength`` is K/2π; ``period`` and ``shape`` are ``SlotLayout``'s.
    """
    m, w, rows = float(M), float(shape[1]), float(shape[3])
    turn = 0.0 if w == period else float(period)
    base = _MAGIC + 1 + (shape[0] - 1) * w * rows + shape[3] // 2 * (1 if folded else 2)
    keys = ring.view(np.int64)
    shared = len(narrow) == 0
    position, carried = 0, np.int64(-1)
    draining = (_SETTLE + _AHEAD) * _STRIDE // (WIDTH * len(lanes)) + 1
    for t in range(steps + 2 + draining):
        for at in range(0, len(lanes), _STRIDE):
            if 2 <= t < steps + 2:
                jump = load(lanes, at + _JUMP)
                slot = fma(floor(fma(jump, 1 / w, 0.5 / w)), -w, jump)
                key = fma(slot, 2 * rows, load(lanes, at + _KEY))
                store(ring, position, minimum(key, load(lanes, at + _LIMIT)))
            else:
                store(ring, position, floor(_MAGIC))

            # Cells are named by their centres, so that mirroring one is a change of sign.
            column, row = load(lanes, at + _COLUMN), load(lanes, at + _ROW)
            new_column = floor(load(lanes, at + _X) * m) + 0.5
            new_row = floor(load(lanes, at + _P) * m) + 0.5
            sign = copysign(1.0, row) if folded else floor(1.0)
            beyond = fma(load(lanes, at + _TURNS_X), m, new_column) - (column + new_row)
            place = fma(column, 2 * w * rows, copysign(0.5 * rows, beyond) + row)
            store(lanes, at + _KEY, fma(place, sign, base))
            store(lanes, at + _JUMP, (fma(load(lanes, at + _TURNS_P), turn, new_row) - row) * sign)
            store(lanes, at + _COLUMN, new_column)
            store(lanes, at + _ROW, new_row)

            if t < steps:
                _move(lanes, at, strength)

            to_fetch = np.uint64((position - _SETTLE) % _RING)
            to_count = np.uint64((position - _SETTLE - _AHEAD) % _RING)
            position = (position + WIDTH) % _RING
            if bins is not None:
                for lane in range(WIDTH):
                    waiting = np.uint64(keys[to_fetch + np.uint64(lane)] - _MAGIC_BITS)
                    put(waiting, bins[0], bins[1], narrow, wide)
                continue
            if shared:
                for lane in range(WIDTH):
                    prefetch(wide, keys[to_fetch + np.uint64(lane)] - _MAGIC_BITS)
                    atomic_add(wide, keys[to_count + np.uint64(lane)] - _MAGIC_BITS, 1)
                continue
            for lane in range(WIDTH):
                prefetch(narrow, keys[to_fetch + np.uint64(lane)] - _MAGIC_BITS)
            for lane in range(WIDTH):
                index = np.uint64(keys[to_count + np.uint64(lane)] - _MAGIC_BITS)
                value = np.uint8(narrow[index] + 1)
                narrow[index] = value
                if value == 0:  # Add the previous overflow, whose cache line has been fetched.
                    atomic_add(wide, max(carried, 0), 256)
                    carried = np.int64(index)
                    prefetch(wide, carried)
    atomic_add(wide, max(carried, 0), 256)


@numba.njit(inline="always")
def _cell(column: int, row: int, M: int, period: int, folded: bool) -> int:
    """Return the grid's number of the cell at a column and row that are counted from the origin.

    Both may be negative, but the row must lie within one ``period`` of 0. If ``folded``, a cell in
    a negative row is replaced by its mirror image.
    """
    if row >= period // 2:
        row -= period
    if folded and row < 0:
        column, row = -1 - column, -1 - row
    return (row + M if row < 0 else row) * M + column % M


@kernel(nogil=True)
def decode(
    table: np.ndarray,
    lowest: np.ndarray,
    M: int,
    period: int,
    folded: bool,
    cursor: np.ndarray,
    targets: np.ndarray,
    counts: np.ndarray,
) -> None:
    """Convert the table of slots to CSR rows of links.

    Each nonzero slot is written to ``targets`` and ``counts`` at ``cursor[source cell]``, which is
    then advanced. With empty ``targets`` the cursors only advance, which counts each cell's links.
    ``lowest`` is each column's lowest jump. The table's rows are taken in bands, so that the
    transposition stays within the cache.
    """
    columns, window, _, rows = table.shape
    for band in range(0, rows, 32):
        for index in range(columns):
            column = index - columns // 2
            for slot in range(window):
                jump = lowest[index] + (slot - lowest[index]) % window
                for carry in range(2):
                    for place in range(band, min(band + 32, rows)):
                        seen = table[index, slot, carry, place]
                        if seen == 0:
                            continue
                        row = place if folded else place - rows // 2
                        source = _cell(column, row, M, period, folded)
                        if len(targets):
                            new_row = (row + jump + period // 2) % period - period // 2
                            target = _cell(column + new_row + carry, new_row, M, period, folded)
                            targets[cursor[source]] = target
                            counts[cursor[source]] = seen
                        cursor[source] += 1
