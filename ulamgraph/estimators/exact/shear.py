"""Computes the exact Ulam matrix of a kick p' = p + k(x) and a drift x' = x + p', on any grid.

Measure x in columns, and let u in [0, 1) be the position across one. The kick moves a cell's range
of p at u onto parts of two rows, and the drift lays each part across the columns. The length in
each cell is linear in u and k, apart from kinks where an end of a part meets an edge. Between the
kinks Gauss-Legendre is exact to rounding.
"""

import math
from fractions import Fraction

import numpy as np

from ulamgraph import assemble
from ulamgraph.arrays import Floats, Integers
from ulamgraph.estimators.exact.kinks import GAUSS_NODES, GAUSS_WEIGHTS, find_kinks
from ulamgraph.network import Network
from ulamgraph.partitions.grid import Grid
from ulamgraph.systems.base import KickedMap

#: A weight up to this is no link: rounding leaves such overlaps where an image only touches a cell.
_TOUCH = 1e-14


class _Shear:
    """Integrates the transition probabilities of a kicked map, one row of cells at a time.

    All lengths, along p as well as x, are measured in column widths.
    """

    def __init__(self, system: KickedMap, grid: Grid) -> None:
        self._system, (self._columns, self._rows) = system, grid.shape
        (self._left, right), (bottom, top) = grid.bounds
        self._width = (right - self._left) / self._columns
        columns_a_unit = self._columns / Fraction(right - self._left)
        #: The height of a row, in column widths.
        self.aspect = Fraction(top - bottom) / self._rows * columns_a_unit
        self._lowest_drift = Fraction(bottom) * columns_a_unit
        self._row_kinks = self._kinks(float(1 / self.aspect), 0, 0.0)

    def _kick(self, column: Integers, u: Floats) -> Floats:
        """Return the kick, in column widths, at the fraction ``u`` of the way across ``column``."""
        return self._system.kick(self._left + (column + u) * self._width) / self._width

    def _drift(self, edge: Integers) -> tuple[Integers, Floats]:
        """Return the drift in x at the lower edge of the row ``edge``: whole columns, and the rest.

        The split is done in integers, so rounding cannot change the whole part.
        """
        unit = math.lcm(self.aspect.denominator, self._lowest_drift.denominator)
        whole, rest = np.divmod(
            int(self._lowest_drift * unit) + edge * int(self.aspect * unit), unit
        )
        return whole, rest / unit

    def _kinks(self, scale: float, slope: int, offset: float) -> Floats:
        """Return the points at which scale * kick + slope * u + offset crosses a whole number.

        The result has two rows: the column, and the position u in it. The left edge of each column
        and the function's turning points are included.
        """

        def height(column: Integers, u: Floats) -> Floats:
            """Return scale * kick + slope * u + offset at the position ``u`` of ``column``."""
            return scale * self._kick(column, u) + slope * u + offset

        turning = (np.array(self._system.where_kick_slopes(-slope)) - self._left) / self._width
        cuts = np.union1d(np.arange(self._columns + 1), turning.clip(0, self._columns))
        return np.array(find_kinks(height, cuts, tolerance=0.0, n_bisections=53))

    def row_weights(self, row: int) -> tuple[Integers, Floats]:
        """Return the links out of the cells of ``row``, and the probability of each.

        The links are sorted, in an array with the three rows (column, new row, new column).
        """
        aspect, offsets = float(self.aspect), self._drift(np.array([row, row + 1]))[1]
        kinks = np.hstack([self._row_kinks, *(self._kinks(1, 1, offset) for offset in offsets)])
        kinks = kinks[:, np.lexsort(kinks[::-1])]
        column, left = kinks[0, :, None].astype(np.int64), kinks[1]
        right = np.where(np.diff(kinks[0], append=self._columns) == 0, np.roll(left, -1), 1.0)
        left, right = left[:, None], right[:, None]

        # The kicked range straddles the lower edge of the row `row + jump + 1`.
        thirds = self._kick(column, left + (right - left) * np.array([1 / 3, 2 / 3]))
        jump = np.floor(thirds.mean(axis=1, keepdims=True) / aspect).astype(np.int64)
        drift, offset = self._drift(row + jump + 1)
        cut = np.clip(1 - offset, left, right)  # The last kink: that edge enters the next column.
        keys, areas = [], []
        for low, high in (left, cut), (cut, right):
            u = low + (high - low) * (GAUSS_NODES + 1) / 2
            measure = (high - low) * GAUSS_WEIGHTS / (2 * aspect)
            edge = u + offset
            top = edge + np.clip(self._kick(column, u) - aspect * jump, 0, aspect)
            for up, (start, end) in enumerate([(top - aspect, edge), (edge, top)]):
                source = column * self._rows + (row + jump + up) % self._rows
                first = np.floor(start.min(axis=1, keepdims=True)).astype(np.int64)
                for across in range(math.ceil(aspect) + 2):
                    carry = first + across
                    length = (end - carry).clip(0, 1) - (start - carry).clip(0, 1)
                    area = (length * measure).sum(axis=1)
                    key = source * self._columns + (column + drift + carry) % self._columns
                    keys.append(key[area > 0, 0])
                    areas.append(area[area > 0])
        unique, inverse = np.unique(np.concatenate(keys), return_inverse=True)
        weights = np.bincount(inverse, np.concatenate(areas)).astype(float)
        linked = weights > _TOUCH
        shape = self._columns, self._rows, self._columns
        return np.array(np.unravel_index(unique[linked], shape)), weights[linked]


def build(system: KickedMap, grid: Grid) -> Network:
    """Return a kicked map's exact network. A folded grid must have an even number of rows."""
    columns, rows = grid.shape
    shear, kept = _Shear(system, grid), grid.kept_shape[1]
    # Rows this far apart drift by a whole number of columns more, so they share their weights.
    period, extra_drift = shear.aspect.denominator, shear.aspect.numerator
    patterns = [shear.row_weights(row) for row in range(min(period, kept))]
    degrees, targets, weights = [], [], []
    for row in range(kept):
        turns, first = divmod(row, period)
        (column, new_row, new_column), probabilities = patterns[first]
        new_row = (new_row + turns * period) % rows
        cells = new_row * columns + (new_column + turns * extra_drift) % columns
        degrees.append(np.bincount(column, minlength=columns))
        targets.append(np.where(new_row < kept, cells, columns * rows - 1 - cells).astype(np.int32))
        weights.append(probabilities)
    indptr = np.concatenate([[0], np.cumsum(degrees)])
    return assemble.from_rows(grid, indptr, np.concatenate(targets), np.concatenate(weights))
