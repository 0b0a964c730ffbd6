"""Tells a restarted simulation, which covers some times twice, from rows that are out of order."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Floats, Mask
from ulamgraph.data.timing.precision import TOLERANCE
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either

# These two, and the thresholds in the functions below, are judgements and were not measured.
#: The fewest rows from which the mean rate of an irregular clock is estimated.
_ROWS_FOR_RATE = 20
#: The rows that are examined for even spacing. Fewer can look even by chance.
_ROWS_FOR_EVENNESS = 10


class Restarts(NamedTuple):
    """The restarts of one track. Each mask has an entry for each of the track's rows."""

    #: Rows that a later restart replaces.
    superseded: Mask
    #: Rows that come again later, with the same time and the same values.
    copied: Mask
    #: The time that each restart went back to.
    times: list[float]


def how_to_name_tracks() -> str:
    """Return the advice, for a message, to name the track column."""
    return f"name the column with {either('track=', '--track')}"


def find_restarts(
    time: Floats, checksums: NDArray[np.uint64], label: str, as_text: Callable[[float], str]
) -> Restarts:
    """Return the restarts of one track, and the rows that they supersede or repeat.

    ``time`` is in the file's order, and ``checksums`` holds a hash of each row's values. A restart
    supersedes every earlier row from the restart's first time on. An overlap that does not look
    like a restart raises InputError, whose message uses ``label`` and formats times with
    ``as_text``.
    """
    n = len(time)
    restarts = Restarts(np.zeros(n, bool), np.zeros(n, bool), [])
    order, steps = np.argsort(time, kind="stable"), np.diff(time)
    ascending = time[order]
    usual_step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0
    if not usual_step or _is_only_shuffled(ascending, usual_step):
        return restarts
    is_live, n_wiped = np.ones(n, bool), 0
    starts = np.flatnonzero(steps < 0) + 1
    latest = np.maximum.accumulate(time)
    for start, end in pairwise([*starts, n]):
        # The time falls at ``start``, and does not fall again before ``end``. Of the earlier rows
        # that are still live, ``before`` come just before that time and ``after`` come from it on.
        first = np.searchsorted(ascending, time[start] - TOLERANCE * usual_step)
        last = np.searchsorted(ascending, latest[start - 1], "right")
        before, after = (
            rows[(rows < start) & is_live[rows]]
            for rows in (order[max(0, first - 10 * _ROWS_FOR_RATE) : first], order[first:last])
        )
        if not (len(after) and _covers_again(time[before], time[after], time[start:end])):
            continue
        old, new = after[time[after] <= time[end - 1]], np.arange(start, end)
        new = new[(time[new] >= time[after[0]]) & (time[new] <= time[after[-1]])]
        if np.array_equal(time[old], time[new]) and np.array_equal(checksums[old], checksums[new]):
            restarts.copied[old], is_live[old] = True, False
            continue
        # Refuse a restart that discards much of the track from its very beginning, or that starts
        # in a gap and runs into a later block: these are more likely to be different trajectories.
        n_wiped += 0 if len(before) else len(after)
        hole = time[after[0]] - (time[before[-1]] if len(before) else -np.inf)
        starts_in_hole = min(hole / 2, time[after[0]] - time[start]) > 2 * usual_step
        if n_wiped > n / 10 or (starts_in_hole and len(old) < len(after)):
            raise InputError(
                f"The time in {label} goes back from {as_text(time[start - 1])} to "
                f"{as_text(time[start])}, and the rows overlap with earlier ones that they do "
                f"not continue. If they are different trajectories, {how_to_name_tracks()}, or "
                "give each its own file; if it is a restart, delete the abandoned rows."
            )
        restarts.superseded[after], is_live[after] = True, False
        restarts.times.append(float(time[start]))
    return restarts


def _is_only_shuffled(ascending: Floats, usual_step: float) -> bool:
    """Return whether a track's times are merely out of order, so that no span occurs twice.

    ``ascending`` holds the sorted times, and ``usual_step`` is the median forward step in the
    file's order. The answer is yes if sorting leaves no unusually short step, or if it merges many
    sparse sequences into one with few repeated times.
    """
    steps = np.diff(ascending)
    if steps.min() > 0.75 * min(usual_step, steps.max()):
        return True
    return bool(usual_step > 4 * steps.mean() and (steps == 0).mean() < 0.1)


def _covers_again(before: Floats, after: Floats, new: Floats) -> bool:
    """Return whether the times ``new`` repeat the span of ``after``, rather than fill its gaps.

    ``new`` holds the times from a backward jump on. ``before`` and ``after`` hold the times of the
    earlier rows, on either side of ``new[0]``. All three are sorted.
    """
    inside, old = new[new <= after[-1]], after[after <= new[-1]]
    repeats = len(np.intersect1d(old, inside))
    shared = min(len(old), int((inside >= after[0]).sum()))
    if repeats >= max(2, shared / 4):
        return True
    if len(before) < 2 or len(new) < 3 or not len(old):
        return False
    # The times differ. If both sequences are evenly spaced, neither has gaps for the other to fill.
    lead = before[-_ROWS_FOR_EVENNESS:]
    old_step = min(np.median(np.diff(lead)), np.median(np.diff(np.append(lead, old))))
    old_steps = np.diff(np.append(lead[-max(2, _ROWS_FOR_EVENNESS - len(old)) :], old))
    new_steps = np.diff(new[: max(len(inside) + 2, _ROWS_FOR_EVENNESS)])
    is_even = old_steps.max() < 1.4 * old_step and new_steps.max() < 1.4 * new_steps.min()
    has_enough_rows = len(new_steps) + 1 >= _ROWS_FOR_EVENNESS
    if is_even and (has_enough_rows or np.ptp(new_steps) < TOLERANCE * old_step):
        return True
    if min(len(before), len(old), len(inside)) < _ROWS_FOR_RATE:
        return False
    # On an irregular clock, both must interleave and have nearly the usual rate of rows.
    rate = (len(before) - 1) / max(before[-1] - before[0], np.finfo(float).tiny)
    span = min(after[-1], new[-1]) - new[0]
    alternations = len(np.unique(np.searchsorted(old, inside)))
    return alternations >= _ROWS_FOR_RATE / 2 and min(len(old), len(inside)) > 0.7 * rate * span
