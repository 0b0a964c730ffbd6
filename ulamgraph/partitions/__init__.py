"""Partitions divide phase space into cells. To add a kind, write its file and extend ``KINDS``."""

from collections.abc import Callable, Mapping

from ulamgraph.partitions.base import Partition
from ulamgraph.partitions.grid import Grid
from ulamgraph.partitions.labels import Labels
from ulamgraph.partitions.outside import WithOutside
from ulamgraph.partitions.polygons import Polygons
from ulamgraph.partitions.voronoi import Voronoi

#: Maps the ``"kind"`` in a partition's record to a function that takes the record's other fields.
KINDS: dict[object, Callable[..., Partition]] = {
    "grid": Grid,
    "labels": Labels,
    "voronoi": Voronoi,
    "polygons": Polygons,
    "outside": lambda cells: WithOutside(from_dict(cells, False)),
}


def from_dict(record: Mapping[str, object], may_be_labels: bool) -> Partition:
    """Rebuild a partition from its ``to_dict`` record. A faulty one raises TypeError or ValueError.

    Grids and unnamed labels record no kind, because adding one would change released run ids. A
    grid's record can equal that of labels, so the caller says whether the spec allows labels.
    """
    fields = dict(record)
    if (kind := fields.pop("kind", "grid")) not in KINDS:
        raise ValueError(f"its cells are of the unknown kind {kind!r}")
    partition = KINDS[kind](**fields)
    if may_be_labels and (labels := Labels(partition.n_cells)).to_dict() == partition.to_dict():
        return labels
    return partition
