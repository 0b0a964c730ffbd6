"""The standard map's classical Ulam matrix, by quadrature. It includes the islands.

Measure in cells, and let u in [0, 1) be the position across a column. The kick there is
f(u) = n + φ, with n whole. A uniform p then lands in the row n further on with probability
1 - φ, else in the next, and moves one extra column where its new fraction passes 1 - u.
Each of the four probabilities is linear in u and f, apart from kinks where f or f + u is
whole. Between the kinks Gauss-Legendre is exact to rounding, and a piece that exists gives a
link, however small. Every row of a column has the same weights.
"""

from dataclasses import replace

import numpy as np

from ulamgraph import assemble
from ulamgraph.arrays import Floats, Integers
from ulamgraph.network import Network
from ulamgraph.partitions.grid import Grid

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(12)


def _kick(K: float, M: int, column: Integers, u: Floats) -> Floats:
    """f(u). The phase is reduced in whole cells first, so the sine's zeros are exact."""
    turns = np.rint(2 * (column + u) / M)
    phase = (column - turns * M / 2) + u
    return K * M / (2 * np.pi) * (1 - 2 * (turns % 2)) * np.sin(2 * np.pi / M * phase)


def _kinks(K: float, M: int, slope: int) -> tuple[Integers, Floats]:
    """The columns and positions at which g = f + slope * u is whole, and its turning points."""
    turning = np.arccos(-slope / K) / (2 * np.pi) * M if abs(K) > slope else 0.0
    cuts = np.unique(np.concatenate([np.arange(M + 1), [turning, M - turning]]))
    column = np.floor(cuts[:-1]).astype(np.int64)
    left, right = cuts[:-1] - column, cuts[1:] - column
    at_left, at_right = (_kick(K, M, column, u) + slope * u for u in (left, right))
    # A value within rounding of a whole number touches it, and does not cross it.
    touch = 8 * np.finfo(float).eps * (1 + np.maximum(abs(at_left), abs(at_right)))
    first = np.floor(np.minimum(at_left, at_right) + touch) + 1
    crossings = np.maximum(np.ceil(np.maximum(at_left, at_right) - touch) - first, 0).astype(int)
    piece = np.repeat(np.arange(len(column)), crossings)
    level = first[piece] + np.arange(len(piece)) - (np.cumsum(crossings) - crossings)[piece]
    low, high, rising = left[piece], right[piece], (at_right > at_left)[piece]
    for _ in range(60):
        middle = (low + high) / 2
        beyond = (_kick(K, M, column[piece], middle) + slope * middle > level) == rising
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.concatenate([column, column[piece]]), np.concatenate([left, high])


def column_weights(K: float, M: int) -> tuple[Integers, Floats]:
    """Every (column, row jump modulo M, carry), sorted, as three rows; and its probability."""
    columns, left = (np.concatenate(a) for a in zip(_kinks(K, M, 0), _kinks(K, M, 1), strict=True))
    order = np.lexsort((left, columns))
    columns, left = columns[order], left[order]
    right = np.where(np.diff(columns, append=M) == 0, np.roll(left, -1), 1.0)
    # Two kinks can be one point, found twice and parted by rounding.
    real = right - left > 1e-13
    columns, left, right = columns[real, None], left[real, None], right[real, None]

    u = left + (right - left) * (_NODES + 1) / 2
    measure = (right - left) * _WEIGHTS / 2
    f = _kick(K, M, columns, u)
    whole = np.floor((f @ _WEIGHTS / 2)[:, None])
    fraction = f - whole
    over = ((fraction + u) @ _WEIGHTS / 2 > 1)[:, None]
    shares = {
        (0, 0): np.where(over, 0, 1 - u - fraction),
        (0, 1): np.where(over, 1 - fraction, u),
        (1, 0): np.where(over, 1 - u, fraction),
        (1, 1): np.where(over, fraction + u - 1, 0),
    }
    base = (columns * M)[:, 0]
    keys = [(base + ((whole[:, 0] + up) % M).astype(int)) * 2 + carry for up, carry in shares]
    areas = [(share * measure).sum(axis=1) for share in shares.values()]
    unique, inverse = np.unique(keys, return_inverse=True)
    weights = np.bincount(inverse.ravel(), np.ravel(areas)).astype(float)
    linked = weights > 0
    return np.array(np.unravel_index(unique[linked], (M, M, 2))), weights[linked]


def build(K: float, grid: Grid) -> Network:
    M = grid.shape[0]
    if grid.fold and M % 2:  # Half cells are unions of the cells of a grid twice as fine.
        return build(K, replace(grid, shape=(2 * M, 2 * M))).coarsen()
    (column, jump, carry), weights = column_weights(K, M)
    rows = grid.kept_shape[1]
    targets = np.empty((rows, len(weights)), np.int32)
    for row in range(rows):
        new_row = (row + jump) % M
        cells = new_row * M + (column + new_row + carry) % M
        targets[row] = np.where(new_row < rows, cells, M * M - 1 - cells)
    indptr = np.concatenate([[0], np.cumsum(np.tile(np.bincount(column, minlength=M), rows))])
    return assemble.from_rows(grid, indptr, targets.ravel(), np.tile(weights, rows))
