"""Gives a run of data a new id only where a corrected rule of counting changes its counts."""

from collections import Counter, deque
from dataclasses import replace

import numpy as np

from ulamgraph.data.longitudes import TURN, shift_longitudes, was_plain_number
from ulamgraph.data.source import DataSource
from ulamgraph.data.table import PADDING
from ulamgraph.data.timing.precision import TOLERANCE
from ulamgraph.data.timing.repeats import without_repeats
from ulamgraph.estimators.data.transitions import (
    TransitionCounter,
    counted_rows,
    longitudes_to_shift,
)
from ulamgraph.network import Network
from ulamgraph.partitions.base import Partition
from ulamgraph.spec import Spec


def spec_with_content(spec: Spec, data: DataSource) -> Spec:
    """Return ``spec`` with the data's content hash and revision, which need a pass over it."""
    assert spec.grid is not None
    return replace(spec, content=data.content, revision=_revision(data, spec.grid))


def _revision(data: DataSource, partition: Partition) -> int | None:
    """Return the latest revision of the counting rules that changes this data's counts, or None.

    The revision is part of the run id, so data whose counts are the same under all rules keeps its
    id. Revision 1 takes the earliest row within a tenth of a step, with the step as the spec rounds
    it. Revision 2 takes the nearest row, with ``Sampling.step_at``. Revision 3 also shifts
    longitudes by whole turns into the bounds. Revision 4 knows more names of longitudes, and passes
    over a missing value that shares its time with a point.
    """
    if _interpolates_a_new_longitude(data) or _padding_changes_counts(data, partition):
        return 4
    if any(
        _shifts_point_into_bounds(data, partition, axis)
        for axis in longitudes_to_shift(data, partition)
    ):
        return 3
    if (sampling := data.sampling) is None or data.interpolate:
        return None
    step = sampling.step_at(data.lag)
    if step == sampling.step and sampling.shortest > 5 * TOLERANCE * step:
        return None  # No two rows are close enough for the nearest and the earliest to differ.
    first = TransitionCounter(data, partition, as_first_revision=True).network(data.streams)
    return None if _has_same_counts(data, partition, first) else 2


def _has_same_counts(data: DataSource, partition: Partition, earlier: Network) -> bool:
    """Return whether today's rules give the counts of ``earlier``."""
    inputs = (counted_rows(data, stream, partition) for stream in data.streams)
    now = TransitionCounter(data, partition).network(inputs)
    return np.array_equal(now.visits, earlier.visits) and not (now.links != earlier.links).nnz


def _interpolates_a_new_longitude(data: DataSource) -> bool:
    """Return whether interpolation may cross the date line on an axis that was a plain number."""
    return data.interpolate and any(
        was_plain_number(data.streams[0], axis) and np.ptp(data.extent[:, axis]) > TURN / 2
        for axis in np.flatnonzero(data.longitudes)
    )


def _padding_changes_counts(data: DataSource, partition: Partition) -> bool:
    """Return whether padding, if it were kept as missing values, would break a track."""
    dropped = Counter[str]()
    for stream in data.streams if data.is_timed and not data.interpolate else ():
        deque(without_repeats(stream, dropped), maxlen=0)
    if not dropped[PADDING]:
        return False
    with_padding = TransitionCounter(data, partition).network(data.streams)
    return not _has_same_counts(data, partition, with_padding)


def _shifts_point_into_bounds(data: DataSource, partition: Partition, axis: int) -> bool:
    """Return whether shifting a longitude axis by whole turns brings any value into its bounds."""
    low, high = span = partition.bounds[axis]
    if high - TURN < data.extent[0, axis] and data.extent[1, axis] < low + TURN:
        return False
    for piece in (piece for stream in data.streams for piece in stream):
        written = piece.points[axis :: partition.ndim]
        moved = shift_longitudes(written, span)
        if ((moved != written) & (moved >= low) & (moved <= high)).any():
            return True
    return False
