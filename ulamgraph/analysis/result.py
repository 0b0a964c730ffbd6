"""What every analysis returns. The store records any such result by the names of its fields."""

from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ulamgraph.errors import InputError
from ulamgraph.network import ImplicitNetwork, Network
from ulamgraph.partitions.base import Box
from ulamgraph.phrasing import either

#: A structured array: ``rows["count"]`` is a column, and ``pandas.DataFrame(rows)`` works.
Rows = NDArray[Any]
#: What a value for each cell means. That decides its colours, and how cells that share a pixel
#: combine: a density is summed, a label takes the commonest, and the rest are averaged.
Kind = Literal["density", "log density", "value", "whole", "signed", "label"]


def long_table() -> Any:
    """Marks a field of ``Rows``, recorded in the table ``<result's table>_<field>``.

    The catalog gives the rows back in the order of their first column.
    """
    return field(repr=False, metadata={"kind": "rows"})


def unrecorded() -> Any:
    """Marks a bulky field, which is None in a result that comes from the catalog."""
    return field(default=None, repr=False, metadata={"kind": "unrecorded"})


@dataclass(frozen=True, eq=False)
class CellMap:
    """How to draw a value for each node over phase space."""

    values: np.ndarray
    label: str
    kind: Kind = "value"
    #: What the legend calls the nodes whose value is not finite.
    blank: str = "left out"
    title: str = ""


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Plain fields are the columns of ``table``. ``notes`` are caveats, as sentences."""

    table: ClassVar[str]
    engine: str
    notes: tuple[str, ...] = field(default=(), metadata={"kind": "notes"})

    def _cell_map(self) -> CellMap | None:
        """A result with a value for each cell defines this, and ``plot`` then draws it."""
        return None


def field_names(result: Result | type[Result], kind: str | None = None) -> list[str]:
    """The names of the plain fields, or of those of one kind; ``engine`` comes last."""
    names = [f.name for f in fields(result) if f.metadata.get("kind") == kind]
    return sorted(names, key=lambda name: name == "engine")


def summary(result: Result) -> dict[str, object]:
    return {name: getattr(result, name) for name in field_names(result)}


def make_rows(**columns: ArrayLike) -> Rows:
    arrays = {name: np.asarray(column) for name, column in columns.items()}
    rows = np.empty(len(next(iter(arrays.values()))), [(n, a.dtype) for n, a in arrays.items()])
    for name, array in arrays.items():
        rows[name] = array
    rows.flags.writeable = False
    return rows


def point_text(point: ArrayLike) -> str:
    return ",".join(f"{value:.10g}" for value in np.ravel(point))


def box_text(box: Box) -> str:
    return ",".join(f"{low:.10g}:{high:.10g}" for low, high in box)


def require_stored(network: object, name: str) -> None:
    if isinstance(network, ImplicitNetwork):
        raise InputError(
            f"{name} needs the links in memory, and this run is implicit; "
            f"ingest it without {either('implicit=True', '--implicit')}, at a smaller M."
        )
    if not isinstance(network, Network):
        raise TypeError(f"{name} takes a Network; for a run, call run.analyse(function, ...).")
