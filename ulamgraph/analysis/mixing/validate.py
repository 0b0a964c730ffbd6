"""The Chapman-Kolmogorov test: does the chain, step after step, go where the orbits went?

A Markov chain obeys P(k τ) = P(τ)^k. For each pair of almost-invariant sets and each multiple k, we
compare the probability of a passage that P(τ)^k predicts with the one counted at the lag k τ. A
jackknife gives the standard error of each difference, and Student's t with Bonferroni's correction
decides which differences are significant.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from ulamgraph import progress
from ulamgraph.analysis.chain import whole_chain
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.mixing.sets import sets_and_chain
from ulamgraph.analysis.mixing.verdict import verdict_of
from ulamgraph.analysis.result import (
    CellMap,
    Rows,
    Timed,
    label_map,
    long_table,
    make_rows,
)
from ulamgraph.arrays import Floats, Mask
from ulamgraph.checks import finite, whole
from ulamgraph.engine import SCIPY
from ulamgraph.errors import InputError
from ulamgraph.estimators.registry import estimator_for
from ulamgraph.estimators.resampling.lags import N_GROUPS, at_longer_lags, require_longer_lags
from ulamgraph.markov.solve.elimination import ROUNDING
from ulamgraph.network import Network
from ulamgraph.phrasing import option

_DEFAULT_MULTIPLES = (1, 2, 4, 8)
#: The significance level of the whole test: the share of true Markov chains that may fail to pass.
_SIGNIFICANCE = 0.01
#: A failure gets a note on tracks that end, if fewer than this share of those that the chain keeps
#: for the longest lag last so long. This and the next two limits are judgements.
_FEWEST_LASTING = 0.8
#: The noise is unknown if fewer pairs of points than this start in a set.
_FEWEST_STARTS = 20
#: The noise is also unknown if the effective number of independent groups is below this.
_FEWEST_GROUPS = 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Validation(Timed):
    """What ``validate`` finds. Lags are in steps of a map or data, or in a flow's own time.

    Attributes:
        verdict: ``"pass"`` if all differences are within the noise; ``"close"`` if those beyond
            it are under 5 % of the chance to leave their set; ``"fail"`` if one is larger; and
            ``"unknown"`` if the sample is too short to tell, or orbits hardly ever leave the sets.
        conclusion: The verdict, as a sentence.
        count: The number of sets, which are those that ``sets`` finds.
        max_difference: The largest difference between an observed and a predicted probability.
        rows: One for each ``lag``, ``from_set`` and ``to_set``: the probability of that passage
            as ``predicted`` by repeating the run's transition, and as ``observed``; their
            ``difference``, observed less predicted; its standard error ``difference_error``,
            which is NaN if it cannot be told; and whether it is ``beyond_noise``. If the data
            has a clock, ``lag_clock`` is the lag in ``clock_unit``.
        cells: A row for each node: its ``cell`` and its set's ``label``, or -1 if it is in none.
        clock_unit: The unit of the data's clock, such as ``"h"``; or None if it has no clock.
        engine: The library that did the work.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> turns = ug.build(ug.Data([0, 0, 0, 1, 1, 1] * 100, labels=True))
        >>> ug.validate(turns, lags=[3]).rows["observed"].tolist()
        [0.0, 1.0, 1.0, 0.0]
    """

    table = "validate"
    verdict: str
    conclusion: str
    count: int
    max_difference: float
    rows: Rows = long_table(times={"lag": "steps"})
    cells: Rows = long_table()

    def _cell_map(self) -> CellMap:
        return label_map(self.cells["label"], "almost-invariant set")


@analysis(revision=2)
def validate(network: Network, count: int = 2, lags: Sequence[float] | None = None) -> Validation:
    """Test whether the lag and the cells give a Markov chain, by the Chapman-Kolmogorov test.

    It compares the passages between almost-invariant sets that the chain predicts over longer
    lags with those that are observed (Prinz and others, J. Chem. Phys. 134, 2011). Both start
    from the same cells, and both count only the orbits that end in some set without escaping.

    Args:
        network: A network of time series, which are read again; or of a map or flow, run again.
        count: How many sets, at least 2.
        lags: Multiples of the network's own lag, in steps of a map or data, or in a flow's own
            time. By default 1, 2, 4 and 8 times that lag.

    Returns:
        A ``Validation``. At most one true Markov chain in a hundred does not pass.

    Example:
        >>> tosses = np.random.default_rng(0).integers(2, size=1000)
        >>> ug.validate(ug.build(ug.Data(tosses, labels=True))).verdict
        'pass'
        >>> ug.validate(ug.build(ug.Data(tosses.repeat(3), labels=True))).verdict
        'fail'
    """
    spec = require_longer_lags(network)
    step, is_data = spec.step_time, estimator_for(spec).reads_data
    count, multiples = whole("count", count, 2), _lag_multiples(lags, step)
    variants, samples = at_longer_lags(network, multiples)
    split, _ = sets_and_chain(network, count)
    notes, in_set = list(split.notes), split.cells["label"][:, None] == np.arange(count)
    membership = sparse.csr_array(in_set.astype(float))
    arrivals: dict[int, _Arrivals] = {}
    for multiple, sample in zip(multiples, samples, strict=True):
        at_lag = _Arrivals([group @ membership for group in sample.groups], sample.are_independent)
        if (membership.T @ at_lag.total).any():
            arrivals[multiple] = at_lag
        else:
            notes.append(f"Lag {multiple * step:g} is left out, since no orbit lasts so long.")
    if not arrivals:
        raise InputError(f"No orbit lasts as long as any of these lags; shorten {option('lags')}.")
    rows, noise_limit = _comparison_rows(network, variants, in_set, arrivals, step)
    is_test = np.isfinite(noise_limit)
    if network.lost is not None:
        notes.append(
            "Orbits escape, so both probabilities count only orbits that end in a set, and were "
            f"inside after every lag of {step:g} on the way."
            + f" To test tracks that come back too, ingest with {option('outside')}."
            * is_data
        )
    if is_test.any() and (n_unsure := ((rows["lag"] > step) & ~is_test).sum()):
        notes.append(f"In {n_unsure} rows the sample is too short to tell a difference from noise.")
    if network.counts is None:  # An exact network has no counts, but new orbits were followed.
        passages = membership.T @ arrivals[min(arrivals)].total
    else:  # One passage lies within as many overlapping transitions as the lag has steps.
        passages = (membership.T @ network.links @ membership).toarray() / spec.lag
    verdict, conclusion = verdict_of(rows, passages, noise_limit, step)
    if verdict == "fail" and is_data and _lasting_share(network, arrivals) < _FEWEST_LASTING:
        notes.append(
            "Many tracks end within the longest lag. If they end because of where they are, as "
            "when they are removed at a boundary, that alone can fail the test. Keep each track's "
            f"first point beyond the boundary, and give {option('bounds')} that exclude it."
        )
    return Validation(
        verdict=verdict,
        conclusion=conclusion,
        count=count,
        max_difference=float(np.nan_to_num(abs(rows["difference"])).max()),
        rows=rows,
        cells=split.cells,
        engine=SCIPY,
        notes=tuple(notes),
    )


def _lag_multiples(lags: Sequence[float] | None, step: float) -> list[int]:
    """Return the lags as sorted, distinct multiples of the run's lag ``step``, or raise."""
    if lags is None:
        return list(_DEFAULT_MULTIPLES)
    multiples = set()
    for lag in (finite(option("lags"), lag) for lag in np.ravel(lags).tolist()):
        multiple = round(min(lag / step, 2**40))
        if multiple < 1 or not math.isclose(multiple * step, lag, rel_tol=1e-6):
            raise InputError(
                f"Each of {option('lags')} must be a multiple of the run's own lag, such as "
                f"{2 * step:g} or {4 * step:g}, and {lag:g} is not."
            )
        multiples.add(multiple)
    if not multiples:
        raise InputError("Give at least one lag.")
    return sorted(multiples)


