"""Finds the time step of a series, and reports uneven sampling."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.data import times
from ulamgraph.data.stream import Stream
from ulamgraph.errors import InputError
from ulamgraph.progress import log

#: Two times are one step apart if they are within this share of it.
TOLERANCE = 0.05


def time_step(streams: Sequence[Stream], dt: float | str | None) -> float:
    """``dt`` as a number, or else the commonest step."""
    tally: Counter[float] = Counter()
    for stream in streams:
        last = np.full((2, 1), np.nan)
        for _, track, time in stream:
            assert time is not None
            marks = np.array([time, np.zeros(len(time)) if track is None else track])
            steps, moves = np.diff(marks, prepend=last)
            # Rounding to 24 bits merges steps that differ by floating-point noise.
            values, counts = np.unique(steps[moves == 0].astype(np.float32), return_counts=True)
            tally.update(_thinned(values, counts))
            last = marks[:, -1:]
    return _chosen(tally, dt, any(stream.is_date for stream in streams))


def _chosen(tally: Counter[float], dt: float | str | None, is_date: bool) -> float:
    total = tally.total()
    repeats = tally.pop(0.0, 0)
    if not total:
        raise InputError("No track has two rows, so there is no transition; check --track.")
    if repeats > total / 10:
        raise InputError(
            f"{repeats:,} of {total:,} rows repeat the time of the row before, so their order is "
            "ambiguous; if they are different trajectories, name the column with --track."
        )
    values, counts = np.array(sorted(tally.items())).T
    if dt is None:
        sums = np.concatenate([[0], np.cumsum(counts)])
        starts, ends = (
            np.searchsorted(values, values * (1 + sign * TOLERANCE)) for sign in (-1, 1)
        )
        top = np.argmax(sums[ends] - sums[starts])
        near = slice(starts[top], ends[top])
        step = float(f"{np.average(values[near], weights=counts[near]):.7g}")
    else:
        step = times.step_size(dt, is_date)
    longer, shorter = (
        int(counts[sign * (values / step - 1) > TOLERANCE].sum()) for sign in (1, -1)
    )
    text = times.step_text(step, is_date)
    if dt is None and longer + shorter > total / 2:
        raise InputError(
            f"The sampling is uneven: the commonest time step, {text}, fits only "
            f"{total - longer - shorter - repeats:,} of {total:,}; give the step with --dt, or "
            "leave --time out."
        )
    if longer or shorter or repeats:
        log.warning(
            "The sampling is uneven: of %s steps, %s are gaps, %s are shorter and "
            "%s repeat a time. "
            "Only rows %s apart with no gap between them make a step; --dt sets another.",
            *(f"{n:,}" for n in (total, longer, shorter, repeats)),
            text,
        )
    return step


def _thinned(values: NDArray[Any], counts: NDArray[Any]) -> dict[float, int]:
    """Jittered clocks give a new step each time, so beyond a point they share bins of 0.1 %."""
    if len(values) > 1000:
        with np.errstate(divide="ignore"):
            values, inverse = np.unique(
                np.exp(np.log(values.astype(float)).round(3)), return_inverse=True
            )
        counts = np.bincount(inverse, counts).astype(int)
    return dict(zip(values.tolist(), counts.tolist(), strict=True))
