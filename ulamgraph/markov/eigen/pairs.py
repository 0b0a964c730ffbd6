"""Estimates the errors of computed eigenvalues, and keeps those that are reliable.

A small residual does not make an eigenvalue of a non-normal matrix right. To first order its error
is |r·y| / |x·y|, where x is the left eigenvector, r the residual of x, and y the right eigenvector.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import linalg

from ulamgraph import progress
from ulamgraph.arrays import Floats, Integers
from ulamgraph.markov.arnoldi import Apply, Complex, Eigenpairs, apply_complex
from ulamgraph.markov.chain import ACCURACY
from ulamgraph.markov.eigen.block_arnoldi import Subspace

#: The eigenpairs from one solve: of the matrix (right), or of its transpose (left).
Side = Eigenpairs | Subspace

#: A reliable eigenvalue has at most this error, and two solves agree on it this closely.
AGREEMENT = 1e-6
#: A reliable eigenvalue has at most this residual, for an eigenvector of unit length.
_LARGEST_RESIDUAL = 1e-8
#: At most this many entries of eigenvectors are computed at a time: 134 MB, as a judgement.
BATCH_ENTRIES = 1 << 23
#: The error in a well-conditioned eigenvalue that comes from rounding the matrix's entries.
ROUNDING = 2 * float(np.finfo(float).eps)


@dataclass(frozen=True)
class Pair:
    """Holds an eigenvalue, and a function that computes its left eigenvector (a density)."""

    value: complex
    #: -ln |value|, which keeps its digits where ``value`` rounds to 1.
    rate: float
    #: An estimate of the absolute error of ``value``.
    error: float
    residual: float
    vector: Callable[[], Complex]
    #: The nodes of the strongly connected block that has this eigenvalue, and a function that
    #: computes the eigenvector on those nodes alone. Only ``leading.eigenvalues`` sets it.
    block: tuple[Integers, Callable[[], Complex]] | None = field(default=None, compare=False)

    @property
    def relative_error(self) -> float:
        """Return the decay rate's relative error, or ``error`` itself for a rate above 1."""
        if not self.error:
            return 0.0
        return self.error / min(self.rate, 1) if self.rate else np.inf

    @property
    def is_accurate(self) -> bool:
        """Return whether the decay rate meets ``ACCURACY``, with a margin of 4."""
        return self.relative_error <= ACCURACY / 4


@dataclass(frozen=True)
class Pairs:
    """Holds the reliable eigenpairs, and the name of the solver that found them.

    Every eigenvalue that is left out has a modulus of at most ``ceiling``.
    """

    found: list[Pair]
    ceiling: float
    solver: str


def rate_of(gap: complex) -> float:
    """Return the decay rate -ln |1 - gap|, with no loss of digits for a small gap."""
    with np.errstate(divide="ignore"):
        if abs(gap) > 0.5:
            return max(float(-np.log(abs(1 - gap))), 0.0) + 0.0
        return max(float(-np.log1p(abs(gap) ** 2 - 2 * gap.real) / 2), 0.0) + 0.0


def by_modulus(pairs: Sequence[Pair]) -> list[Pair]:
    """Sort eigenpairs by falling modulus.

    Those whose moduli agree within their errors go by falling real part, and then imaginary part.
    """
    ordered, groups = sorted(pairs, key=lambda pair: pair.rate), [0]
    for before, pair in pairwise(ordered):
        tolerance = min(1e-10, 1e-9 * pair.rate + before.error + pair.error)
        groups.append(groups[-1] + (pair.rate - before.rate > tolerance))
    keys = [
        (group, -round(pair.value.real, 10), -pair.value.imag)
        for group, pair in zip(groups, ordered, strict=False)
    ]
    return [ordered[i] for i in sorted(range(len(ordered)), key=keys.__getitem__)]


def errors(side: Eigenpairs, residuals: Complex, other_side: Eigenpairs) -> Floats:
    """Estimate the absolute error of the first eigenvalues of ``side``, from both eigenvectors.

    ``residuals`` has a column for each eigenvalue to estimate. ``other_side`` holds the eigenpairs
    of the transposed matrix, and all vectors have unit length. The error is infinite for an
    eigenvalue that ``other_side`` lacks.
    """
    estimates = np.full(residuals.shape[1], np.inf)
    for i, (value, residual) in enumerate(zip(side.values, residuals.T, strict=False)):
        apart = abs(other_side.values - value)
        if not apart.min(initial=1) <= AGREEMENT:
            continue
        # First-order theory leaves out the residual squared, over a separation taken as 1e-7.
        second_order = 1e7 * linalg.norm(residual) ** 2
        mate = other_side.vectors[:, apart.argmin()]
        overlap = max(float(abs(side.vectors[:, i] @ mate)), 1e-300)
        estimates[i] = (ROUNDING + abs(residual @ mate) + second_order) / overlap
        # A repeated eigenvalue has no unique eigenvector, so its two eigenspaces are compared.
        for spread in (1e-13, 1e-10, AGREEMENT) if overlap < 0.1 else ():
            ours, theirs = abs(side.values - value) <= spread, apart <= spread
            if theirs.any() and ours.sum() + theirs.sum() > 2:
                mates = linalg.orth(other_side.vectors[:, theirs])
                overlap = linalg.svdvals(linalg.orth(side.vectors[:, ours]).T @ mates).min()
                scatter = abs(side.values[ours] - value).max() + apart[theirs].max()
                noise = ROUNDING + linalg.norm(residual @ mates) + second_order
                estimates[i] = min(estimates[i], noise / max(overlap, 1e-300) + scatter)
    return estimates


