"""Turns the columns of a pandas DataFrame or Series into NumPy arrays, without importing pandas."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def is_frame(source: object) -> bool:
    """Return whether ``source`` is a pandas DataFrame or Series."""
    return hasattr(source, "iloc") and hasattr(source, "index")


def columns_of(frame: Any) -> dict[str, NDArray[Any]]:
    """Return the columns of a DataFrame by name, or the values of a Series under the name "".

    A repeated name gets a suffix, as in ``x.1``, just as when pandas reads a CSV file.
    """
    if frame.ndim == 1:
        return {"": values_of(frame)}
    columns: dict[str, NDArray[Any]] = {}
    for name, column in frame.items():
        columns[_unique_name(str(name), columns)] = values_of(column)
    return columns


def levels_of(frame: Any, taken: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """Return the levels of a frame's index as columns, under the names that ``reset_index`` gives.

    An index of plain row numbers is left out, and so is a level whose name is already ``taken``.
    """
    index = frame.index
    if type(index).__name__ == "RangeIndex" and index.name is None:
        return {}
    levels = {}
    for level, name in enumerate(index.names):
        nameless = "index" if index.nlevels == 1 else f"level_{level}"
        if (key := nameless if name is None else str(name)) not in taken:
            levels[key] = values_of(index.get_level_values(level))
    return levels


def index_notice(label: str, levels: dict[str, NDArray[Any]]) -> list[str]:
    """Return a list with one warning if ignoring a frame's index may join unrelated rows, else [].

    The warning is for an index of unevenly spaced times, and for an index of several ``levels``,
    which are probably a track and a time.
    """
    match list(levels.items()):
        case []:
            return []
        case [(name, times)]:
            are_times = times.dtype.kind in "mM" and len(times) > 1
            if not are_times or ((steps := np.diff(times)) == abs(steps[0])).all():
                return []
            advice = f"its times are uneven, so you may want time={name!r}"
        case [(first, _), *_, (last, _)]:
            advice = f"you may want track={first!r}, time={last!r}"
    return [f"The index of {label} is not used, so each row is one step after the last; {advice}."]


def _unique_name(name: str, taken: dict[str, NDArray[Any]]) -> str:
    """Return the first of ``name``, ``name.1``, ``name.2`` and so on that is not ``taken``."""
    spellings = (f"{name}.{copy}" if copy else name for copy in range(len(taken) + 1))
    return next(spelling for spelling in spellings if spelling not in taken)


def values_of(column: Any) -> NDArray[Any]:
    """Return a pandas Series or Index as an array, with missing values masked, NaN, NaT or None."""
    dtype, array = column.dtype, column.array
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return np.asarray(column)
    is_missing = np.asarray(column.isna())
    if dtype.name == "category" and len(dtype.categories):
        return np.ma.array(values_of(dtype.categories)[array.codes], mask=is_missing)
    if dtype.name.startswith("period"):
        return np.asarray(array.to_timestamp())
    if dtype.kind in "mM":  # Times with a time zone come out in UTC.
        unit = getattr(dtype, "unit", None) or getattr(dtype.pyarrow_dtype, "unit", "s")
        kind = np.dtype(f"{dtype.kind}8[{unit}]")
        return np.asarray(column.to_numpy(kind, na_value=kind.type("NaT")))
    if dtype.kind in "biuf" and hasattr(dtype, "numpy_dtype"):
        return np.ma.array(column.to_numpy(dtype.numpy_dtype, na_value=0), mask=is_missing)
    return np.where(is_missing, None, np.asarray(column, object))  # type: ignore[call-overload,no-any-return]