@dataclass(frozen=True)
class _Arrivals:
    """The counts at one lag: for each group, a matrix (nodes, sets) of orbits from node to set."""

    groups: list[sparse.csr_array]
    are_independent: bool

    @cached_property
    def total(self) -> Floats:
        """The counts summed over all groups, as a dense array (nodes, sets)."""
        return sum(self.groups[1:], self.groups[0]).toarray()

    @property
    def freedom(self) -> int:
        """The jackknife's degrees of freedom, or 0 if the groups are too few or not independent."""
        sizes = np.array([group.sum() for group in self.groups])
        effective_groups = round(sizes.sum() ** 2 / (sizes @ sizes))
        return (
            effective_groups - 1
            if self.are_independent and effective_groups >= _FEWEST_GROUPS
            else 0
        )


def _lasting_share(network: Network, arrivals: dict[int, _Arrivals]) -> float:
    """Return the pairs of points counted at the longest lag, over those of tracks that never end.

    The second number is how many of the run's transitions the chain keeps from escaping so long.
    """
    matrix, remaining = whole_chain(network).matrix, network.visits.astype(float)
    for _ in range(longest := max(arrivals)):
        remaining = remaining @ matrix
    return float(arrivals[longest].total.sum() / max(remaining.sum(), 1))


def _passage_probabilities(
    network: Network, in_set: Mask, arrivals: dict[int, _Arrivals], group: int | None
) -> Floats:
    """Return the predicted and observed probabilities of going from each set to each set.

    The shape is (2, lags, sets, sets), with the prediction first. The prediction applies powers of
    the network's matrix to the observed starts. ``in_set`` has shape (nodes, sets), and
    ``arrivals`` is keyed by multiples of the lag. A ``group`` other than None is left out of the
    observed counts.
    """
    matrix, chances, power, per_lag = whole_chain(network).matrix, in_set.astype(float), 0, []
    for multiple, at_lag in arrivals.items():
        for _ in range(multiple - power):
            chances = matrix @ chances
            chances /= chances.max() or 1  # Rescale, or escapes would cause underflow.
        remaining, power = chances.sum(axis=1, keepdims=True), multiple
        left_out = 0 if group is None else at_lag.groups[group].toarray()
        observed = (at_lag.total - left_out) * (remaining > 0)
        predicted = (
            observed.sum(axis=1, keepdims=True) * chances / np.where(remaining > 0, remaining, 1)
        )
        per_lag.append([in_set.T @ predicted, in_set.T @ observed])
    counts = np.swapaxes(per_lag, 0, 1)
    with np.errstate(invalid="ignore"):
        return counts / counts[1].sum(axis=2, keepdims=True)


