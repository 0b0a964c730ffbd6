"""What every analysis returns. The store records any such result by the names of its fields."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ulamgraph.arrays import Floats
from ulamgraph.errors import InputError
from ulamgraph.network import ImplicitNetwork, Network
from ulamgraph.partitions.base import Box
from ulamgraph.phrasing import either

#: A structured array: ``rows["count"]`` is a column, and ``pandas.DataFrame(rows)`` works.
Rows = NDArray[Any]
#: What a value for each cell means. That decides its colours, and how cells that share a pixel
#: combine: a density is summed, a label takes the commonest, and the rest are averaged.
Kind = Literal["density", "log density", "value", "whole", "signed", "label"]
#: Errors from values, a row of them for each variant, and whether they may change sign.
Measure = Callable[[Floats, Floats, bool], Floats]
#: How every note about sampling errors begins.
ERROR_NOTE = "Error bars: "
#: How the note begins that other orbits have other Lyapunov exponents.
STARTS_NOTE = "The exponents depend on the start: "


def long_table(estimates: tuple[str, ...] = (), signed: tuple[str, ...] = ()) -> Any:
    """Marks a field of ``Rows``, recorded in the table ``<result's table>_<field>``.

    The catalog gives the rows back in the order of their first column.

    Args:
        estimates: In an ``Estimated`` result, the columns that get a ``NAME_error``.
        signed: Those of them that may pass through 0, and so may have an error above their size.
    """
    return field(repr=False, metadata={"kind": "rows", "estimates": estimates, "signed": signed})


def error_of(name: str) -> Any:
    """Marks the field of an ``Estimated`` result that holds the error of the field ``name``."""
    return field(default=None, metadata={"error_of": name})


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
    #: The standard error of each value, if they were asked for.
    errors: np.ndarray | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """Plain fields are the columns of ``table``. ``notes`` are caveats, as sentences."""

    table: ClassVar[str]
    engine: str
    notes: tuple[str, ...] = field(default=(), metadata={"kind": "notes"})

    def _cell_map(self) -> CellMap | None:
        """A result with a value for each cell defines this, and ``plot`` then draws it."""
        return None

    def _cell_maps(self) -> dict[str, CellMap]:
        """The layers that a page draws. A result with several overrides this, and names them."""
        cell_map = self._cell_map()
        return {"": cell_map} if cell_map else {}


@dataclass(frozen=True, eq=False, kw_only=True)
class Estimated(Result):
    """A result that can have sampling errors. Its analysis takes ``errors``, and ignores it.

    ``error_of`` and ``long_table`` declare its estimates, and the errors are then filled in.
    """

    #: How many groups the errors come from: 0 for an exact network, None if none were asked for.
    error_groups: int | None = None

    def _variant_options(self) -> dict[str, object]:
        """Options in which the analysis of a variant should differ from this one."""
        return {}

    def _aligned(self, variants: Sequence[Self]) -> Sequence[Self]:
        """The answers for variants of the network, with rows that mean what this one's do."""
        return variants

    def _reviewed(self, variants: Sequence[Self], measure: Measure) -> Self:
        """With its errors widened or withheld where plain scatter would mislead, and notes."""
        return self


class ErrorHooks(NamedTuple):
    """The three points at which an ``Estimated`` result steers the computation of its errors."""

    variant_options: dict[str, object]
    align: Callable[[Sequence[Any]], Sequence[Any]]
    review: Callable[[Sequence[Any], Measure], Any]


def error_hooks(result: Estimated) -> ErrorHooks:
    """Return the hooks of ``result``, which are no part of its public interface."""
    return ErrorHooks(result._variant_options(), result._aligned, result._reviewed)


def cell_maps(result: object) -> dict[str, CellMap]:
    """Return each map of values over the cells that ``result`` has, by name; a lone one's is ""."""
    return result._cell_maps() if isinstance(result, Result) else {}


def has_cell_maps(kind: type[Result]) -> bool:
    """Return whether results of this kind can have a value for each cell."""
    return kind._cell_map is not Result._cell_map or kind._cell_maps is not Result._cell_maps


def error_fields(result: Result | type[Result]) -> dict[str, str]:
    """For each plain field that is an error, the field whose error it is."""
    return {f.name: f.metadata["error_of"] for f in fields(result) if "error_of" in f.metadata}


def error_columns(result: Result | type[Result]) -> set[str]:
    """The plain fields that are filled only when errors are asked for."""
    return {*error_fields(result), "error_groups"}


def estimates_in(result: Result | type[Result], table: str) -> tuple[str, ...]:
    return next(f.metadata["estimates"] for f in fields(result) if f.name == table)


def errors_in(rows: Rows, column: str) -> np.ndarray | None:
    return rows[f"{column}_error"] if f"{column}_error" in (rows.dtype.names or ()) else None


def field_names(result: Result | type[Result], kind: str | None = None) -> list[str]:
    """The names of the plain fields, or of those of one kind; ``engine`` comes last."""
    names = [f.name for f in fields(result) if f.metadata.get("kind") == kind]
    return sorted(names, key=lambda name: (name == "engine", name == "error_groups"))


def summary(result: Result) -> dict[str, object]:
    """Its plain fields; the errors among them only if they were asked for."""
    unasked = error_columns(result) if getattr(result, "error_groups", None) is None else ()
    return {name: getattr(result, name) for name in field_names(result) if name not in unasked}


def make_rows(**columns: ArrayLike) -> Rows:
    arrays = {name: np.asarray(column) for name, column in columns.items()}
    rows = np.empty(len(next(iter(arrays.values()))), [(n, a.dtype) for n, a in arrays.items()])
    for name, array in arrays.items():
        rows[name] = array
    rows.flags.writeable = False
    return rows


def point_text(point: ArrayLike) -> str:
    """A cell's name stays as it is."""
    if isinstance(point, str):
        return point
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
