"""Tells a restarted simulation, which covers some times twice, from rows that are out of order."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Floats, Mask
from ulamgraph.data.timing.times import TOLERANCE
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either

Times = Floats
#: So many rows show the rate of a clock that ticks unevenly.
_ENOUGH = 20
#: Fewer steps than this can look even by chance.
_CONTEXT = 10


class Overlaps(NamedTuple):
    """Masks over the rows of a track, and the times that it went back to."""

    superseded: Mask
    #: Rows that come again later, with the same time and the same values.
    copied: Mask
    restarts: list[float]


def how_to_name_tracks() -> str:
    return f"name the column with {either('track=', '--track')}"


def overlaps(
    time: Times, checksums: NDArray[np.uint64], label: str, as_text: Callable[[float], str]
) -> Overlaps:
    """Find the restarts of one track, given in the order of its file with a checksum a row.

    A restart abandons every earlier row from its own first time on. ``as_text`` writes a time.
    """
    n = len(time)
    found = Overlaps(np.zeros(n, bool), np.zeros(n, bool), [])
    order, steps = np.argsort(time, kind="stable"), np.diff(time)
    ascending = time[order]
    usual_step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 0
    if not usual_step or _fits_together(ascending, usual_step):
        return found
    is_live, n_wiped = np.ones(n, bool), 0
    starts = np.flatnonzero(steps < 0) + 1
    latest = np.maximum.accumulate(time)
    for start, end in pairwise([*starts, n]):
        first = np.searchsorted(ascending, time[start] - TOLERANCE * usual_step)
        last = np.searchsorted(ascending, latest[start - 1], "right")
        before, after = (
            rows[(rows < start) & is_live[rows]]
            for rows in (order[max(0, first - 10 * _ENOUGH) : first], order[first:last])
        )
        if not (len(after) and _covers_again(time[before], time[after], time[start:end])):
            continue
        old, new = after[time[after] <= time[end - 1]], np.arange(start, end)
        new = new[(time[new] >= time[after[0]]) & (time[new] <= time[after[-1]])]
        if np.array_equal(time[old], time[new]) and np.array_equal(checksums[old], checksums[new]):
            found.copied[old], is_live[old] = True, False
            continue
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
        found.superseded[after], is_live[after] = True, False
        found.restarts.append(float(time[start]))
    return found


def _fits_together(ascending: Times, usual_step: float) -> bool:
    """Whether sorting only fills holes, or merges many sparse sequences into one."""
    steps = np.diff(ascending)
    if steps.min() > 0.75 * min(usual_step, steps.max()):
        return True
    return bool(usual_step > 4 * steps.mean() and (steps == 0).mean() < 0.1)


def _covers_again(before: Times, after: Times, new: Times) -> bool:
    """Whether ``new`` goes over the span of ``after`` again, and does not merely fill its holes.

    ``before`` and ``after`` are the earlier rows' times, on either side of ``new``'s first.
    """
    inside, old = new[new <= after[-1]], after[after <= new[-1]]
    repeats = len(np.intersect1d(old, inside))
    shared = min(len(old), int((inside >= after[0]).sum()))
    if repeats >= max(2, shared / 4):
        return True
    if len(before) < 2 or len(new) < 3 or not len(old):
        return False
    # Off the old grid: each of the two is a whole record of the overlap on its own.
    lead = before[-_CONTEXT:]
    old_step = min(np.median(np.diff(lead)), np.median(np.diff(np.append(lead, old))))
    old_steps = np.diff(np.append(lead[-max(2, _CONTEXT - len(old)) :], old))
    new_steps = np.diff(new[: max(len(inside) + 2, _CONTEXT)])
    is_even = old_steps.max() < 1.4 * old_step and new_steps.max() < 1.4 * new_steps.min()
    if is_even and (len(new_steps) + 1 >= _CONTEXT or np.ptp(new_steps) < TOLERANCE * old_step):
        return True
    if min(len(before), len(old), len(inside)) < _ENOUGH:
        return False
    rate = (len(before) - 1) / max(before[-1] - before[0], np.finfo(float).tiny)
    span = min(after[-1], new[-1]) - new[0]
    alternations = len(np.unique(np.searchsorted(old, inside)))
    return alternations >= _ENOUGH / 2 and min(len(old), len(inside)) > 0.7 * rate * span
