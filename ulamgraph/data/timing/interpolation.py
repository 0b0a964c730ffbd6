"""Interpolates tracks that report at uneven times onto even time steps."""

from collections.abc import Iterable, Iterator

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.data.table import Piece

#: The most rows in an interpolated piece, which bounds its memory.
_ROWS = 1 << 19
#: A new point within this fraction of a step of a report is taken to coincide with the report.
#: The value is a judgement.
_ROUNDING = 1e-4


def interpolate_tracks(
    pieces: Iterable[Piece], step: float, longest_gap: float, periods: Floats
) -> Iterator[Piece]:
    """Yield the tracks interpolated linearly to times that are ``step`` apart.

    Between two reports (t0, x0) and (t1, x1) that have no missing value,

        x(t) = x1 - (x1 - x0) (t1 - t) / (t1 - t0).

    ``periods`` has shape (ndim,). On an axis whose period is not 0, x1 - x0 is taken the short way
    round.

    A stretch ends with its track, or at a gap longer than ``longest_gap``, and is sampled from its
    first report on. The output times count steps. They skip one step between stretches, so that no
    transition joins two stretches.
    """
    # Carried from piece to piece: the last report (point, track, time), the time at which its
    # stretch began, the steps taken in that stretch, and the next output time.
    last = np.zeros((len(periods), 1)), np.zeros(1, np.int64), np.full(1, -np.inf)
    origin, n_steps, next_tick = 0.0, 0, 0
    for piece in pieces:
        assert piece.time is not None
        is_complete = np.isfinite(piece.points).all(axis=0)
        if not is_complete.any():
            continue
        reports = piece.points, piece.track_numbers(), piece.time
        points, track, time = (
            np.concatenate([before, new[..., is_complete]], axis=-1)
            for before, new in zip(last, reports, strict=True)
        )
        is_start = (np.diff(track) != 0) | (np.diff(time) > longest_gap)
        n_starts = np.cumsum(is_start)
        origins = np.append(origin, time[1:][is_start])[n_starts]
        step_numbers = np.floor((time[1:] - origins) / step + _ROUNDING).astype(np.int64)
        # How many new points lie at or before each report.
        n_due = np.cumsum(np.where(is_start, 1, np.diff(step_numbers, prepend=n_steps)))
        for first in range(0, n_due[-1], _ROWS):
            new = np.arange(first, min(first + _ROWS, n_due[-1]))
            i = np.searchsorted(n_due, new, "right")  # Each lies between the reports i and i + 1.
            when = origins[i] + step * (step_numbers[i] - (n_due[i] - 1 - new))
            time_left = time[i + 1] - when
            is_between = time_left > _ROUNDING * step
            share = np.divide(time_left, time[i + 1] - time[i], np.zeros(len(i)), where=is_between)
            change = points[:, i + 1] - points[:, i]
            for axis in np.flatnonzero(periods):
                change[axis] -= periods[axis] * np.round(change[axis] / periods[axis])
            ticks = next_tick + new + n_starts[i]
            yield Piece(points[:, i + 1] - share * change, track[i + 1], ticks.astype(float))
        last = points[:, -1:], track[-1:], time[-1:]
        origin, n_steps = origins[-1], step_numbers[-1]
        next_tick = next_tick + n_due[-1] + n_starts[-1]
