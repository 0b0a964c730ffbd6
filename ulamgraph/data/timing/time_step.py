"""Finds the time step of a series, and reports uneven sampling."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Floats, Integers
from ulamgraph.data.stream import Stream
from ulamgraph.data.timing import times
from ulamgraph.data.timing.restarts import how_to_name_tracks
from ulamgraph.data.timing.times import TOLERANCE
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either, option
from ulamgraph.progress import log

#: A gap is long beyond so many steps, or usual times between reports if those are longer.
_GAP = 3


class Sampling(NamedTuple):
    #: The step that was given, or else the commonest to a few digits. The spec records it.
    step: float
    #: The same in full, where it is the data's own: the mean of the steps that fit it.
    measured: float
    #: The least time between two rows of a track, but for repeats.
    shortest: float
    #: The longest time between two points that is bridged, where tracks are interpolated.
    longest_gap: float | None = None

    def step_at(self, lag: int) -> float:
        """Over a long lag, the digits that ``step`` lacks add up."""
        drifts = lag * abs(self.measured - self.step) > self.step * TOLERANCE / 10
        return self.measured if drifts else self.step


def how_to_interpolate() -> str:
    return either("interpolate=True", "--interpolate")


def _steps(streams: Sequence[Stream], only_complete: bool = False) -> Iterator[Floats]:
    """The times between successive rows of a track, a block at a time."""
    for stream in streams:
        last = np.full((2, 1), np.nan)
        for piece in stream:
            if only_complete:
                piece = piece.part(np.isfinite(piece.points).all(axis=0))
            _, track, time = piece
            assert time is not None
            if not len(time):
                continue
            places = np.array([time, np.zeros(len(time)) if track is None else track])
            steps, track_changes = np.diff(places, prepend=last)
            yield steps[track_changes == 0]
            last = places[:, -1:]


def _tally(streams: Sequence[Stream], only_complete: bool = False) -> tuple[Counter[float], bool]:
    """How often each step occurs, and whether the times are dates."""
    tally: Counter[float] = Counter()
    for steps in _steps(streams, only_complete):
        # Rounding to 24 bits merges steps that differ by floating-point noise.
        tally.update(_thinned(*np.unique(steps.astype(np.float32), return_counts=True)))
    return tally, any(stream.is_date for stream in streams)


def resampling(
    streams: Sequence[Stream], dt: float | str | None, max_gap: float | str | None
) -> Sampling:
    """The step to interpolate to, and the longest gap to bridge."""
    tally, is_date = _tally(streams)
    # A glider logs a row every few seconds, and has a position only when it surfaces.
    if 0 < (between_fixes := _tally(streams, only_complete=True)[0]).total() < tally.total() / 2:
        tally = between_fixes
    # As the spec records it, so that a run is counted again on the very same times.
    text = times.step_text(_chosen(tally, dt, is_date, will_interpolate=True)[0], is_date)
    step = times.step_size(text, is_date)
    values, counts = np.array(sorted(tally.items())).T
    median = values[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
    median = float(np.exp(np.log(median).round(3)))  # The same however the steps were binned.
    gap = _GAP * max(step, median) if max_gap is None else times.step_size(max_gap, is_date, "gap")
    longest = gap * (1 + (TOLERANCE if max_gap is None else 1e-6))
    log.info(
        "Tracks are interpolated to steps of %s, but not across the %s gap(s) of over %s; %s sets "
        "another.",
        text,
        f"{int(counts[values > longest].sum()):,}",
        _roughly(gap, is_date),
        option("max_gap"),
    )
    if step < median / 2:
        log.warning(
            "The step is shorter than the %s between reports, so most points lie on straight "
            "lines and were never observed.",
            _roughly(median, is_date),
        )
    return Sampling(step, step, step, longest)


def _roughly(span: float, is_date: bool) -> str:
    for unit, seconds in (("d", 86400), ("h", 3600), ("min", 60)) if is_date else ():
        if span >= 1.99 * seconds:
            return f"{span / seconds:.3g}{unit}"
    return f"{span:.3g}{'s' * is_date}"


def sampling(streams: Sequence[Stream], dt: float | str | None, labels: bool) -> Sampling:
    tally, is_date = _tally(streams)
    step, commonest = _chosen(tally, dt, is_date, can_interpolate=not labels)
    total, n_fitting, shortest = 0.0, 0, np.inf
    for steps in _steps(streams):
        fitting = steps[abs(steps / step - 1) <= TOLERANCE]
        total, n_fitting = total + fitting.sum(), n_fitting + len(fitting)
        shortest = steps[steps > 0].min(initial=shortest)
    is_own = n_fitting and times.step_text(step, is_date) == times.step_text(commonest, is_date)
    return Sampling(step, total / n_fitting if is_own else step, shortest)


def _chosen(
    tally: Counter[float],
    dt: float | str | None,
    is_date: bool,
    can_interpolate: bool = False,
    will_interpolate: bool = False,
) -> tuple[float, float]:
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
        mend = option("dt")
        if can_interpolate:
            mend += f", and {how_to_interpolate()} to put the tracks on it"
        elif not will_interpolate:
            mend += f", or leave {either('time=', '--time')} out"
        raise InputError(
            f"The sampling is uneven: the commonest time step, {text}, fits only "
            f"{total - longer - shorter - repeats:,} of {total:,}; give the step with "
            f"{mend}."
        )
    if (longer or shorter or repeats) and not will_interpolate:
        log.warning(
            "The sampling is uneven: of %s steps, %s are gaps, %s are shorter and "
            "%s repeat a time. "
            "Only rows %s apart with no gap between them make a step; %s sets another.",
            *(f"{n:,}" for n in (total, longer, shorter, repeats)),
            text,
            option("dt"),
        )
    return step, commonest


def _thinned(values: NDArray[np.floating], counts: Integers) -> dict[float, int]:
    """Jittered clocks give a new step each time, so beyond a point they share bins of 0.1 %."""
    if len(values) > 1000:
        with np.errstate(divide="ignore"):
            values, inverse = np.unique(
                np.exp(np.log(values.astype(float)).round(3)), return_inverse=True
            )
        counts = np.bincount(inverse, counts).astype(int)
    return dict(zip(values.tolist(), counts.tolist(), strict=True))