def _comparison_rows(
    network: Network,
    variants: Iterator[Network],
    in_set: Mask,
    arrivals: dict[int, _Arrivals],
    step: float,
) -> tuple[Rows, Floats]:
    """Return the table of predicted and observed probabilities, and each row's noise limit.

    The noise limit is the largest difference that sampling noise could explain. It is NaN in rows
    that test nothing: those at the run's own lag ``step``, and those with too few samples.
    ``variants`` are the network with each group left out in turn.
    """
    predicted, observed = _passage_probabilities(network, in_set, arrivals, None)
    # The jackknife leaves the same group out of both sides, since their noise largely cancels.
    differences = []
    with progress.task("Sampling noise", N_GROUPS, "groups") as advance:
        for group, variant in enumerate(variants):
            differences.append(
                np.subtract(*_passage_probabilities(variant, in_set, arrivals, group))
            )
            advance(1)
    variance = (N_GROUPS - 1) * np.var(differences, axis=0)
    multiple = np.reshape(list(arrivals), (-1, 1, 1))
    freedom = np.reshape([at_lag.freedom for at_lag in arrivals.values()], (-1, 1, 1))
    starts = np.array([in_set.T @ at_lag.total for at_lag in arrivals.values()]).sum(
        axis=2, keepdims=True
    )
    # The jackknife misses events that no group saw, such as a quick return after a rare passage. So
    # add the effect of one such event, which would change multiple - 1 pairs of points.
    is_known = (starts >= _FEWEST_STARTS) & (freedom > 0)
    one_event = (multiple - 1) / np.where(is_known, starts, np.nan)
    error, difference = (
        np.where(abs(values) < ROUNDING * observed, 0, values)
        for values in (np.sqrt(variance + one_event**2), observed - predicted)
    )
    is_test, k = (multiple > 1) & np.isfinite(error), in_set.shape[1]
    # Each set's probabilities sum to 1, so with two sets its two rows are a single test.
    n_tests = max(is_test.sum() / (2 if k == 2 else 1), 1)
    t_quantile = special.stdtrit(np.maximum(freedom, 1), 1 - _SIGNIFICANCE / 2 / n_tests)
    noise_limit = np.where(is_test, t_quantile * error, np.nan)
    _, from_set, to_set = np.indices(predicted.shape).reshape(3, -1)
    rows = make_rows(
        lag=np.repeat(multiple * float(step), k * k),
        from_set=from_set,
        to_set=to_set,
        predicted=predicted.ravel(),
        observed=observed.ravel(),
        difference=difference.ravel(),
        difference_error=error.ravel(),
        beyond_noise=(abs(difference) > noise_limit).ravel(),
    )
    return rows, noise_limit.ravel()
