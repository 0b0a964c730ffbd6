"""The columns of a pandas DataFrame or Series as NumPy arrays. pandas itself is never imported."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def is_frame(source: object) -> bool:
    """Whether it is a DataFrame or a Series."""
    return hasattr(source, "iloc") and hasattr(source, "index")


def columns_of(frame: Any) -> dict[str, NDArray[Any]]:
    """A name that comes again gets a suffix, as it does when pandas reads a CSV file."""
    if frame.ndim == 1:
        return {"": values_of(frame)}
    columns: dict[str, NDArray[Any]] = {}
    for name, column in frame.items():
        columns[_unused(str(name), columns)] = values_of(column)
    return columns


def levels_of(frame: Any, taken: dict[str, NDArray[Any]]) -> dict[str, NDArray[Any]]:
    """The index, under the names that ``reset_index`` gives it. Mere row numbers are left out."""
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
    """For an index that is not used, though it would part rows that now count as a step."""
    match list(levels.items()):
        case []:
            return []
        case [(name, times)]:
            is_clock = times.dtype.kind in "mM" and len(times) > 1
            if not is_clock or ((steps := np.diff(times)) == abs(steps[0])).all():
                return []
            mend = f"its times are uneven, so you may want time={name!r}"
        case [(first, _), *_, (last, _)]:
            mend = f"you may want track={first!r}, time={last!r}"
    return [f"The index of {label} is not used, and a step is a row; {mend}."]


def _unused(name: str, taken: dict[str, NDArray[Any]]) -> str:
    spellings = (f"{name}.{copy}" if copy else name for copy in range(len(taken) + 1))
    return next(spelling for spelling in spellings if spelling not in taken)


def values_of(column: Any) -> NDArray[Any]:
    """Of a Series or an Index. What pandas calls missing is masked, NaN, NaT or None."""
    dtype, array = column.dtype, column.array
    if isinstance(dtype, np.dtype) and dtype.kind != "O":
        return np.asarray(column)
    is_missing = np.asarray(column.isna())
    if dtype.name == "category" and len(dtype.categories):
        return np.ma.array(values_of(dtype.categories)[array.codes], mask=is_missing)
    if dtype.name.startswith("period"):
        return np.asarray(array.to_timestamp())
    if dtype.kind in "mM":  # With a zone, this gives UTC.
        unit = getattr(dtype, "unit", None) or getattr(dtype.pyarrow_dtype, "unit", "s")
        kind = np.dtype(f"{dtype.kind}8[{unit}]")
        return np.asarray(column.to_numpy(kind, na_value=kind.type("NaT")))
    if dtype.kind in "biuf" and hasattr(dtype, "numpy_dtype"):
        return np.ma.array(column.to_numpy(dtype.numpy_dtype, na_value=0), mask=is_missing)
    return np.where(is_missing, None, np.asarray(column, object))  # type: ignore[call-overload,no-any-return]
