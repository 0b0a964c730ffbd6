"""The parameters that have columns of their own, whichever system they belong to."""

from ulamgraph.spec import Spec

PARAMETER_COLUMNS: dict[str, type] = {"K": float, "L": int}


def parameter_columns(spec: Spec) -> dict[str, float | None]:
    """Each in its column's type where that can hold it, and None where the run has no such."""
    values = {name: spec.params.get(name) for name in PARAMETER_COLUMNS}
    for name, kind in PARAMETER_COLUMNS.items():
        value = values[name]
        if value is not None:
            is_whole = value != 0 and value % 1 == 0 and abs(value) < 2**62
            values[name] = int(value) if kind is int and is_whole else float(value)
    return values


def typed_parameter_columns(spec: Spec) -> dict[str, float | None]:
    """For the catalog, which leaves out a value that its column cannot hold."""
    return {
        name: value if isinstance(value, PARAMETER_COLUMNS[name]) else None
        for name, value in parameter_columns(spec).items()
    }
