"""Splits points into k sets by k vectors, without any random start."""

import numpy as np
from scipy import linalg

from ulamgraph.arrays import Floats, Integers


def pivoted_labels(vectors: Floats, points: Floats) -> Integers:
    """Return the set, from 0 to k - 1, of each row of ``points``.

    QR with column pivoting of the transpose of ``vectors``, of shape (n, k), picks the k most
    unlike rows. The basis is then turned so that each axis points at one of those, and a point
    takes the axis on which it is largest (Damle, Minden and Ying, Inf. Inference 8, 2019).
    The first n rows of ``points`` stand for the same nodes as the rows of ``vectors``.
    """
    k = vectors.shape[1]
    pivots = linalg.qr(vectors.T, mode="r", pivoting=True)[1][:k]
    labels = np.argmax(points @ linalg.polar(vectors[pivots].T)[0], axis=1)
    labels[pivots] = np.arange(k)
    return labels
