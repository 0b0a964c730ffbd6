"""Finds the leading eigenvalues of a large operator A, by block Arnoldi iteration on A^m.

A sparse product costs much less than orthogonalising a vector against the basis. So the iteration
uses a high power m, which needs fewer vectors. It also advances a block of vectors at a time, which
reads the matrix and the basis once for the whole block.

Rounding hides any eigenvalue of A^m that is far below the largest. So the search runs in stages:
each finds the eigenvalues within a fixed factor of the largest that remains, and deflates them. A
stage restarts as Stewart's Krylov-Schur method does (SIAM J. Matrix Anal. Appl. 23, 2001).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ulamgraph import progress
from ulamgraph.arrays import Floats
from ulamgraph.markov.arnoldi import Apply, Complex
from ulamgraph.markov.chain import ACCURACY
from ulamgraph.markov.eigen.basis import Basis, qr_factors
from ulamgraph.markov.eigen.schur import Schur

#: The powers m to choose from. Beyond 1 they are odd primes, so that λ^m differs from the m-th
#: power of -λ, and from that of λ rotated by a simple fraction of a turn.
_POWERS = (1, 3, 5, 7, 11, 13, 17, 23, 31, 43, 61, 89, 127, 179, 251)

# The values below, and the numbers within the functions, are judgements: no measurement of any
# single one is recorded. docs/performance.md times the solver as a whole.
#: A stage finds the eigenvalues of A^m that are within this factor of the largest.
_RANGE = 1e3
#: A stage may span this wider factor if that reaches the last wanted eigenvalue.
_LAST_RANGE = 3e4
#: Rounding puts deflated vectors back into a block, where they grow faster than the wanted modes.
#: They are projected out again before they gain a factor in this range. The factor magnifies
#: their errors, so it is least for the first vectors, which are the cheapest to project out.
_ALLOWED_GROWTH = 10, 100
#: The largest relative residual in A^m that is accepted, for one or two eigenvalues.
_TOLERANCE = 1e-12
#: The same for more eigenvalues. In a cluster, residuals in A are far larger than those in A^m.
_CLUSTER_TOLERANCE = 1e-14
#: No tolerance is set below this, which is near the rounding error of float64.
_FINEST_TOLERANCE = 4e-15
#: A stage gives up after this many restarts in a row that gain neither an eigenvalue nor a digit.
_IDLE_RESTARTS = 12
#: A new block is reorthogonalised against the basis at most this many times.
_MOST_PASSES = 5
#: The first eigenvalues are isolated. From this many on, their trend is used to plan a stage.
_OUTLIERS = 24
#: Random vectors take at least this many steps to estimate the largest modulus that remains.
_BRIEF_DECAY = 18
#: They take up to this many steps to show that no modulus above a floor remains.
_LONG_DECAY = 2000


@dataclass(frozen=True)
class Subspace:
    """Holds eigenvalues by falling modulus, with their eigenvectors in a compact form.

    Column k of ``mixtures`` gives the coordinates of eigenvector k in the real ``basis``. No
    eigenvalue with a modulus above ``ceiling`` is missing.
    """

    values: Complex
    basis: Basis
    mixtures: Complex
    ceiling: float

    def columns(self, ranks: NDArray[np.intp]) -> Complex:
        """Compute the eigenvectors with these indices, as columns."""
        mixtures = self.mixtures[:, ranks]
        if not mixtures.imag.any():
            return self.basis.combine(mixtures.real).T.astype(complex)
        rows = self.basis.combine(np.hstack([mixtures.real, mixtures.imag]))
        return (rows[: len(ranks)] + 1j * rows[len(ranks) :]).T


def block_width(count: int) -> int:
    """Return the number of vectors in a block, for finding ``count`` eigenvalues.

    One stage can find as many copies of a repeated eigenvalue as a block has vectors.
    """
    return 2 if count <= 2 else 4 if count < 40 else 8


def least_dimension(count: int) -> int:
    """Return the fewest basis vectors with which to look for ``count`` eigenvalues."""
    return count + 8 * block_width(count)


def default_dimension(n: int, count: int) -> int:
    """Return the default number of basis vectors, for ``count`` eigenvalues of ``n`` nodes.

    Spare vectors save products. There are 40 spare blocks, or as many as fit in 0.8 GB (10⁸
    floats), but never fewer vectors in all than ``least_dimension`` and an eighth of ``count``.
    """
    spare = min(40 * block_width(count), 10**8 // n)
    return max(least_dimension(count) + count // 8, count + spare)


def choose_power(
    apply: Apply, n: int, n_links: int, count: int, width: int, enough: float = np.inf
) -> int:
    """Return the power m of A on which to iterate, for ``count`` eigenvalues.

    Any power up to count * n / n_links is allowed, since its products cost no more than
    orthogonalising against ``count`` vectors. A higher power must leave 2 * count + 12 directions
    undamped: the wanted ones, as many again, and a dozen spare. For white noise z, |A^m z|²
    estimates that number, and it is averaged over ``width`` vectors. The trials stop at the first
    power above ``enough``.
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
    # A chaotic map stretches noise into thin threads, which the cells average away long before
    # the slow modes decay. The test above then stops too early, so for a block a low power is
    # tripled, but not beyond 31. Both numbers are judgements.
    return chosen if width == 1 else _power_up_to(max(chosen, min(3 * chosen, 31)))


