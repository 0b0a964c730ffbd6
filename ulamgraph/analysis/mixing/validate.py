"""The Chapman-Kolmogorov test: does the chain, step after step, go where the orbits went?"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse, special

from ulamgraph import progress
from ulamgraph.analysis.chain import whole_chain
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.mixing.sets import sets
from ulamgraph.analysis.result import CellMap, Result, Rows, long_table, make_rows
from ulamgraph.arrays import Floats, Mask
from ulamgraph.checks import finite, whole
from ulamgraph.engine import SCIPY
from ulamgraph.errors import InputError
from ulamgraph.estimators.resampling.lags import N_GROUPS, at_longer_lags, require_followed
from ulamgraph.markov.solve.elimination import ROUNDING
from ulamgraph.network import Network
from ulamgraph.phrasing import option

_MULTIPLES = (1, 2, 4, 8)
#: At most this share of true Markov chains shows a difference beyond the noise, in any row.
_FALSE_ALARMS = 0.01
#: A difference is slight below this share of the chance to leave the set, or to stay if less.
_SLIGHT = 0.05
#: With fewer pairs of points that start in a set, or fewer groups that have any, noise is unknown.
_FEWEST_STARTS, _FEWEST_GROUPS = 20, 4


@dataclass(frozen=True, eq=False, kw_only=True)
class Validation(Result):
    """What ``validate`` finds. Lags are in steps of a map or data, or in a flow's own time.

    Attributes:
        verdict: ``"pass"`` if all differences are within the noise; ``"close"`` if those beyond
            it are under 5 % of the chance to leave their set; ``"fail"`` if one is larger; and
            ``"unknown"`` if the sample is too short to tell.
        conclusion: The verdict, as a sentence.
        count: The number of sets, which are those that ``sets`` finds.
        max_difference: The largest difference between an observed and a predicted probability.
        rows: One for each ``lag``, ``from_set`` and ``to_set``: the probability of that passage
            as ``predicted`` by repeating the run's transition, and as ``observed``; their
            ``difference``, observed less predicted; its standard error ``difference_error``,
            which is NaN if it cannot be told; and whether it is ``beyond_noise``.
        cells: A row for each node: its ``cell`` and its set's ``label``, or -1 if it is in none.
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
    rows: Rows = long_table()
    cells: Rows = long_table()

    def _cell_map(self) -> CellMap:
        labels = self.cells["label"]
        return CellMap(np.where(labels < 0, np.nan, labels), "almost-invariant set", "label")


@analysis(revision=1)
def validate(network: Network, count: int = 2, lags: Sequence[float] | None = None) -> Validation:
    """Whether the lag and the cells give a Markov chain, by the Chapman-Kolmogorov test.

    It compares the passages between almost-invariant sets that the chain predicts over longer
    lags with those that are observed (Prinz and others, J. Chem. Phys. 134, 2011). Both start
    from the same cells, and both count only the orbits that end in some set.

    Args:
        network: One of time series, which are read again; or of a map or flow, which is followed.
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
    step = require_followed(network).step_time
    count, multiples = whole("count", count, 2), _multiples(lags, step)
    variants, samples = at_longer_lags(network, multiples)
    split = sets(network, count)
    notes, in_set = list(split.notes), split.cells["label"][:, None] == np.arange(count)
    into = sparse.csr_array(in_set.astype(float))
    ends: dict[int, _Ends] = {}
    for times, sample in zip(multiples, samples, strict=True):
        own = _Ends([group @ into for group in sample.groups], sample.are_independent)
        if (into.T @ own.total).any():
            ends[times] = own
        else:
            notes.append(f"Lag {times * step:g} is left out, since no orbit lasts so long.")
    if not ends:
        raise InputError(f"No orbit lasts as long as any of these lags; shorten {option('lags')}.")
    rows, allowed = _rows(network, variants, in_set, ends, step)
    is_test = np.isfinite(allowed)
    if network.lost is not None:
        notes.append("Orbits escape. Both probabilities are of those that are in a set at the end.")
    if is_test.any() and (n_unsure := ((rows["lag"] > step) & ~is_test).sum()):
        notes.append(f"In {n_unsure} rows the sample is too short to tell a difference from noise.")
    verdict, conclusion = _judged(rows, count, allowed, step)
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


def _multiples(lags: Sequence[float] | None, step: float) -> list[int]:
    """Each lag as a number of the run's own transitions."""
    if lags is None:
        return list(_MULTIPLES)
    multiples = set()
    for lag in (finite(option("lags"), lag) for lag in np.ravel(lags).tolist()):
        times = round(min(lag / step, 2**40))
        if times < 1 or not math.isclose(times * step, lag, rel_tol=1e-6):
            raise InputError(
                f"Each of {option('lags')} must be a multiple of the run's own lag, such as "
                f"{2 * step:g} or {4 * step:g}, and {lag:g} is not."
            )
        multiples.add(times)
    if not multiples:
        raise InputError("Give at least one lag.")
    return sorted(multiples)


@dataclass(frozen=True)
class _Ends:
    """At one lag: how many orbits went from each node to each set, in each group."""

    groups: list[sparse.csr_array]
    are_independent: bool

    @cached_property
    def total(self) -> Floats:
        return sum(self.groups[1:], self.groups[0]).toarray()

    def without(self, group: int | None) -> Floats:
        return self.total if group is None else self.total - self.groups[group].toarray()

    @property
    def freedom(self) -> int:
        """The degrees of freedom of the groups' scatter, or 0 if it tells nothing."""
        sizes = np.array([group.sum() for group in self.groups])
        as_if_equal = round(sizes.sum() ** 2 / (sizes @ sizes))
        return as_if_equal - 1 if self.are_independent and as_if_equal >= _FEWEST_GROUPS else 0


