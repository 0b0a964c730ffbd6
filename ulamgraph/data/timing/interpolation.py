"""Puts tracks that report at uneven times on even steps."""

from collections.abc import Iterable, Iterator

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.data.table import Piece

_ROWS = 1 << 19
#: A step that misses a report by this share of itself does so only by rounding.
_ROUNDING = 1e-4


def interpolated(
    pieces: Iterable[Piece], step: float, longest_gap: float, periods: Floats
) -> Iterator[Piece]:
    """Straight lines between complete points, sampled every ``step`` from each stretch's first.

    A stretch ends with its track, or where no point comes within ``longest_gap``. An axis whose
    period is not 0 is crossed the short way round. The new times count steps, and skip one
    between stretches, which therefore make no transition.
    """
    # The last point so far, with when its stretch began and how many steps that has had.
    held = np.zeros((len(periods), 1)), np.zeros(1, np.int64), np.full(1, -np.inf)
    origin, n_steps, clock = 0.0, 0, 0
    for piece in pieces:
        assert piece.time is not None
        is_complete = np.isfinite(piece.points).all(axis=0)
        if not is_complete.any():
            continue
        given = np.zeros(len(is_complete), np.int64) if piece.track is None else piece.track
        points, track, time = (
            np.concatenate([before, new[..., is_complete]], axis=-1)
            for before, new in zip(held, (piece.points, given, piece.time), strict=True)
        )
        is_start = (np.diff(track) != 0) | (np.diff(time) > longest_gap)
        n_starts = np.cumsum(is_start)
        origins = np.append(origin, time[1:][is_start])[n_starts]
        reached = np.floor((time[1:] - origins) / step + _ROUNDING).astype(np.int64)
        # How many new points lie at or before each report.
        due = np.cumsum(np.where(is_start, 1, np.diff(reached, prepend=n_steps)))
        for first in range(0, due[-1], _ROWS):
            new = np.arange(first, min(first + _ROWS, due[-1]))
            i = np.searchsorted(due, new, "right")  # It lies between the rows i and i + 1.
            when = origins[i] + step * (reached[i] - (due[i] - 1 - new))
            early = time[i + 1] - when
            is_between = early > _ROUNDING * step
            share = np.divide(early, time[i + 1] - time[i], np.zeros(len(i)), where=is_between)
            change = points[:, i + 1] - points[:, i]
            for axis in np.flatnonzero(periods):
                change[axis] -= periods[axis] * np.round(change[axis] / periods[axis])
            ticks = clock + new + n_starts[i]
            yield Piece(points[:, i + 1] - share * change, track[i + 1], ticks.astype(float))
        held = points[:, -1:], track[-1:], time[-1:]
        origin, n_steps, clock = origins[-1], reached[-1], clock + due[-1] + n_starts[-1]
