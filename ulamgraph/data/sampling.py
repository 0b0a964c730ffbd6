"""Finds the time step of a series, and reports uneven sampling."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulamgraph.data import times
from ulamgraph.data.restarts import how_to_name_tracks
from ulamgraph.data.stream import Stream
from ulamgraph.data.times import TOLERANCE
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either, option
from ulamgraph.progress import log


class Sampling(NamedTuple):
    #: The step that was given, or else the commonest to a few digits. The spec records it.
    step: float
    #: The same in full, where it is the data's own: the mean of the steps that fit it.
    measured: float
    #: The least time between two rows of a track, but for repeats.
    shortest: float

    def step_at(self, lag: int) -> float:
        """Over a long lag, the digits that ``step`` lacks add up."""
        drifts = lag * abs(self.measured - self.step) > self.step * TOLERANCE / 10
        return self.measured if drifts else self.step


def _steps(streams: Sequence[Stream]) -> Iterator[NDArray[np.float64]]:
    """The times between successive rows of a track, a block at a time."""
    for stream in streams:
        last = np.full((2, 1), np.nan)
        for _, track, time in stream:
            assert time is not None
            places = np.array([time, np.zeros(len(time)) if track is None else track])
            steps, track_changes = np.diff(places, prepend=last)
            yield steps[track_changes == 0]
            last = places[:, -1:]


def sampling(streams: Sequence[Stream], dt: float | str | None) -> Sampling:
    tally: Counter[float] = Counter()
    for steps in _steps(streams):
        # Rounding to 24 bits merges steps that differ by floating-point noise.
        tally.update(_thinned(*np.unique(steps.astype(np.float32), return_counts=True)))
    is_date = any(stream.is_date for stream in streams)
    step, commonest = _chosen(tally, dt, is_date)
    total, n_fitting, shortest = 0.0, 0, np.inf
    for steps in _steps(streams):
        fitting = steps[abs(steps / step - 1) <= TOLERANCE]
        total, n_fitting = total + fitting.sum(), n_fitting + len(fitting)
        shortest = steps[steps > 0].min(initial=shortest)
    is_own = n_fitting and times.step_text(step, is_date) == times.step_text(commonest, is_date)
    return Sampling(step, total / n_fitting if is_own else step, shortest)


def _chosen(tally: Counter[float], dt: float | str | None, is_date: bool) -> tuple[float, float]:
    """The step to use, and the commonest."""
    total = tally.total()
    repeats = tally.pop(0.0, 0)
    if not total:
        raise InputError(
            "No track has two rows, so there is no transition; check "
            f"{either('track=', '--track')}."
        )
    if repeats > total / 10:
        raise InputError(
            f"{repeats:,} of {total:,} rows repeat the time of the row before, so their order is "
            f"ambiguous; if they are different trajectories, {how_to_name_tracks()}."
        )
    values, counts = np.array(sorted(tally.items())).T
    sums = np.concatenate([[0], np.cumsum(counts)])
    starts, ends = (np.searchsorted(values, values * (1 + sign * TOLERANCE)) for sign in (-1, 1))
    top = np.argmax(sums[ends] - sums[starts])
    near = slice(starts[top], ends[top])
    commonest = float(f"{np.average(values[near], weights=counts[near]):.7g}")
    step = commonest if dt is None else times.step_size(dt, is_date)
    longer, shorter = (
        int(counts[sign * (values / step - 1) > TOLERANCE].sum()) for sign in (1, -1)
    )
    text = times.step_text(step, is_date)
    if dt is None and longer + shorter > total / 2:
        raise InputError(
            f"The sampling is uneven: the commonest time step, {text}, fits only "
            f"{total - longer - shorter - repeats:,} of {total:,}; give the step with "
            f"{option('dt')}, or leave {either('time=', '--time')} out."
        )
    if longer or shorter or repeats:
        log.warning(
            "The sampling is uneven: of %s steps, %s are gaps, %s are shorter and "
            "%s repeat a time. "
            "Only rows %s apart with no gap between them make a step; %s sets another.",
            *(f"{n:,}" for n in (total, longer, shorter, repeats)),
            text,
            option("dt"),
        )
    return step, commonest


def _thinned(values: NDArray[np.floating], counts: NDArray[np.int64]) -> dict[float, int]:
    """Jittered clocks give a new step each time, so beyond a point they share bins of 0.1 %."""
    if len(values) > 1000:
        with np.errstate(divide="ignore"):
            values, inverse = np.unique(
                np.exp(np.log(values.astype(float)).round(3)), return_inverse=True
            )
        counts = np.bincount(inverse, counts).astype(int)
    return dict(zip(values.tolist(), counts.tolist(), strict=True))
