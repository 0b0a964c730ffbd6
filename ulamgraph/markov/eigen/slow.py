"""The eigenvalues next to 1, to full relative accuracy in their gap μ = 1 - λ.

Add a loss s to every node. The matrix s / (1 - P + s) then has the eigenvalues s / (s + μ),
and elimination applies it without subtracting. It shows every gap within a few decades of s,
however small s is. So s is tuned to one gap after another, as a radio is to its stations.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

from ulamgraph import progress
from ulamgraph.arrays import Floats
from ulamgraph.markov.arnoldi import Complex, Found
from ulamgraph.markov.balance import Frame
from ulamgraph.markov.chain import Chain
from ulamgraph.markov.eigen import pairs
from ulamgraph.markov.eigen.pairs import Pair
from ulamgraph.markov.solve.elimination import Factors, can_widen
from ulamgraph.markov.solve.linear import SMALLEST

#: A gap is taken if it is within this factor of s.
_WINDOW = 1e4
_SPARE_VECTORS, _ITERATIONS, _TUNINGS = 8, 60, 12
_AIM = 1e-11


@dataclass(frozen=True)
class _View:
    """The slowest modes as the loss ``shift`` shows them, each with the error of its gap."""

    shift: float
    gaps: Complex
    errors: Floats
    vectors: Complex
    #: Rough gaps of all the modes that were followed, the spare ones too.
    rough_gaps: Complex

    def resolves(self, rank: int) -> bool:
        gap = abs(self.gaps[rank])
        return 1 / _WINDOW <= gap / self.shift <= _WINDOW and self.errors[rank] <= 1e-4 * gap


def slow_pairs(
    chain: Chain, frame: Frame, count: int, reach: float
) -> tuple[list[Pair], float] | None:
    """The ``count`` slowest with gaps below ``reach``, and the reach that was attained.

    The chain is strongly connected. It gives None if the chain is too large to eliminate.
    """
    if not chain.ordering:
        return None
    tuner, is_closed = _Tuner(chain, frame, min(count, len(chain)), reach), not chain.loss.any()
    found: list[Pair] = []
    with threadpool_limits(1, "blas"), np.errstate(all="ignore"):
        while (rank := len(found)) < tuner.count:
            if (view := tuner.view_of(max(rank, 1) if is_closed else rank)) is None:
                reach = abs(1 - found[-1].value) * (1 + 1e-9) if found else 0.0
                break
            gap, error = complex(view.gaps[rank]), float(view.errors[rank])
            if is_closed and rank == 0:
                gap, error = 0j, 0.0
            elif abs(gap) < SMALLEST or (view.shift <= SMALLEST and error > abs(gap)):
                gap, error = 0j, SMALLEST
            if abs(gap) > reach:
                break
            vector = partial(tuner.frame.density, view.vectors[:, rank])
            found.append(Pair(1 - gap, pairs.rate_of(gap), error, error, vector))
            if len(found) == count:
                # A mode that turns can have a larger gap than another, and yet decay more slowly.
                rivals = (view.rough_gaps.real < 1.1 * gap.real) & (view.rough_gaps.imag != 0)
                rivals &= abs(view.rough_gaps) < min(reach, _WINDOW * view.shift)
                tuner.count = max(count, int(np.flatnonzero(rivals).max(initial=0)) + 1)
    return pairs.by_modulus(found)[:count], reach


class _Tuner:
    """Chooses the added loss s for each gap in turn, and keeps what each choice showed."""

    def __init__(self, chain: Chain, frame: Frame, count: int, reach: float) -> None:
        self._chain, self.count, self._reach = chain, count, reach
        self._views: list[_View] = []
        self._range = float(np.ptp(frame.log_scale))
        # exp(range) must fit in a float with room to spare: e^11356 if long, and e^709 if not.
        fits = self._range < 8000 and np.finfo(np.longdouble).maxexp > 1024
        self.frame = frame if fits or self._range < 300 else Frame.of(chain)
        self._range = float(np.ptp(self.frame.log_scale))

    def view_of(self, rank: int) -> _View | None:
        """One that resolves this gap, or shows it to be out of reach, or below float64."""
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
            if any(view.shift == shift for view in views) or not (new := self._look(shift, rank)):
                break
            self._views.append(new)
        return None

    def _next_shift(self, views: list[_View], rank: int) -> float:
        """The gap's best estimate; else halfway, in decades, between what brackets it."""
        if not views:
            return self._views[-1].shift if self._views else self._reach
        blur = [view.errors[rank] / abs(view.gaps[rank]) for view in views]
        if np.nan_to_num(blur, nan=np.inf).min() < 0.5:
            return max(float(abs(views[int(np.nanargmin(blur))].gaps[rank])), SMALLEST)
        above = min([self._reach, *(v.shift for v in views if abs(v.gaps[rank]) < v.shift)])
        below = [v.shift for v in views if not abs(v.gaps[rank]) < v.shift and v.shift < above]
        if below:
            return float(np.sqrt(above) * np.sqrt(max(below)))
        return max(above * min(1e-24, above / self._reach), SMALLEST)

    def _look(self, shift: float, rank: int) -> _View | None:
        """The slowest modes with ``shift`` as the added loss; None if no float can hold them."""
        chain, frame, n = self._chain, self.frame, len(self._chain)
        assert chain.ordering
        kind = np.float64 if self._range - np.log(shift) < 650 else np.longdouble
        if kind is np.longdouble and not can_widen(chain.ordering):
            return None
        factors = Factors(chain.ordering, chain.moves.data, chain.loss + kind(shift), kind)
        scale = np.exp(frame.log_scale - frame.log_scale.max()).astype(kind)[:, None]
        # Into and out of the frame, for left and for right vectors.
        stretch = {True: scale.min() / scale, False: scale}

        def apply(left: bool, vectors: Floats) -> Floats:
            image = factors.solve(vectors * stretch[left], left) * kind(shift) / stretch[left]
            return image.astype(float)

        width = min(n, min(self.count, 2 * rank + 8) + _SPARE_VECTORS)
        wanted = min(self.count + 1, width if width == n else width - _SPARE_VECTORS + 1)
        is_settled = partial(self._is_settled, shift, rank, wanted)
        left, residuals = _dominant(partial(apply, True), n, width, is_settled)
        if not np.isfinite(left.values).all():
            return None
        errors = pairs.norms(residuals) + pairs.ROUNDING
        if not frame.is_symmetric and (is_close := errors < 1e-7 * abs(left.values))[rank]:
            right = _dominant(partial(apply, False), n, width, is_settled)[0]
            two_sided = pairs.errors(left, residuals, right) + pairs.ROUNDING
            errors = np.where(
                is_close & np.isfinite(two_sided), two_sided, np.maximum(errors, 1e-7)
            )
        ratios = left.values
        gaps, errors = shift * (1 - ratios) / ratios, shift * errors / abs(ratios) ** 2
        return _View(shift, gaps[:wanted], errors[:wanted], left.vectors, gaps)

    def _is_settled(
        self, shift: float, rank: int, wanted: int, ratios: Complex, residuals: Floats
    ) -> bool:
        """Whether more iterations at this shift would show nothing that is needed."""
        gaps = abs(shift * (1 - ratios) / ratios)
        if abs(ratios[-1]) > 0.3 and abs(ratios[rank]) > 0.95 and len(ratios) < len(self._chain):
            return True  # Too many gaps lie below the shift for the iteration to sort them.
        # Until it converges a gap comes out too large, so its residual is allowed for.
        in_reach = abs(ratios) + residuals > shift / (shift + self._reach)
        needed = (in_reach & (gaps > shift / _WINDOW) & (gaps < shift * _WINDOW))[rank:wanted]
        allowed = np.maximum(_AIM * abs(ratios * (1 - ratios)), 20 * pairs.ROUNDING)
        return bool((residuals <= allowed)[rank:wanted][needed].all())


def _dominant(
    apply: Callable[[Floats], Floats],
    n: int,
    width: int,
    is_settled: Callable[[Complex, Floats], bool],
) -> tuple[Found, Complex]:
    """Eigenpairs by falling modulus, and their residuals. A block finds every copy of each."""
    image = np.random.default_rng(0).standard_normal((n, width))
    with progress.task("Finding slow modes", None, "iterations") as advance:
        for iteration in range(_ITERATIONS):
            basis = linalg.qr(image, mode="economic")[0]
            image = apply(basis)
            advance(1)
            if not np.isfinite(image).all():
                return Found(np.full(width, np.nan, complex), basis + 0j, np.inf), image + 0j
            if iteration < 3 and width < n:
                continue
            values, small = linalg.eig(basis.T @ image)
            order = np.argsort(-abs(values), kind="stable")
            values, small = values[order], small[:, order]
            vectors = basis @ small
            residuals = image @ small - vectors * (values if values.imag.any() else values.real)
            if width == n or is_settled(values, pairs.norms(residuals)):
                break
    return Found(values, vectors, np.inf), residuals
