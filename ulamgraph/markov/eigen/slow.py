"""Finds the eigenvalues next to 1, with a small relative error in their gaps μ = 1 - λ.

Add a loss s, the shift, to every node. The matrix s (1 - P + s)^-1 then has the eigenvalues s / (s
+ μ), and elimination applies it without subtracting. Subspace iteration on that matrix resolves
every gap within a few decades of s, however small s is. So s is moved to one gap after another.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg

from ulamgraph import progress
from ulamgraph.arrays import Floats
from ulamgraph.blas import blas_threads
from ulamgraph.markov.arnoldi import Complex, Eigenpairs
from ulamgraph.markov.balance import Frame
from ulamgraph.markov.chain import Chain
from ulamgraph.markov.eigen import pairs
from ulamgraph.markov.eigen.pairs import Pair
from ulamgraph.markov.solve.elimination import Factors, can_widen
from ulamgraph.markov.solve.linear import SMALLEST

# These values are judgements: no measurement of them is recorded.
#: A gap is accepted only if it is within this factor of the shift.
_WINDOW = 1e4
#: Subspace iteration carries this many more vectors than are wanted, to converge faster.
_SPARE_VECTORS = 8
#: Subspace iteration takes at most this many steps at one shift.
_ITERATIONS = 60
#: At most this many shifts are tried for one gap.
_TUNINGS = 12
#: The iteration aims for this relative error in a gap.
_AIM = 1e-11


@dataclass(frozen=True)
class _ShiftedModes:
    """Holds the slowest modes as computed at one ``shift``: their gaps, errors and vectors."""

    shift: float
    gaps: Complex
    errors: Floats
    vectors: Complex
    #: Rough gaps of all the modes in the iteration, the spare ones too.
    rough_gaps: Complex

    def resolves(self, rank: int) -> bool:
        """Return whether gap number ``rank`` is near enough to the shift, and has four digits."""
        gap = abs(self.gaps[rank])
        return 1 / _WINDOW <= gap / self.shift <= _WINDOW and self.errors[rank] <= 1e-4 * gap


def slow_pairs(
    chain: Chain, frame: Frame, count: int, reach: float
) -> tuple[list[Pair], float] | None:
    """Return the ``count`` slowest eigenpairs whose gaps |1 - λ| are below ``reach``.

    Also returns the reach attained, which is smaller if some gap could not be resolved. The chain
    must be strongly connected. Returns None if it is too large for elimination.
    """
    if not chain.ordering:
        return None
    tuner, is_closed = _Tuner(chain, frame, min(count, len(chain)), reach), not chain.loss.any()
    modes: list[Pair] = []
    with blas_threads(1), np.errstate(all="ignore"):
        while (rank := len(modes)) < tuner.count:
            if (view := tuner.view_of(max(rank, 1) if is_closed else rank)) is None:
                reach = abs(1 - modes[-1].value) * (1 + 1e-9) if modes else 0.0
                break
            gap, error = complex(view.gaps[rank]), float(view.errors[rank])
            if is_closed and rank == 0:
                gap, error = 0j, 0.0
            elif abs(gap) < SMALLEST or (view.shift <= SMALLEST and error > abs(gap)):
                gap, error = 0j, SMALLEST
            if abs(gap) > reach:
                break
            vector = partial(tuner.frame.density, view.vectors[:, rank])
            modes.append(Pair(1 - gap, pairs.rate_of(gap), error, error, vector))
            if len(modes) == count:
                # A complex eigenvalue can have a larger gap than another, yet decay more slowly.
                rivals = (view.rough_gaps.real < 1.1 * gap.real) & (view.rough_gaps.imag != 0)
                rivals &= abs(view.rough_gaps) < min(reach, _WINDOW * view.shift)
                tuner.count = max(count, int(np.flatnonzero(rivals).max(initial=0)) + 1)
    return pairs.by_modulus(modes)[:count], reach


class _Tuner:
    """Chooses a shift for each gap in turn, and caches the modes computed at each shift."""

    def __init__(self, chain: Chain, frame: Frame, count: int, reach: float) -> None:
        self._chain, self.count, self._reach = chain, count, reach
        self._views: list[_ShiftedModes] = []
        # exp(span) must fit in a float with room to spare: e^11356 if long, and e^709 if not.
        widest_span = 8000 if np.finfo(np.longdouble).maxexp > 1024 else 300
        self.frame = frame if float(np.ptp(frame.log_scale)) < widest_span else Frame.of(chain)
        self._range = float(np.ptp(self.frame.log_scale))

    def view_of(self, rank: int) -> _ShiftedModes | None:
        """Return modes that settle gap number ``rank``, trying new shifts as needed, or None.

        A gap is settled if it is resolved, or shown to be beyond the reach or below float64's
        range.
        """
        rank = min(rank, len(self._chain) - 1)
        for _ in range(_TUNINGS):
            views = [view for view in self._views if rank < len(view.gaps)]
            if good := [view for view in views if view.resolves(rank)]:
                best = min(good, key=lambda view: view.errors[rank])
                near = 0.1 < abs(best.gaps[rank]) / best.shift < 10
                if near or best.errors[rank] <= 100 * _AIM * abs(best.gaps[rank]):
                    return best
            for view in views:
                gap = abs(view.gaps[rank])
                is_beyond = view.shift == self._reach and gap - view.errors[rank] > self._reach
                if is_beyond or (view.shift <= SMALLEST and gap <= SMALLEST):
                    return view
            shift = self._next_shift(views, rank)
            is_repeat = any(view.shift == shift for view in views)
            if is_repeat or not (new := self._solve_at(shift, rank)):
                break
            self._views.append(new)
        return None

    def _next_shift(self, views: list[_ShiftedModes], rank: int) -> float:
        """Return the next shift to try for gap number ``rank``, given the ``views`` so far.

        That is the best estimate of the gap, if any is within 50 %. Otherwise it is the geometric
        mean of the shifts that bracket the gap, or a far smaller shift if none lies below the gap.
        """
        if not views:
            return self._views[-1].shift if self._views else self._reach
        relative = [view.errors[rank] / abs(view.gaps[rank]) for view in views]
        if np.nan_to_num(relative, nan=np.inf).min() < 0.5:
            return max(float(abs(views[int(np.nanargmin(relative))].gaps[rank])), SMALLEST)
        above = min([self._reach, *(v.shift for v in views if abs(v.gaps[rank]) < v.shift)])
        below = [v.shift for v in views if not abs(v.gaps[rank]) < v.shift and v.shift < above]
        if below:
            return float(np.sqrt(above) * np.sqrt(max(below)))
        return max(above * min(1e-24, above / self._reach), SMALLEST)

    def _solve_at(self, shift: float, rank: int) -> _ShiftedModes | None:
        """Compute the slowest modes at ``shift``, until gap number ``rank`` and later ones settle.

        Returns None if the solves overflow, or if they need long doubles and would be too slow.
        """
        chain, frame, n = self._chain, self.frame, len(self._chain)
        assert chain.ordering
        dtype = np.float64 if self._range - np.log(shift) < 650 else np.longdouble
        if dtype is np.longdouble and not can_widen(chain.ordering):
            return None
        factors = Factors(chain.ordering, chain.moves.data, chain.loss + dtype(shift), dtype)
        scale = np.exp(frame.log_scale - frame.log_scale.max()).astype(dtype)[:, None]
        # The factors that undo the frame's rescaling, for left (True) and right (False) vectors.
        stretch = {True: scale.min() / scale, False: scale}

        def apply(left: bool, vectors: Floats) -> Floats:
            """Multiply by s (1 - P + s)^-1, or by its transpose if ``left``, in the frame."""
            image = factors.solve(vectors * stretch[left], left) * dtype(shift) / stretch[left]
            return image.astype(float)

        width = min(n, min(self.count, 2 * rank + 8) + _SPARE_VECTORS)
        wanted = min(self.count + 1, width if width == n else width - _SPARE_VECTORS + 1)
        is_settled = partial(self._is_settled, shift, rank, wanted)
        left, residuals = _iterate_subspace(partial(apply, True), n, width, is_settled)
        if not np.isfinite(left.values).all():
            return None
        errors = pairs.norms(residuals) + pairs.ROUNDING
        if not frame.is_symmetric and (is_close := errors < 1e-7 * abs(left.values))[rank]:
            right = _iterate_subspace(partial(apply, False), n, width, is_settled)[0]
            two_sided = pairs.errors(left, residuals, right) + pairs.ROUNDING
            is_confirmed = is_close & np.isfinite(two_sided)
            errors = np.where(is_confirmed, two_sided, np.maximum(errors, 1e-7))
        ratios = left.values
        gaps, errors = shift * (1 - ratios) / ratios, shift * errors / abs(ratios) ** 2
        return _ShiftedModes(shift, gaps[:wanted], errors[:wanted], left.vectors, gaps)

    def _is_settled(
        self, shift: float, rank: int, wanted: int, ratios: Complex, residuals: Floats
    ) -> bool:
        """Return whether the iteration at this shift can stop, for the gaps ``rank`` to ``wanted``.

        ``ratios`` are the current estimates of s / (s + μ). It can stop once every gap that is
        within the reach and the window has converged, or if the shift is far too large.
        """
        gaps = abs(shift * (1 - ratios) / ratios)
        if abs(ratios[-1]) > 0.3 and abs(ratios[rank]) > 0.95 and len(ratios) < len(self._chain):
            return True  # Too many gaps lie below the shift for the iteration to sort them.
        # Until it converges a gap comes out too large, so its residual is allowed for.
        in_reach = abs(ratios) + residuals > shift / (shift + self._reach)
        needed = (in_reach & (gaps > shift / _WINDOW) & (gaps < shift * _WINDOW))[rank:wanted]
        allowed = np.maximum(_AIM * abs(ratios * (1 - ratios)), 20 * pairs.ROUNDING)
        return bool((residuals <= allowed)[rank:wanted][needed].all())


def _iterate_subspace(
    apply: Callable[[Floats], Floats],
    n: int,
    width: int,
    is_settled: Callable[[Complex, Floats], bool],
) -> tuple[Eigenpairs, Complex]:
    """Find the ``width`` dominant eigenpairs of the operator ``apply``, by subspace iteration.

    Returns them by falling modulus, and their residual vectors, of shape (n, width). The iteration
    stops when ``is_settled(eigenvalues, residual norms)``. An overflow gives NaN eigenvalues.
    """
    image = np.random.default_rng(0).standard_normal((n, width))
    with progress.task("Finding slow modes", None, "iterations") as advance:
        for iteration in range(_ITERATIONS):
            basis = linalg.qr(image, mode="economic")[0]
            image = apply(basis)
            advance(1)
            if not np.isfinite(image).all():
                return Eigenpairs(np.full(width, np.nan, complex), basis + 0j, np.inf), image + 0j
            if iteration < 3 and width < n:
                continue
            values, mixtures = linalg.eig(basis.T @ image)
            order = np.argsort(-abs(values), kind="stable")
            values, mixtures = values[order], mixtures[:, order]
            vectors = basis @ mixtures
            residuals = image @ mixtures - vectors * (values if values.imag.any() else values.real)
            if width == n or is_settled(values, pairs.norms(residuals)):
                break
    return Eigenpairs(values, vectors, np.inf), residuals
