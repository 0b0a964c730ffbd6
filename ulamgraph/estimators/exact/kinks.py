"""Finds the kinks of a kicked map's overlap integrals, between which quadrature is exact."""

from collections.abc import Callable

import numpy as np

from ulamgraph.arrays import Floats, Integers

#: The Gauss-Legendre rule on [-1, 1] that integrates between two kinks. With 12 points the weights
#: of links agree with adaptive quadrature to 1e-11.
GAUSS_NODES, GAUSS_WEIGHTS = np.polynomial.legendre.leggauss(12)


def find_kinks(
    height: Callable[[Integers, Floats], Floats], cuts: Floats, tolerance: float, n_bisections: int
) -> tuple[Integers, Floats]:
    """Solve height(column, u) = n for every whole n by bisection, and return the columns and u.

    ``u`` in [0, 1] is the position across a column. ``cuts`` are sorted values of column + u that
    include every edge of a column, and between which ``height`` is monotonic. The cuts, except the
    last, come first in the result. A height at a cut that is within ``tolerance * (1 + |height|)``
    of a whole number touches that number, and does not cross it.
    """
    column = cuts[:-1].astype(np.int64)
    left, right = cuts[:-1] - column, cuts[1:] - column
    at_left, at_right = height(column, left), height(column, right)
    touch = tolerance * (1 + np.maximum(abs(at_left), abs(at_right)))
    first = np.floor(np.minimum(at_left, at_right) + touch) + 1
    crossings = np.maximum(np.ceil(np.maximum(at_left, at_right) - touch) - first, 0).astype(int)
    piece = np.repeat(np.arange(len(column)), crossings)
    level = first[piece] + np.arange(len(piece)) - (np.cumsum(crossings) - crossings)[piece]
    low, high, rising = left[piece], right[piece], (at_right > at_left)[piece]
    for _ in range(n_bisections):
        middle = (low + high) / 2
        beyond = (height(column[piece], middle) > level) == rising
        low, high = np.where(beyond, low, middle), np.where(beyond, middle, high)
    return np.concatenate([column, column[piece]]), np.concatenate([left, high])
