"""Computes the standard map's exact Ulam matrix by quadrature, islands included.

Measure in cells, and let u in [0, 1) be the position across a column. The kick there is
f(u) = n + φ, with n whole. A uniform p then lands in the row n further on with probability
1 - φ, else in the next, and moves one extra column where its new fraction passes 1 - u.
Each of the four probabilities is linear in u and f, apart from kinks where f or f + u is
whole. Between the kinks Gauss-Legendre is exact to rounding, and a piece that exists gives a
link, however small. Every row of a column has the same weights.
"""

import numpy as np

from ulamgraph import assemble
from ulamgraph.arrays import Floats, Integers
from ulamgraph.estimators.exact.kinks import GAUSS_NODES, GAUSS_WEIGHTS, find_kinks
from ulamgraph.network import Network
from ulamgraph.partitions.grid import Grid

#: A value within this relative distance of a whole number touches it, and does not cross it.
_ROUNDING = 8 * float(np.finfo(float).eps)


def _kick(K: float, M: int, column: Integers, u: Floats) -> Floats:
    """Return the kick in cells, f = K M sin(2π (column + u) / M) / 2π, for u in [0, 1].

    The phase is first reduced by whole half turns, so that the sine's zeros are exact.
    """
    turns = np.rint(2 * (column + u) / M)
    phase = (column - turns * M / 2) + u
    return K * M / (2 * np.pi) * (1 - 2 * (turns % 2)) * np.sin(2 * np.pi / M * phase)


def _kinks(K: float, M: int, slope: int) -> tuple[Integers, Floats]:
    """Return the columns, and positions u in them, where kick + slope * u crosses a whole number.

    The left edge of each column and the function's turning points are included.
    """
    turning = np.arccos(-slope / K) / (2 * np.pi) * M if abs(K) > slope else 0.0
    cuts = np.unique(np.concatenate([np.arange(M + 1), [turning, M - turning]]))
    return find_kinks(
        lambda column, u: _kick(K, M, column, u) + slope * u, cuts, _ROUNDING, n_bisections=60
    )


def _column_weights(K: float, M: int) -> tuple[Integers, Floats]:
    """Return the links out of one cell of each column, and the probability of each link.

    The links are sorted, in an array with the three rows (column, jump, carry). A link takes
    (column, row) to row' = row + jump and column' = column + row' + carry, both modulo M.
    """
    columns, left = (np.concatenate(a) for a in zip(_kinks(K, M, 0), _kinks(K, M, 1), strict=True))
    order = np.lexsort((left, columns))
    columns, left = columns[order], left[order]
    right = np.where(np.diff(columns, append=M) == 0, np.roll(left, -1), 1.0)
    # Two kinks can be one point, found twice and parted by rounding.
    has_width = right - left > 1e-13
    columns, left, right = columns[has_width, None], left[has_width, None], right[has_width, None]

    u = left + (right - left) * (GAUSS_NODES + 1) / 2
    measure = (right - left) * GAUSS_WEIGHTS / 2
    f = _kick(K, M, columns, u)
    whole = np.floor((f @ GAUSS_WEIGHTS / 2)[:, None])
    fraction = f - whole
    over = ((fraction + u) @ GAUSS_WEIGHTS / 2 > 1)[:, None]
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
    """Return the standard map's exact network on an M × M grid. With a fold, M must be even."""
    M = grid.shape[0]
    (column, jump, carry), weights = _column_weights(K, M)
    rows = grid.kept_shape[1]
    targets = np.empty((rows, len(weights)), np.int32)
    for row in range(rows):
        new_row = (row + jump) % M
        cells = new_row * M + (column + new_row + carry) % M
        targets[row] = np.where(new_row < rows, cells, M * M - 1 - cells)
    indptr = np.concatenate([[0], np.cumsum(np.tile(np.bincount(column, minlength=M), rows))])
    return assemble.from_rows(grid, indptr, targets.ravel(), np.tile(weights, rows))