def _power_up_to(limit: float) -> int:
    """Return the highest of ``_POWERS`` that does not exceed ``limit``, or 1 if they all do."""
    return max(power for power in _POWERS if power <= max(limit, 1))


def eigenspace(
    apply: Apply,
    n: int,
    count: int,
    dimension: int,
    power: int,
    floor: float = 0.0,
    is_check: bool = False,
    width: int | None = None,
    slack: float = 1,
) -> Subspace:
    """Return the ``count`` eigenvalues of A with the largest moduli, and their eigenvectors.

    The basis has ``dimension`` vectors of length ``n``, and no stage uses a higher power of A than
    ``power``. The search ends early once no modulus above ``floor`` remains. A solve that
    ``is_check`` for another has a different random start and a looser tolerance. ``width`` is the
    number of vectors in a block; with 1, repeated eigenvalues are not looked for. The tolerance is
    multiplied by ``slack``.
    """
    with progress.task("Arnoldi iteration", None, "products") as advance:

        def tracked(block: np.ndarray, times: int) -> Floats:
            """Multiply by A^times, and advance the progress bar."""
            advance(times * block.shape[1])
            return apply(block, times)

        search = _Search(tracked, n, count, dimension, is_check, width or block_width(count), slack)
        return search.subspace(search.run(power, floor))


