"""The leading eigenvalues of a large operator A, by block Arnoldi iteration on high powers of it.

Products are cheap and orthogonalising is dear. So it works on A^m, with m as high as pays, and on
a block of vectors at a time, which reads the matrix and the basis once for them all.

Rounding hides any eigenvalue of A^m that is far below the largest. So they are found in stages:
each finds those within a fixed range of the largest that is left, and takes them out of A.
A stage restarts as Stewart's Krylov-Schur method does (SIAM J. Matrix Anal. Appl. 23, 2001).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg
from scipy.linalg import lapack

from ulamgraph import progress
from ulamgraph.arrays import Floats
from ulamgraph.markov.arnoldi import Apply, Complex
from ulamgraph.markov.chain import ACCURACY
from ulamgraph.markov.eigen.basis import Basis

#: Odd primes, so that -λ or a rotation of λ by a simple fraction does not fall on λ.
_POWERS = (1, 3, 5, 7, 11, 13, 17, 23, 31, 43, 61, 89, 127, 179, 251)
#: A stage finds the eigenvalues of A^m that are within this factor of the largest, or within
#: the second if that ends the search.
_RANGE, _LAST_RANGE = 1e3, 3e4
#: What has been found is taken out again before it outgrows the rest by a factor in this range.
#: That factor magnifies its error, so it is least for the first few, which are cheap to take out.
_SWAMPING = 10, 100
#: Relative residuals in A^m. In a crowd of eigenvalues those in A itself are far larger.
_TOLERANCE, _CROWD_TOLERANCE, _FINEST_TOLERANCE = 1e-12, 1e-14, 4e-15
#: A stage gives up after this many restarts in a row that gain neither an eigenvalue nor a digit.
_IDLE_RESTARTS = 12
_MOST_PASSES, _OUTLIERS = 5, 24
#: Steps in which to watch noise fade: for a guess at the next modulus, and for a close bound.
_BRIEF_DECAY, _LONG_DECAY = 18, 2000


@dataclass(frozen=True)
class Subspace:
    """Eigenvalues by falling modulus, whose vectors are ``mixtures`` of a real ``basis``.

    No eigenvalue of a modulus above ``ceiling`` is missing.
    """

    values: Complex
    basis: Basis
    mixtures: Complex
    ceiling: float

    def columns(self, ranks: NDArray[np.intp]) -> Complex:
        mixtures = self.mixtures[:, ranks]
        if not mixtures.imag.any():
            return self.basis.mixed(mixtures.real).T.astype(complex)
        rows = self.basis.mixed(np.hstack([mixtures.real, mixtures.imag]))
        return (rows[: len(ranks)] + 1j * rows[len(ranks) :]).T


def block_width(count: int) -> int:
    """A block finds as many copies of an eigenvalue as it has vectors."""
    return 2 if count <= 2 else 4 if count < 40 else 8


def least_dimension(count: int) -> int:
    return count + 8 * block_width(count)


def default_dimension(n: int, count: int) -> int:
    """Spare vectors save products, but more than 0.8 GB of them are kept only for many values."""
    spare = min(40 * block_width(count), 10**8 // n)
    return max(least_dimension(count) + count // 8, count + spare)


def choose_power(
    apply: Apply, n: int, n_links: int, count: int, width: int, enough: float = np.inf
) -> int:
    """As high as leaves a few dozen directions undamped, or costs as much as orthogonalising.

    For white noise z, the square of A^m z sums the squared singular values of A^m.
    It stops at the first power beyond ``enough``.
    """
    noise = np.random.default_rng(0).standard_normal((n, width))
    noise -= noise.mean(axis=0)
    chosen, done = 1, 0
    for power in _POWERS:
        if power > count * n / n_links:
            noise, done = apply(noise, power - done), power
            noise -= noise.mean(axis=0)
            if np.vdot(noise, noise) < (2 * count + 12) * width:
                break
        if (chosen := power) > enough:
            break
    # Noise dies early where a map stretches it to threads, long before the slow modes do.
    return max(
        power
        for power in _POWERS
        if power <= max(chosen, min(31, (width + 1) * chosen, 3 * chosen))
    )


def leading(
    apply: Apply,
    n: int,
    count: int,
    dimension: int,
    power: int,
    floor: float = 0.0,
    is_check: bool = False,
    width: int | None = None,
) -> Subspace:
    """The first ``count``, or as many of them as have a modulus above ``floor``.

    A solve that ``is_check`` for another has its own start, and needs fewer digits.
    A ``width`` of 1 looks for no copies of an eigenvalue.
    """
    with progress.task("Arnoldi iteration", None, "products") as advance:

        def counted(block: np.ndarray, times: int) -> Floats:
            advance(times * block.shape[1])
            return apply(block, times)

        search = _Search(counted, n, count, dimension, is_check, width or block_width(count))
        return search.subspace(search.run(power, floor))


class _Search:
    """The first vectors of the basis span the eigenvectors found, whose ``moduli`` are known."""

    def __init__(
        self, apply: Apply, n: int, count: int, dimension: int, is_check: bool, width: int
    ) -> None:
        self._apply, self._count, self._width = apply, count, width
        self._basis, self._moduli = Basis(np.empty((dimension, n))), np.empty(0)
        self._random, self._is_check = np.random.default_rng(int(is_check)), is_check

    def run(self, power: int, floor: float) -> float:
        """Stage after stage. Returns a modulus above which none is missing."""
        ceiling, dimension = np.inf, len(self._basis.rows)
        while True:
            edge = 1.0
            if len(self._moduli) or floor:
                bound, edge = self._decay(floor)
                if (ceiling := min(ceiling, bound)) <= floor or edge < 1e-3:
                    return ceiling
            if len(self._moduli) + 4 * self._width > dimension:
                return ceiling
            power, least = self._plan(power, edge)
            values, is_stuck = self._stage(power, least, floor)
            if len(values):
                moduli = abs(values) ** (1 / power)
                self._moduli = np.append(self._moduli, moduli)
                # An eigenvalue with a copy for each vector of the block may have more.
                copies = [np.count_nonzero(abs(values - own) <= 1e-7 * abs(own)) for own in values]
                unsure = moduli[np.array(copies) >= max(self._width, 2)]
                ceiling = min(ceiling, float(unsure.max(initial=moduli.min())))
            n_sure = np.count_nonzero(self._moduli >= ceiling - 1e-10)
            if n_sure >= self._count or ceiling <= floor:
                return ceiling
            if is_stuck:
                return min(ceiling, self._decay(ceiling * 0.99)[0]) if n_sure else ceiling

    def _noise(self) -> Floats:
        block = self._random.standard_normal((self._basis.rows.shape[1], self._width))
        self._basis.remove(block, len(self._moduli))
        return block

    def _decay(self, floor: float) -> tuple[float, float]:
        """A bound on the moduli that are left, and a guess at the largest, from how noise fades.

        Each mode has an amplitude near 1 in white noise, and keeps |λ|^t of it. The bound closes
        in slowly, so this goes on only while it may yet come under ``floor``.
        """
        block, edge = self._noise(), 1.0
        times, log_sizes = [0], [np.log(100 * (size := linalg.norm(block)))]
        while True:
            stride = 3 if times[-1] < _BRIEF_DECAY else 12
            block = self._step(block / size, stride, edge)
            self._basis.remove(block, len(self._moduli))
            if not (size := linalg.norm(block)) > 1e-100:
                return 0.0, 0.0
            times.append(steps := times[-1] + stride)
            log_sizes.append(log_sizes[-1] + np.log(size))
            half = (len(times) - 1) * 2 // 3
            edge = float(np.exp((log_sizes[-1] - log_sizes[half]) / (steps - times[half])))
            bound = float(np.exp(log_sizes[-1] / steps))
            # Where vectors are far from orthogonal, noise fades unevenly for a long while.
            may_reach = floor and (
                steps < _LONG_DECAY / 8 or (edge < floor and steps < _LONG_DECAY)
            )
            if bound <= floor or (steps >= _BRIEF_DECAY and not may_reach):
                return bound, min(edge, self._moduli.min(initial=1))

    def _plan(self, highest: int, edge: float) -> tuple[int, float]:
        """The next stage's power, and the least modulus that it is likely to reach.

        Each stage magnifies the errors of those before, so once the first few outliers are gone
        the rest should take one stage or two. Moduli are taken to fall as a power of their rank.
        """
        found, fall, allowed = len(self._moduli), np.inf, min(highest, -200 / np.log(edge / 1.001))
        if found >= _OUTLIERS:
            slope = np.log(np.sort(self._moduli)[::-1][found // 2] / edge) / np.log(2)
            fall = max(slope * np.log(max(self._count, found + 1) / found), 1e-3)
            allowed = min(allowed, np.log(_LAST_RANGE) / fall)
        power = max(power for power in _POWERS if power <= max(allowed, 1))
        return power, edge * float(np.exp(-min(1.5 * fall, np.log(_RANGE) / power)))

    def _step(self, block: Floats, power: int, least: float) -> Floats:
        """A^power, with each found vector taken out before it swamps modes of modulus ``least``."""
        allowed = np.clip(np.arange(len(self._moduli)), *_SWAMPING)
        lives = np.log(allowed) / np.log(np.maximum(self._moduli / least, 1 + 1e-9))
        stride, ages = max(1, int(lives.min(initial=power))), np.zeros(len(lives))
        while power > stride:
            block, power = self._apply(block, stride), power - stride
            ages += stride
            if len(due := np.flatnonzero(ages + min(stride, power) > lives)):
                self._basis.remove(block, due[-1] + 1)
                ages[: due[-1] + 1] = 0
        return self._apply(block, power)

    def _extend(self, block: Floats, count: int) -> tuple[Floats, Floats]:
        """Adds the block after ``count`` vectors. Returns its coordinates in those, and its own."""
        shares = self._basis.remove(block, count)
        block, own = _orthonormal(block)
        for _ in range(_MOST_PASSES):
            shares += self._basis.remove(block, count) @ own
            block, factor = _orthonormal(block)
            own = factor @ own
            if linalg.svdvals(factor)[-1] > 0.5:
                break
            # Some direction lay in the basis already. Noise at the level of rounding replaces it.
            block += 1e-16 / np.sqrt(len(block)) * self._random.standard_normal(block.shape)
        self._basis.rows[count : count + self._width] = block.T
        return shares, own

    def _stage(self, power: int, least: float, floor: float) -> tuple[Complex, bool]:
        """The eigenvalues of A^power that it adds to the basis, and whether it gave up on more."""
        width, found, rows = self._width, len(self._moduli), self._basis.rows
        room, wanted = len(rows) - found - width, max(1, self._count - found)
        # A^power takes the stage's first `size` vectors to `images` in those and one more block.
        images, size, next_check = np.zeros((room + width, room)), 0, max(3 * width, 5)
        best, idle = (0, np.inf), 0
        self._extend(self._noise(), found)
        while True:
            block = self._step(rows[found + size : found + size + width].T, power, least)
            new, size = slice(size, size + width), size + width
            shares, own = self._extend(block, found + size)
            images[:size, new], images[size : size + width, new] = shares[found:], own
            if size < next_check and size + width <= room:
                continue
            next_check = self._next_check(size)
            schur = _Schur(images[:size, :size], images[size : size + width, :size])
            moduli = np.sort(abs(schur.values))[::-1]
            if not moduli[0] > 1e-250:
                return np.empty(0, complex), True
            lowest = max(moduli[:wanted][-1], min(floor**power, moduli[0]))
            if lowest < moduli[0] / _LAST_RANGE:
                lowest = moduli[0] / _RANGE
            goal = int(np.count_nonzero(moduli >= lowest * (1 - 1e-9)))
            is_full = size + width > room
            if goal > size - width and not is_full:
                continue
            kept = min(max(goal + (size - goal) // 2, size // 2), size - width - 1)
            if is_full:
                kept = schur.bring_forward(kept)
            goal = schur.bring_forward(min(goal, kept) if is_full else goal)
            tolerance = self._tolerance(moduli[:goal] ** (1 / power))
            if (misfit := schur.misfit(goal)) <= tolerance:
                self._basis.rotate(found, schur.rotation[:, :goal])
                return schur.values[:goal], False
            if not is_full:
                continue
            done = schur.n_converged(goal, tolerance)
            is_gain = done > best[0] or misfit < best[1] / 10
            best, idle = ((max(done, best[0]), misfit), 0) if is_gain else (best, idle + 1)
            if idle > _IDLE_RESTARTS or not misfit < np.inf:
                self._basis.rotate(found, schur.rotation[:, :done])
                return schur.values[:done], True
            self._basis.rotate(found, schur.rotation[:, :kept])
            rows[found + kept : found + kept + width] = rows[found + size : found + size + width]
            tail, size = schur.tail[:, :kept], kept
            images[:] = 0
            images[:kept, :kept], images[kept : kept + width, :kept] = (
                schur.form[:kept, :kept],
                tail,
            )
            next_check = self._next_check(size)

    def _next_check(self, size: int) -> int:
        """After every block, until the small matrix takes longer to solve than a block to add."""
        return size + max(self._width, size // 8 * (8 * size**2 > self._basis.rows.shape[1]))

    def _tolerance(self, moduli: Floats) -> float:
        """A slow rate needs more digits of its eigenvalue than a fast one."""
        if self._is_check:
            return 1e-7 if self._count <= 2 else 1e-11
        gaps = 1 - moduli[moduli < 1 - 1e-12]
        coarsest = _TOLERANCE if self._count <= 2 else _CROWD_TOLERANCE
        return float(np.clip(ACCURACY / 30 * gaps.min(initial=1), _FINEST_TOLERANCE, coarsest))

    def subspace(self, ceiling: float) -> Subspace:
        """The eigenvalues of A itself within what was found."""
        count, width, rows = len(self._moduli), self._width, self._basis.rows
        small = np.empty((count, count + width))
        rows[count : count + width] = 0
        for first in range(0, count, width):
            image = self._apply(rows[first : first + width].T, 1)
            small[:, first : first + width] = self._basis.coordinates(image, count)
        values, mixtures = np.linalg.eig(small[:, :count])
        order = np.argsort(-abs(values), kind="stable")
        del self._basis
        rows.resize((count, rows.shape[1]), refcheck=False)  # It gives back the spare vectors.
        return Subspace(values[order] + 0j, Basis(rows), mixtures[:, order] + 0j, ceiling)


def _orthonormal(block: Floats) -> tuple[Floats, Floats]:
    """Its QR factors: by Cholesky's method, which is far quicker, if its columns are well apart."""
    overlaps = block.T @ block
    spread = np.linalg.eigvalsh(overlaps)
    if not spread[0] > 1e-6 * spread[-1]:
        columns, factor = linalg.qr(block, mode="economic", check_finite=False)
        return np.ascontiguousarray(columns), factor
    factor = linalg.cholesky(overlaps)
    return block @ linalg.inv(factor), factor