def _passages(network: Network, in_set: Mask, ends: dict[int, _Ends], group: int | None) -> Floats:
    """Predicted and observed, with shape (2, lags, sets, sets). A ``group`` is left out."""
    matrix, chances, done, found = whole_chain(network).matrix, in_set.astype(float), 0, []
    for times, own in ends.items():
        for _ in range(times - done):
            chances = matrix @ chances
            chances /= chances.max() or 1  # Escapes would make it underflow.
        remaining, done = chances.sum(axis=1, keepdims=True), times
        seen = own.without(group) * (remaining > 0)
        foreseen = seen.sum(axis=1, keepdims=True) * chances / np.where(remaining > 0, remaining, 1)
        found.append([in_set.T @ foreseen, in_set.T @ seen])
    counts = np.swapaxes(found, 0, 1)
    with np.errstate(invalid="ignore"):
        return counts / counts[1].sum(axis=2, keepdims=True)


def _rows(
    network: Network, variants: Iterator[Network], in_set: Mask, ends: dict[int, _Ends], step: float
) -> tuple[Rows, Floats]:
    """The table, and for each row that is a test the largest difference that noise could make."""
    predicted, observed = _passages(network, in_set, ends, None)
    # The jackknife leaves the same group out of both sides, since their noise largely cancels.
    differences = []
    with progress.task("Sampling noise", N_GROUPS, "groups") as advance:
        for group, variant in enumerate(variants):
            differences.append(np.subtract(*_passages(variant, in_set, ends, group)))
            advance(1)
    variance = (N_GROUPS - 1) * np.var(differences, axis=0)
    times = np.reshape(list(ends), (-1, 1, 1))
    freedom = np.reshape([own.freedom for own in ends.values()], (-1, 1, 1))
    starts = np.array([in_set.T @ own.total for own in ends.values()]).sum(axis=2, keepdims=True)
    # Groups cannot show an event that none of them saw, such as a quick return from a rare
    # passage. One such would move as many pairs of points as it spans.
    one_event = (times - 1) / np.where((starts >= _FEWEST_STARTS) & (freedom > 0), starts, np.nan)
    error, difference = (
        np.where(abs(values) < ROUNDING * observed, 0, values)
        for values in (np.sqrt(variance + one_event**2), observed - predicted)
    )
    is_test, k = (times > 1) & np.isfinite(error), in_set.shape[1]
    # Each set's probabilities sum to 1, so with two sets its two rows are a single test.
    n_tests = max(is_test.sum() / (2 if k == 2 else 1), 1)
    limit = special.stdtrit(np.maximum(freedom, 1), 1 - _FALSE_ALARMS / 2 / n_tests)
    allowed = np.where(is_test, limit * error, np.nan)
    _, from_set, to_set = np.indices(predicted.shape).reshape(3, -1)
    rows = make_rows(
        lag=np.repeat(times * float(step), k * k),
        from_set=from_set,
        to_set=to_set,
        predicted=predicted.ravel(),
        observed=observed.ravel(),
        difference=difference.ravel(),
        difference_error=error.ravel(),
        beyond_noise=(abs(difference) > allowed).ravel(),
    )
    return rows, allowed.ravel()


def _judged(rows: Rows, count: int, allowed: Floats, step: float) -> tuple[str, str]:
    """The verdict and its sentence. ``allowed`` is what noise could do, in the rows that test."""
    if np.isnan(allowed).all():
        cause = "the sample is too short" if rows["lag"].max() > step else "no lag is longer"
        return "unknown", f"Whether lag {step:g} gives a Markov chain cannot be told: {cause}."
    size, is_real = abs(rows["difference"]), rows["beyond_noise"]
    if not is_real.any():
        return "pass", (
            f"At lag {step:g} these cells pass as a Markov chain: up to lag "
            f"{rows['lag'][np.isfinite(allowed)].max():g} its predictions are within the sampling "
            f"noise, which could hide a difference of {min(np.nanmax(allowed), 1):.2g}."
        )
    stay = np.repeat(rows["predicted"][rows["from_set"] == rows["to_set"]], count)
    # Once the chain is known to be wrong, a large difference needs less proof.
    least = np.where(is_real, size, size - 2 * rows["difference_error"])
    is_large = least > _SLIGHT * np.minimum(stay, 1 - stay)
    # Of two equal differences, that of leaving a set has the more telling digits.
    telling = size * np.where(rows["from_set"] == rows["to_set"], 1 - 1e-3, 1)
    worst = rows[np.argmax(np.where(is_large if is_large.any() else is_real, telling, -1))]
    example = (
        f"From set {worst['from_set']} to set {worst['to_set']} over lag {worst['lag']:g} the "
        f"chain predicts {worst['predicted']:.4g}, and {worst['observed']:.4g} is observed."
    )
    if is_large.any():
        return "fail", (
            f"At lag {step:g} these cells do not give a Markov chain: its predictions miss by more "
            f"than the sampling noise. {example} Try a longer lag, finer cells or more coordinates."
        )
    return "close", (
        f"At lag {step:g} these cells are close to a Markov chain: its predictions miss by more "
        f"than the sampling noise, but by under {_SLIGHT:.0%} of the chance to leave a set. "
        + example
    )