class _Search:
    """Holds the state of a block Arnoldi search from one stage to the next.

    The first vectors of ``_basis`` span the converged eigenvectors, one for each entry of
    ``_moduli``. The vectors after those are the workspace of the current stage.
    """

    def __init__(
        self,
        apply: Apply,
        n: int,
        count: int,
        dimension: int,
        is_check: bool,
        width: int,
        slack: float,
    ) -> None:
        self._apply, self._count, self._width, self._slack = apply, count, width, slack
        self._basis, self._moduli = Basis(np.empty((dimension, n))), np.empty(0)
        self._random, self._is_check = np.random.default_rng(int(is_check)), is_check

    def run(self, power: int, floor: float) -> float:
        """Run stages until enough eigenvalues have converged, or no more can be found.

        Returns the ceiling: a modulus above which no eigenvalue is missing.
        """
        ceiling, dimension = np.inf, len(self._basis.rows)
        while True:
            next_modulus = 1.0
            if len(self._moduli) or floor:
                bound, next_modulus = self._bound_remaining(floor)
                if (ceiling := min(ceiling, bound)) <= floor or next_modulus < 1e-3:
                    return ceiling
            if len(self._moduli) + 4 * self._width > dimension:
                return ceiling
            power, least = self._plan_stage(power, next_modulus)
            values, is_stuck = self._stage(power, least, floor)
            if len(values):
                moduli = abs(values) ** (1 / power)
                self._moduli = np.append(self._moduli, moduli)
                # An eigenvalue with a copy for each vector of the block may have more.
                copies = (abs(values[:, None] - values) <= 1e-7 * abs(values)).sum(axis=0)
                unsure = moduli[copies >= max(self._width, 2)]
                ceiling = min(ceiling, float(unsure.max(initial=moduli.min())))
            n_sure = np.count_nonzero(self._moduli >= ceiling - 1e-10)
            if n_sure >= self._count or ceiling <= floor:
                return ceiling
            if is_stuck:
                return min(ceiling, self._bound_remaining(ceiling * 0.99)[0]) if n_sure else ceiling

    def _noise(self) -> Floats:
        """Return a block of Gaussian random vectors, orthogonal to the converged vectors."""
        block = self._random.standard_normal((self._basis.rows.shape[1], self._width))
        self._basis.remove(block, len(self._moduli))
        return block

    def _bound_remaining(self, floor: float) -> tuple[float, float]:
        """Return an upper bound on the moduli not yet found, and an estimate of the largest.

        Both come from how fast random vectors decay under the deflated A. A mode starts with an
        amplitude near 1, taken to be at least 1/100, and keeps |λ|^t of it after t steps. So |λ| is
        at most (100 |A^t z|)^(1/t). That bound tightens slowly, so the steps go on only while it
        may still fall below ``floor``. The estimate is the decay per step over the last part.
        """
        block, estimate = self._noise(), 1.0
        times, log_sizes = [0], [np.log(100 * (size := linalg.norm(block)))]
        while True:
            stride = 3 if times[-1] < _BRIEF_DECAY else 12
            block = self._apply_deflated(block / size, stride, estimate)
            self._basis.remove(block, len(self._moduli))
            if not (size := linalg.norm(block)) > 1e-100:
                return 0.0, 0.0
            times.append(steps := times[-1] + stride)
            log_sizes.append(log_sizes[-1] + np.log(size))
            recent = (len(times) - 1) * 2 // 3
            estimate = float(np.exp((log_sizes[-1] - log_sizes[recent]) / (steps - times[recent])))
            bound = float(np.exp(log_sizes[-1] / steps))
            # Non-orthogonal eigenvectors make the decay uneven, so an early estimate is not used.
            patience = _LONG_DECAY if estimate < floor else _LONG_DECAY / 8
            if bound <= floor or steps >= (patience if floor else _BRIEF_DECAY):
                return bound, min(estimate, self._moduli.min(initial=1))

    def _plan_stage(self, highest: int, next_modulus: float) -> tuple[int, float]:
        """Return the next stage's power, and the least modulus that the stage is likely to reach.

        ``next_modulus`` estimates the largest that remains, and ``highest`` limits the power.
        Each stage magnifies the errors of earlier stages. So after the first ``_OUTLIERS``, the
        power is lowered until the rest should fit in one stage, if moduli fall as a power of rank.
        """
        n_found, log_fall = len(self._moduli), np.inf
        # Keeping next_modulus^power above e^-200 avoids an underflow.
        limit = min(highest, -200 / np.log(next_modulus / 1.001))
        if n_found >= _OUTLIERS:
            slope = np.log(np.sort(self._moduli)[::-1][n_found // 2] / next_modulus) / np.log(2)
            log_fall = max(slope * np.log(max(self._count, n_found + 1) / n_found), 1e-3)
            limit = min(limit, np.log(_LAST_RANGE) / log_fall)
        power = _power_up_to(limit)
        return power, next_modulus * float(np.exp(-min(1.5 * log_fall, np.log(_RANGE) / power)))

    def _apply_deflated(self, block: Floats, power: int, least: float) -> Floats:
        """Return A^power times ``block``, projecting out the converged vectors along the way.

        Each is projected out before it can outgrow the modes of modulus ``least`` by more than
        ``_ALLOWED_GROWTH``. The caller makes the projection after the last product.
        """
        growth = np.clip(np.arange(len(self._moduli)), *_ALLOWED_GROWTH)
        intervals = np.log(growth) / np.log(np.maximum(self._moduli / least, 1 + 1e-9))
        stride, ages = max(1, int(intervals.min(initial=power))), np.zeros(len(intervals))
        while power > stride:
            block, power = self._apply(block, stride), power - stride
            ages += stride
            if len(due := np.flatnonzero(ages + min(stride, power) > intervals)):
                self._basis.remove(block, due[-1] + 1)
                ages[: due[-1] + 1] = 0
        return self._apply(block, power)

    def _extend(self, block: Floats, count: int) -> tuple[Floats, Floats]:
        """Orthonormalise ``block`` against the first ``count`` vectors, and store it after them.

        Returns the block's coordinates in those vectors, of shape (count, width), and in the new
        vectors, of shape (width, width).
        """
        in_old = self._basis.remove(block, count)
        block, in_new = qr_factors(block)
        for _ in range(_MOST_PASSES):
            in_old += self._basis.remove(block, count) @ in_new
            block, factor = qr_factors(block)
            in_new = factor @ in_new
            if linalg.svdvals(factor)[-1] > 0.5:
                break
            # Some direction lay in the basis already. Noise at the level of rounding replaces it.
            block += 1e-16 / np.sqrt(len(block)) * self._random.standard_normal(block.shape)
        self._basis.rows[count : count + self._width] = block.T
        return in_old, in_new

    def _stage(self, power: int, least: float, floor: float) -> tuple[Complex, bool]:
        """Converge the next group of eigenvalues of A^power, and keep their vectors in the basis.

        The stage's vectors V satisfy A^power V[:, :size] = V[:, :size + width] H, apart from the
        deflated directions, where H is the used part of ``hessenberg``. ``least`` is the least
        modulus expected, and moduli below ``floor`` are not wanted. Returns the converged
        eigenvalues of A^power, and whether the stage gave up before reaching its goal.
        """
        width, n_found = self._width, len(self._moduli)
        room = len(self._basis.rows) - n_found - width
        hessenberg, size, next_check = np.zeros((room + width, room)), 0, max(3 * width, 5)
        # The state at the last restart that made progress, and the number of restarts since.
        most_converged, last_residual, idle = 0, np.inf, 0
        self._extend(self._noise(), n_found)
        while True:
            size = self._add_block(hessenberg, size, power, least)
            is_full = size + width > room
            if size < next_check and not is_full:
                continue
            next_check = self._next_check(size)
            schur = Schur(hessenberg[:size, :size], hessenberg[size : size + width, :size])
            moduli = np.sort(abs(schur.values))[::-1]
            if not moduli[0] > 1e-250:  # Nothing remains but zeros, or NaNs.
                return np.empty(0, complex), True
            goal = _stage_goal(moduli, max(1, self._count - n_found), floor**power)
            if is_full:
                n_kept = schur.bring_forward(_restart_size(goal, size, width))
                goal = min(goal, n_kept)
            elif goal > size - width:
                continue
            goal = schur.bring_forward(goal)
            tolerance = self._slack * self._tolerance(moduli[:goal] ** (1 / power))
            if (residual := schur.largest_residual(goal)) <= tolerance:
                return self._keep(schur, goal), False
            if is_full:
                n_converged = schur.n_converged(goal, tolerance)
                idle += 1
                if n_converged > most_converged or residual < last_residual / 10:
                    most_converged = max(n_converged, most_converged)
                    last_residual, idle = residual, 0
                if idle > _IDLE_RESTARTS or not residual < np.inf:
                    return self._keep(schur, n_converged), True
                self._restart(hessenberg, schur, n_kept)
                size, next_check = n_kept, self._next_check(n_kept)

    def _add_block(self, hessenberg: Floats, size: int, power: int, least: float) -> int:
        """Take one block Arnoldi step with A^power, and return the stage's new ``size``.

        The image of the newest block joins the basis, and its coordinates go into ``hessenberg``.
        """
        n_found, end = len(self._moduli), size + self._width
        newest = self._basis.rows[n_found + size : n_found + end].T
        in_old, in_new = self._extend(self._apply_deflated(newest, power, least), n_found + end)
        hessenberg[: end + self._width, size:end] = np.vstack([in_old[n_found:], in_new])
        return end

    def _keep(self, schur: Schur, count: int) -> Complex:
        """Put the first ``count`` Schur vectors after the converged ones; return their values."""
        self._basis.rotate(len(self._moduli), schur.rotation[:, :count])
        return schur.values[:count]

    def _restart(self, hessenberg: Floats, schur: Schur, n_kept: int) -> None:
        """Shrink the stage to its first ``n_kept`` Schur vectors, followed by its newest block."""
        width, size, rows = self._width, len(schur.values), self._basis.rows[len(self._moduli) :]
        self._keep(schur, n_kept)
        rows[n_kept : n_kept + width] = rows[size : size + width]
        columns = np.vstack([schur.form[:n_kept], schur.tail @ schur.rotation])[:, :n_kept]
        hessenberg[:] = 0
        hessenberg[: n_kept + width, :n_kept] = columns

    def _next_check(self, size: int) -> int:
        """Return the stage size at which to test for convergence next.

        That is after every block, until the Schur decomposition costs more than adding a block,
        which is taken to be when 8 size² > n. From then on the stage grows by an eighth between
        tests.
        """
        return size + max(self._width, size // 8 * (8 * size**2 > self._basis.rows.shape[1]))

    def _tolerance(self, moduli: Floats) -> float:
        """Return the relative residual in A^m at which eigenvalues of these moduli have converged.

        A decay rate is near 1 - |λ|, so the tolerance shrinks with the smallest such gap, to give
        the rate a relative ``ACCURACY`` with a margin of 30. A check needs fewer digits.
        """
        if self._is_check:
            return 1e-7 if self._count <= 2 else 1e-11
        gaps = 1 - moduli[moduli < 1 - 1e-12]
        coarsest = _TOLERANCE if self._count <= 2 else _CLUSTER_TOLERANCE
        return float(np.clip(ACCURACY / 30 * gaps.min(initial=1), _FINEST_TOLERANCE, coarsest))

    def subspace(self, ceiling: float) -> Subspace:
        """Return the eigenpairs of A itself, by projecting A on the converged vectors.

        This frees the workspace, so the search cannot go on afterwards.
        """
        count, width, rows = len(self._moduli), self._width, self._basis.rows
        projected = np.empty((count, count + width))
        rows[count : count + width] = 0
        for first in range(0, count, width):
            image = self._apply(rows[first : first + width].T, 1)
            projected[:, first : first + width] = self._basis.coordinates(image, count)
        values, mixtures = np.linalg.eig(projected[:, :count])
        order = np.argsort(-abs(values), kind="stable")
        del self._basis
        rows.resize((count, rows.shape[1]), refcheck=False)  # This frees the spare vectors.
        return Subspace(values[order] + 0j, Basis(rows), mixtures[:, order] + 0j, ceiling)


def _stage_goal(moduli: Floats, wanted: int, floor: float) -> int:
    """Return how many of the falling Ritz ``moduli`` of A^m one stage should converge.

    That is the first ``wanted``, with any ties. It ends at the first below ``floor``, which shows
    that no later stage is needed. If they span more than ``_LAST_RANGE``, it is only those within
    ``_RANGE`` of the largest.
    """
    lowest = moduli[: min(wanted, 1 + np.count_nonzero(moduli >= floor))][-1]
    if lowest < moduli[0] / _LAST_RANGE:
        lowest = moduli[0] / _RANGE
    return int(np.count_nonzero(moduli >= lowest * (1 - 1e-9)))


def _restart_size(goal: int, size: int, width: int) -> int:
    """Return how many of ``size`` vectors a restart keeps: the ``goal``, and half of the others.

    It leaves room for one more block of ``width``, and for completing a complex pair.
    """
    return min(max(goal + (size - goal) // 2, size // 2), size - width - 1)
