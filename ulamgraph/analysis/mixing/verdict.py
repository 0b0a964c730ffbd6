"""Turns the table of a Chapman-Kolmogorov test into a verdict, and a sentence that explains it."""

import numpy as np

from ulamgraph.analysis.result import Rows
from ulamgraph.arrays import Floats
from ulamgraph.phrasing import option

#: A difference is slight if it is below this share of the probability of leaving the set, or of
#: staying in it if that is smaller. This and the next two limits are judgements.
_SLIGHT = 0.05
#: A set tests nothing if orbits pass from it to other sets fewer times than this.
_FEWEST_PASSAGES = 10
#: The chain cannot pass if sets that test nothing hold more than this share of the transitions.
_MOST_UNTESTED = 0.1


def verdict_of(rows: Rows, passages: Floats, noise_limit: Floats, step: float) -> tuple[str, str]:
    """Return the test's verdict ("pass", "close", "fail" or "unknown") and a sentence on it.

    ``passages[a, b]`` is how often orbits went from set a to set b, at the run's lag ``step``.
    ``noise_limit`` is the largest difference that noise could explain in each row, or NaN if the
    row tests nothing.
    """
    count, starts = len(passages), passages.sum(axis=1)
    verdict, sentence = _verdict_on_differences(rows, count, noise_limit, step)
    # Where no orbit leaves a set, both sides are 1 however far from Markovian the motion in it is.
    exits = starts - passages.diagonal()
    is_untested = exits < _FEWEST_PASSAGES
    if verdict in ("fail", "unknown") or starts[is_untested].sum() <= _MOST_UNTESTED * starts.sum():
        return verdict, sentence
    largest = np.argmax(starts * is_untested)
    how_often = "seldom" if exits[largest] else "never"
    return "unknown", (
        f"Whether lag {step:g} gives a Markov chain cannot be told: set {largest} holds "
        f"{starts[largest] / starts.sum():.0%} of the transitions and is {how_often} left, so it "
        f"tests nothing. Raise {option('count')} to divide that set, or use more data."
    )


def _verdict_on_differences(
    rows: Rows, count: int, noise_limit: Floats, step: float
) -> tuple[str, str]:
    """Return what ``verdict_of`` does, supposing that each of the ``count`` sets is often left."""
    if np.isnan(noise_limit).all():
        cause = "the sample is too short" if rows["lag"].max() > step else "no lag is longer"
        return "unknown", f"Whether lag {step:g} gives a Markov chain cannot be told: {cause}."
    size, is_significant = abs(rows["difference"]), rows["beyond_noise"]
    if not is_significant.any():
        longest = rows["lag"][np.isfinite(noise_limit)].max()
        return "pass", (
            f"At lag {step:g} these cells pass as a Markov chain: up to lag "
            f"{longest:g} its predictions are within the sampling noise, which could hide a "
            f"difference of {min(np.nanmax(noise_limit), 1):.2g}."
        )
    stay = np.repeat(rows["predicted"][rows["from_set"] == rows["to_set"]], count)
    # Some row is significant, so any other row also counts as large if it is large by two errors.
    lower_bound = np.where(is_significant, size, size - 2 * rows["difference_error"])
    is_large = lower_bound > _SLIGHT * np.minimum(stay, 1 - stay)
    # In a tie, quote the probability of leaving a set: 0.002 against 0.001 is clearer than 0.998
    # against 0.999.
    priority = size * np.where(rows["from_set"] == rows["to_set"], 1 - 1e-3, 1)
    worst = rows[np.argmax(np.where(is_large if is_large.any() else is_significant, priority, -1))]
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
