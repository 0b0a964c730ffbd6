"""The leading eigenvalues of the transfer operator, and its modes.

A mode is a row vector ψ with ψ P = λ ψ. Its decay rate is γ = -2 ln|λ| per transition, as the paper
defines it, and its timescale is -lag / ln|λ|.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from ulamgraph.analysis.chain import long_run_part, with_neighbourly_order
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.mixing import eigenvalue_matching
from ulamgraph.analysis.mixing.long_run import long_run_notes
from ulamgraph.analysis.mixing.sampling_noise import noise_notes
from ulamgraph.analysis.result import (
    ErrorFormula,
    Estimated,
    Rows,
    Timed,
    error_of,
    long_table,
    make_rows,
    on_clock,
    unrecorded,
)
from ulamgraph.checks import whole
from ulamgraph.engine import SCIPY
from ulamgraph.errors import ConvergenceError, InputError
from ulamgraph.estimators.registry import estimator_for
from ulamgraph.markov.chain import ACCURACY
from ulamgraph.markov.eigen import leading
from ulamgraph.markov.eigen.pairs import Pair
from ulamgraph.markov.eigen.search import DENSE_NODES
from ulamgraph.markov.solve.linear import SMALLEST, accuracy_notes
from ulamgraph.network import Network, matches_recipe
from ulamgraph.phrasing import option

#: For error bars, a resampled network also gives this many eigenvalues beyond the list if that is
#: free. Two is enough for a conjugate pair that might overtake the last one listed.
_EXTRA_EIGENVALUES = 2


@dataclass(frozen=True, eq=False, kw_only=True)
class Spectrum(Estimated, Timed):
    """What ``spectrum`` finds. Rates are for one transition.

    Attributes:
        lambda_1: The second largest modulus |λ1|; None if there is no reliable one.
        gamma_1: The decay rate -2 ln|λ1|, as the paper defines it.
        escape_rate: -ln λ0, which is 0 unless orbits escape.
        requested, reliable: How many eigenvalues were asked for, and how many are given.
        arnoldi_dim: The number of Arnoldi vectors that was asked for, if any.
        largest: Whether only the largest strongly connected component was used.
        nodes_used: The nodes that take part. The notes say why any others do not.
        closed_components: How many sets of nodes orbits never leave. 0 means an open system.
        solver: The method that found the eigenvalues.
        eigenvalues: Rows of ``rank`` (0 for λ0), ``re``, ``im``, ``modulus``, ``gamma`` (-2 ln|λ|),
            ``timescale`` (-lag / ln|λ|, or -tau / ln|λ| in a flow's own time) and ``residual``.
            With ``errors``, each from ``re`` to ``timescale`` has a ``NAME_error``.
        modes: For each rank asked for, its eigenvector as a density over the nodes, of unit
            length and NaN at those left out; or None.
        lambda_1_error, gamma_1_error, escape_rate_error: Standard errors, with ``errors``.
        error_groups: How many groups gave the errors: 0 if it is exact, None if not asked for.
        gamma_1_clock, gamma_1_clock_error, escape_rate_clock, escape_rate_clock_error: The rates
            per ``clock_unit``, or None. With a clock, ``eigenvalues`` also has ``gamma_clock`` and
            ``timescale_clock``.
        clock_unit: The unit of the data's clock, such as ``"h"``; or None if it has no clock.
        engine: The library that did the work.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> sticky = ug.build(ug.Data([0, 0, 0, 0, 1, 1, 1, 1, 0], labels=True))
        >>> ug.spectrum(sticky, count=2).eigenvalues["timescale"].round(3).tolist()
        [inf, 1.443]
    """

    table = "spectrum"
    lambda_1: float | None
    lambda_1_error: float | None = error_of("lambda_1")
    gamma_1: float | None
    gamma_1_error: float | None = error_of("gamma_1")
    escape_rate: float
    escape_rate_error: float | None = error_of("escape_rate")
    requested: int
    reliable: int
    arnoldi_dim: int | None
    largest: bool
    nodes_used: int
    closed_components: int
    solver: str
    eigenvalues: Rows = long_table(
        ("re", "im", "modulus", "gamma", "timescale"),
        ("re", "im"),
        {"gamma": "per transition", "timescale": "steps"},
    )
    modes: dict[int, NDArray[np.complex128]] | None = unrecorded()
    gamma_1_clock: float | None = on_clock("gamma_1", "per transition")
    gamma_1_clock_error: float | None = on_clock("gamma_1_error", "per transition")
    escape_rate_clock: float | None = on_clock("escape_rate", "per transition")
    escape_rate_clock_error: float | None = on_clock("escape_rate_error", "per transition")

    @property
    def values(self) -> NDArray[np.complex128]:
        """The eigenvalues as complex numbers."""
        return self.eigenvalues["re"] + 1j * self.eigenvalues["im"]

    def _align_variants(self, variants: Sequence[Self]) -> Sequence[Self]:
        """Return the resampled spectra, with each one's eigenvalues matched to ours."""
        tables = eigenvalue_matching.match(self.eigenvalues, [v.eigenvalues for v in variants])
        return [replace(v, eigenvalues=rows) for v, rows in zip(variants, tables, strict=True)]

    def _variant_options(self) -> dict[str, object]:
        """Ask resampled networks for extra eigenvalues, where a dense solver finds all anyway."""
        is_cheap = self.nodes_used <= DENSE_NODES and self.arnoldi_dim is None
        return {"count": self.requested + _EXTRA_EIGENVALUES} if is_cheap else {}

    def _adjust_errors(self, variants: Sequence[Self], formula: ErrorFormula) -> Self:
        """Return this result with wider errors where neighbouring eigenvalues may swap ranks."""
        tables = [variant.eigenvalues for variant in variants]
        rows = eigenvalue_matching.widen_errors(self.eigenvalues, tables, formula)
        errors = self.lambda_1_error, self.gamma_1_error
        if len(rows) > 1 and np.isfinite(rows["gamma_error"][1]):
            errors = float(rows["modulus_error"][1]), float(rows["gamma_error"][1])
        return replace(
            self,
            eigenvalues=rows,
            lambda_1_error=None if errors[1] is None else errors[0],
            gamma_1_error=errors[1],
            notes=(*self.notes, *eigenvalue_matching.swap_notes(self.eigenvalues)),
        )


@analysis(revision=4, extras=("modes",))
def spectrum(
    network: Network,
    count: int = 6,
    arnoldi_dim: int | None = None,
    largest: bool = False,
    modes: Sequence[int] = (),
    errors: bool = False,
) -> Spectrum:
    """Return the transfer operator's leading eigenvalues, by falling modulus, with multiplicity.

    Args:
        network: Any network.
        count: How many to find. Only those that are reliable are given.
        arnoldi_dim: How many Arnoldi vectors to keep. By default up to a few hundred more than
            the count. More can be quicker, and take more memory.
        largest: Whether to use only the strongly connected component that holds the most data.
        modes: The ranks whose eigenvectors to keep. 1 is the slowest to decay.
        errors: Whether to add sampling errors. That counts the run once more, and repeats the
            analysis eight times.

    Returns:
        A ``Spectrum``. Slow decay rates are right to a relative 1e-8 unless a note says otherwise.
        A note also names the eigenvalues that sampling noise alone could produce.

    Raises:
        ConvergenceError: If λ1 cannot be found.

    Example:
        >>> sticky = ug.build(ug.Data([0, 0, 0, 0, 1, 1, 1, 1, 0], labels=True))
        >>> round(ug.spectrum(sticky, count=2).lambda_1, 6)
        0.5
    """
    count = whole("count", count, 1)
    if arnoldi_dim is not None:
        arnoldi_dim = whole(
            f"{option('arnoldi_dim')}, for a count of {count},", arnoldi_dim, max(count, 2) + 2
        )
    for rank in modes:
        whole(f"A mode, among {count} eigenvalues,", rank, 0, count - 1)
    part = long_run_part(network, min_share=1 if largest else 0)
    wanted = min(max(count, 2), len(part.nodes))
    sectors = estimator_for(network.spec).sectors(network.spec) if network.spec else None
    if sectors and not (len(part.nodes) == network.n_nodes and matches_recipe(network)):
        sectors = None
    solved = leading.eigenvalues(
        with_neighbourly_order(network, part), wanted, arnoldi_dim, sectors
    )
    pairs = solved.found
    # The ceiling bounds the moduli that were not found. If it is well below |λ0|, then λ1 is lost
    # in rounding and more iterations cannot help, so we return λ0 with a note and do not raise.
    if not pairs or (
        len(pairs) < min(2, count, wanted) and solved.ceiling > 0.9 * abs(pairs[0].value)
    ):
        raise ConvergenceError(
            "The leading eigenvalues did not converge, or are too ill-conditioned to trust; "
            f"try a larger {option('arnoldi_dim')} than {arnoldi_dim or 'the default'}, "
            "or a smaller M."
        )
    rows = _eigenvalue_rows(pairs, network.spec.step_time if network.spec else 1)
    notes = [*long_run_notes(part.chain, pairs[0].rate), *part.notes, *_eigenvalue_notes(pairs)]
    notes += noise_notes(network, part, pairs)
    if len(pairs) < min(count, wanted):
        notes.append(
            f"Only {len(pairs)} of the {count} eigenvalues are reliable. The next, of modulus up "
            f"to {min(solved.ceiling, 1):.3g}, is ill-conditioned or needs more Arnoldi vectors."
        )
    elif len(pairs) < count:
        notes.append(f"The chain has only {wanted} node(s), so it has only {wanted} eigenvalue(s).")
    if missing := [rank for rank in modes if rank >= len(pairs)]:
        raise InputError(
            f"There is no mode {missing[0]}: only ranks 0 to {len(pairs) - 1} are reliable."
        )
    vectors = {}
    for rank in map(int, modes):
        vectors[rank] = np.full(network.n_nodes, np.nan, complex)
        vectors[rank][part.nodes] = pairs[rank].vector()
    return Spectrum(
        lambda_1=float(rows["modulus"][1]) if len(pairs) > 1 else None,
        gamma_1=2 * pairs[1].rate if len(pairs) > 1 else None,
        escape_rate=pairs[0].rate,
        requested=count,
        reliable=len(rows[:count]),
        arnoldi_dim=arnoldi_dim,
        largest=bool(largest),
        nodes_used=len(part.nodes),
        closed_components=int(part.chain.components.closed.sum()),
        solver=solved.solver,
        eigenvalues=rows[:count],
        modes=vectors or None,
        engine=SCIPY,
        notes=tuple(notes),
    )


def _eigenvalue_rows(pairs: Sequence[Pair], lag: float) -> Rows:
    """Return the table of eigenvalues, with their rates and timescales. One step lasts ``lag``."""
    values, rate = np.array([pair.value for pair in pairs]), np.array([pair.rate for pair in pairs])
    # Drop imaginary parts that are only rounding error. Near |λ| = 1 the rate has more correct
    # digits than the eigenvalue, so the modulus is computed from the rate.
    values.imag[abs(values.imag) < 1e-12 * np.minimum(abs(1 - values), 1)] = 0
    modulus = np.where(rate < 1e-3, np.exp(-rate), abs(values))
    with np.errstate(divide="ignore", over="ignore"):
        timescale = lag / rate
    return make_rows(
        rank=np.arange(len(pairs)),
        re=np.where(values.imag == 0, np.sign(values.real) * modulus, values.real),
        im=values.imag,
        modulus=modulus,
        gamma=2 * rate,
        timescale=timescale,
        residual=[pair.residual for pair in pairs],
    )


def _eigenvalue_notes(pairs: Sequence[Pair]) -> Iterator[str]:
    """Yield notes on a periodic chain, on rates that underflow, and on inaccurate eigenvalues.

    Raises ConvergenceError if an eigenvalue's rate is too inaccurate to be of any use.
    """
    if any(pair.relative_error == pair.rate == 0 and pair.value.real < 1 - 1e-13 for pair in pairs):
        yield "The chain is periodic, so a density cycles for ever and does not relax."
    too_slow = [pair for pair in pairs if pair.rate == 0 and 0 < pair.error <= SMALLEST]
    if too_slow:
        yield f"{len(too_slow)} decay rate(s) are below 1e-308, and so show as 0."
    doubtful = {
        rank: pair.relative_error
        for rank, pair in enumerate(pairs)
        if pair.relative_error > ACCURACY and pair not in too_slow
    }
    if doubtful:
        worst = max(doubtful, key=doubtful.__getitem__)
        # Called only for the ConvergenceError that it may raise. The note below is more specific.
        accuracy_notes(doubtful[worst], f"The eigenvalue of rank {worst}")
        yield (
            f"{len(doubtful)} eigenvalue(s), from rank {min(doubtful)} on, are ill-conditioned or "
            f"very near the unit circle: their decay rates are certain only to a relative "
            f"{doubtful[worst]:.1g}, however small their residuals are."
        )