class _Schur:
    """The triangular ``form`` of a small matrix. Its ``tail`` holds each vector's residual."""

    def __init__(self, matrix: Floats, tail: Floats) -> None:
        self.form, _, real, imaginary, self.rotation, *_ = lapack.dgees(
            lambda *_: None, matrix, lwork=100 * len(matrix)
        )
        self.values, self._tail = real + 1j * imaginary, tail

    @property
    def tail(self) -> Floats:
        return self._tail @ self.rotation

    def bring_forward(self, count: int) -> int:
        """Puts the largest first. Returns how many: one more, if ``count`` would split a pair."""
        chosen = np.zeros(len(self.values), np.int32)
        chosen[np.argsort(-abs(self.values), kind="stable")[:count]] = 1
        self.form, self.rotation, real, imaginary, count, *_ = lapack.dtrsen(
            chosen, self.form, self.rotation, job="N", overwrite_t=True, overwrite_q=True
        )
        self.values = real + 1j * imaginary
        # LAPACK stops short at values too close to swap, which may leave a pair across the cut.
        return count + int(count < len(chosen) and self.form[count, count - 1] != 0)

    def misfit(self, count: int) -> float:
        """The largest relative residual of the first ``count``."""
        residuals = linalg.norm(self._tail @ self.rotation[:, :count], axis=0)
        return float((residuals / np.maximum(abs(self.values[:count]), 1e-300)).max(initial=0))

    def n_converged(self, count: int, tolerance: float) -> int:
        """How many of the largest have converged, which it puts first."""
        for fewer in range(count - 1, 0, -max(1, count // 16)):
            if self.misfit(fewer := self.bring_forward(fewer)) <= tolerance:
                return fewer
        return 0