def norms(vectors: Complex) -> Floats:
    """Return the Euclidean length of each column."""
    return np.array([linalg.norm(vector) for vector in vectors.T])


def confirm(apply: Apply, left: Side, right: Side | None, count: int, solver: str) -> Pairs:
    """Return the first ``count`` eigenpairs of ``left``, stopping before any that is unreliable.

    ``apply`` multiplies by the transposed matrix, whose eigenpairs ``left`` holds. An eigenvalue is
    reliable if its error and residual are small, and no larger one may be missing. ``right`` holds
    the matrix's right eigenpairs. It may be None for modes that are close to the unit circle.
    """
    ceiling, moduli, kept = left.ceiling, abs(left.values), []
    for other in () if right is None else right.values:
        if abs(left.values - other).min(initial=1) > AGREEMENT:  # The two solves disagree.
            ceiling = max(ceiling, abs(other) - AGREEMENT)
    order = np.argsort(-moduli, kind="stable")
    # Those that tie with the last one wanted are kept too, for the caller to choose among.
    order = order[moduli[order] >= moduli[order[:count]].min(initial=1) - 1e-10]
    with progress.task("Confirming eigenvalues", len(order), "eigenvalues") as advance:
        for rank, error, residual in _error_estimates(apply, left, right, order):
            value = complex(left.values[rank])
            is_inexact = not error <= AGREEMENT or residual > _LARGEST_RESIDUAL
            if abs(value) < ceiling - 1e-9 or is_inexact:
                ceiling = max(ceiling, abs(value))
                break
            vector = partial(unit_vector, left, rank)
            kept.append(Pair(value, rate_of(1 - value), error, residual, vector))
            advance(1)
    return Pairs(kept, ceiling, solver)


def _unit_pairs(side: Side, ranks: Integers) -> Eigenpairs:
    """Return the eigenpairs with the indices ``ranks``, their vectors scaled to unit length."""
    vectors = side.columns(ranks)
    vectors /= norms(vectors)
    return Eigenpairs(side.values[ranks], vectors, side.ceiling)


def unit_vector(side: Side, rank: int) -> Complex:
    """Return the eigenvector with the index ``rank``, scaled to unit length."""
    return _unit_pairs(side, np.array([rank])).vectors[:, 0]


def _error_estimates(
    apply: Apply, left: Side, right: Side | None, order: Integers
) -> Iterator[tuple[int, float, float]]:
    """Yield the index, estimated error and residual norm of the eigenvalues ``left[order]``.

    Without ``right``, the error is twice the relative residual in the norm weighted by the leading
    density. To save memory, only a batch of the eigenvectors is computed at a time.
    """
    if not len(order):
        return
    first = abs(unit_vector(left, order[0]))
    root, batch = np.sqrt(first)[:, None], max(1, min(64, BATCH_ENTRIES // len(first)))

    def matches(side: Side, values: Complex) -> Integers:
        """Return the indices of the eigenvalues of ``side`` that agree with any of ``values``."""
        return np.flatnonzero((abs(side.values[:, None] - values) <= AGREEMENT).any(axis=1))

    for ranks in np.split(order, range(batch, len(order), batch)):
        values = left.values[ranks]
        units = _unit_pairs(left, np.append(ranks, np.setdiff1d(matches(left, values), ranks)))
        residuals = np.empty((len(first), len(ranks)), complex, order="F")
        for i, (value, vector) in enumerate(zip(values, units.vectors.T, strict=False)):
            residuals[:, i] = apply_complex(apply, vector) - value * vector
        if right is None:
            sizes = norms(units.vectors[:, : len(ranks)] / root)
            estimates = 2 * norms(residuals / root) / sizes + ROUNDING
        else:
            estimates = errors(units, residuals, _unit_pairs(right, matches(right, values)))
        yield from zip(ranks, estimates.tolist(), norms(residuals), strict=True)


def two_sided(apply: Apply, pair: Pair, right: Side) -> Pair:
    """Return ``pair`` with its eigenvalue improved to x P y / x y, the two-sided Rayleigh quotient.

    x is its left eigenvector, and y the right one. The quotient's error is of the order of the
    product of their errors. The estimate of the error is kept, as
    an upper bound. ``apply`` multiplies by the transposed matrix.
    """
    x, y = pair.vector(), unit_vector(right, int(abs(right.values - pair.value).argmin()))
    residual, overlap = apply_complex(apply, x) - pair.value * x, x @ y
    if not abs(residual @ y) < pair.error * abs(overlap):  # A repeated eigenvalue has no one y.
        return pair
    value = pair.value + complex(residual @ y / overlap)
    return replace(pair, value=value, rate=rate_of(1 - value))
