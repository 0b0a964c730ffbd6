"""The parameters, K and L, that have their own columns in the catalog and in printed tables."""

from ulamgraph.spec import Spec

PARAMETER_COLUMNS: dict[str, type] = {"K": float, "L": int}


def parameter_columns(spec: Spec) -> dict[str, float | None]:
    """Return the run's value for each of ``PARAMETER_COLUMNS``, or None if it lacks that parameter.

    A value is an int if its column holds ints and it is a nonzero whole number, and else a float.
    """
    values = {name: spec.params.get(name) for name in PARAMETER_COLUMNS}
    for name, kind in PARAMETER_COLUMNS.items():
        value = values[name]
        if value is not None:
            is_whole = value != 0 and value % 1 == 0 and abs(value) < 2**62
            values[name] = int(value) if kind is int and is_whole else float(value)
    return values


def typed_parameter_columns(spec: Spec) -> dict[str, float | None]:
    """Return ``parameter_columns``, with None for a value of the wrong SQL type, such as L=2.5."""
    return {
        name: value if isinstance(value, PARAMETER_COLUMNS[name]) else None
        for name, value in parameter_columns(spec).items()
    }
