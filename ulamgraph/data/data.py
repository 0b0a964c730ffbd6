"""Defines ``Data``, the public class with which a user describes their files or arrays."""

from collections.abc import Sequence

from ulamgraph.data.source import Columns, DataSource


class Data:
    """Time series, start and end pairs, or integer states, in files or in memory.

    Args:
        source: A path; an array with a row for each point, or shaped (tracks, time) or
            (tracks, time, axes); a dict or DataFrame of columns; an xarray Dataset or DataArray;
            or a list of those. No transition goes from one to the next.
        columns: The axes, by name or number from 0. By default, all the other columns.
        track: The columns that say which trajectory a row belongs to.
        time: The column that orders rows, as numbers or dates; or year, month, day and so on.
        lag: How many rows, or time steps, one transition spans.
        dt: The time step, such as ``0.5`` or ``"6h"``. By default, the commonest.
        pairs: Each row is a transition: the start's columns, and then the end's.
        labels: The values are states: words, or cells' numbers with -1 for unassigned.
        fill: A value that stands for a missing one, such as ``-999``; or several.
        sheet: The sheet of a spreadsheet, by name or number.
        interpolate: Put each track on even steps of ``dt``, but never across a long gap.
        max_gap: The longest gap that is bridged, in the form of ``dt``. By default 3 times
            ``dt``, or 3 times the median time between reports if that is longer.

    Where a file marks its own axes, tracks or times, those are the defaults.
    Each use reads the files and arrays as they then stand.

    Example:
        >>> data = ug.Data({"x": [0.1, 0.9, 0.2, 0.8], "t": [0, 1, 2, 3]}, time="t")
        >>> data
        <Data an array: columns=['x'], time=['t'], lag=1>
        >>> ug.build(data, M=2).links.toarray().tolist()
        [[0, 2], [1, 0]]
    """

    def __init__(
        self,
        source: object,
        *,
        columns: Columns | None = None,
        track: Columns | None = None,
        time: Columns | None = None,
        lag: int = 1,
        dt: float | str | None = None,
        pairs: bool = False,
        labels: bool = False,
        fill: float | Sequence[float] | None = None,
        sheet: str | int | None = None,
        interpolate: bool = False,
        max_gap: float | str | None = None,
    ) -> None:
        self._source = DataSource(
            source, columns, track, time, lag, dt, pairs, labels, fill, sheet, interpolate, max_gap
        )

    def __repr__(self) -> str:
        return repr(self._source)


def data_source(data: object) -> DataSource:
    """Return the ``DataSource`` behind a ``Data``, or behind anything that ``Data`` takes."""
    if isinstance(data, DataSource):
        return data
    return data._source if isinstance(data, Data) else DataSource(data)
