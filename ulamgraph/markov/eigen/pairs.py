"""Eigenvalues with their errors.

A small residual does not make an eigenvalue of a non-normal matrix right. The error is the
residual as seen by the eigenvector of the other side, over the overlap of the two.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import linalg

from ulamgraph.arrays import Floats
from ulamgraph.markov.arnoldi import Complex, Found
from ulamgraph.markov.chain import ACCURACY

#: An eigenvalue is reliable if it is known to this much, and its residual is this small.
AGREEMENT, LARGEST_RESIDUAL = 1e-6, 1e-8
#: What the rounding of a matrix's entries does to a well-conditioned eigenvalue.
ROUNDING = 2 * float(np.finfo(float).eps)


@dataclass(frozen=True)
class Pair:
    """An eigenvalue, and a function that gives its eigenvector: a density over the nodes."""

    value: complex
    #: -ln |value|, which keeps its digits where ``value`` rounds to 1.
    rate: float
    #: An estimate of the absolute error of ``value``.
    error: float
    residual: float
    vector: Callable[[], Complex]

    @property
    def doubt(self) -> float:
        """The relative error of the rate; or, for a fast one, the absolute error of the value."""
        if not self.error:
            return 0.0
        return self.error / min(self.rate, 1) if self.rate else np.inf

    @property
    def is_accurate(self) -> bool:
        return self.doubt <= ACCURACY / 4


@dataclass(frozen=True)
class Pairs:
    """Reliable eigenvalues by falling modulus. Every other has a modulus of at most ``ceiling``."""

    found: list[Pair]
    ceiling: float
    solver: str


def rate_of(gap: complex) -> float:
    """-ln |1 - gap|, with no loss of digits for a small gap."""
    with np.errstate(divide="ignore"):
        if abs(gap) > 0.5:
            return max(float(-np.log(abs(1 - gap))), 0.0) + 0.0
        return max(float(-np.log1p(abs(gap) ** 2 - 2 * gap.real) / 2), 0.0) + 0.0


def by_modulus(pairs: Sequence[Pair]) -> list[Pair]:
    """Moduli that cannot be told apart go by falling real, and then imaginary, part."""
    ordered, groups = sorted(pairs, key=lambda pair: pair.rate), [0]
    for before, pair in pairwise(ordered):
        blur = min(1e-10, 1e-9 * pair.rate + before.error + pair.error)
        groups.append(groups[-1] + (pair.rate - before.rate > blur))
    keys = [
        (group, -round(pair.value.real, 10), -pair.value.imag)
        for group, pair in zip(groups, ordered, strict=False)
    ]
    return [ordered[i] for i in sorted(range(len(ordered)), key=keys.__getitem__)]


def errors(found: Found, residuals: Complex, other_side: Found) -> Floats:
    """The error of each eigenvalue that has a column of ``residuals``. Vectors have unit length.

    It is infinite for one that the other side lacks.
    """
    estimates = np.full(residuals.shape[1], np.inf)
    for i, (value, residual) in enumerate(zip(found.values, residuals.T, strict=False)):
        apart = abs(other_side.values - value)
        if not apart.min(initial=1) <= AGREEMENT:
            continue
        # First-order theory leaves out the residual squared, over a separation taken as 1e-7.
        second_order = 1e7 * linalg.norm(residual) ** 2
        mate = other_side.vectors[:, apart.argmin()]
        overlap = max(float(abs(found.vectors[:, i] @ mate)), 1e-300)
        estimates[i] = (ROUNDING + abs(residual @ mate) + second_order) / overlap
        # The vectors of a multiple eigenvalue are any of a space, so the spaces are compared.
        for spread in (1e-13, 1e-10, AGREEMENT) if overlap < 0.1 else ():
            own, theirs = abs(found.values - value) <= spread, apart <= spread
            if theirs.any() and own.sum() + theirs.sum() > 2:
                mates = linalg.orth(other_side.vectors[:, theirs])
                overlap = linalg.svdvals(linalg.orth(found.vectors[:, own]).T @ mates).min()
                blur = abs(found.values[own] - value).max() + apart[theirs].max()
                noise = ROUNDING + linalg.norm(residual @ mates) + second_order
                estimates[i] = min(estimates[i], noise / max(overlap, 1e-300) + blur)
    return estimates


def norms(vectors: Complex) -> Floats:
    return np.array([linalg.norm(vector) for vector in vectors.T])
