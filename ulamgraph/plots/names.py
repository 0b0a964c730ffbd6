"""Writes the names of cells on a figure."""

from matplotlib.axes import Axes

from ulamgraph.arrays import Integers
from ulamgraph.partitions.base import Partition
from ulamgraph.plots.style import plain, whole_ticks

#: Cells are labelled only if there are at most this many, since more would hide them. A judgement.
MOST_NAMES = 40
#: A longer name is cut short on a cell, and under an axis. Both are judgements.
_LONGEST_NAME, _LONGEST_TICK = 30, 20
#: About this many characters fit side by side under one panel.
_CHARACTERS_ACROSS = 48


def name_label(name: str, longest: int = _LONGEST_NAME) -> str:
    """Return a cell's name as text for Matplotlib, cut short if it is long."""
    return plain(name if len(name) <= longest else name[: longest - 1] + "…")


def label_cell_axis(axes: Axes, partition: Partition | None, cells: Integers) -> None:
    """Label the x axis, along which ``cells`` are drawn. A few named states become its ticks."""
    axes.set_xlabel(plain(partition.names[0]) if partition else "vertex")
    if partition is None or partition.has_positions:
        return
    names = partition.cell_names(cells) if len(cells) <= MOST_NAMES else None
    if names is None:
        whole_ticks(axes.xaxis)
        return
    labels = [
        name_label(name or str(cell), _LONGEST_TICK)
        for name, cell in zip(names, cells, strict=True)
    ]
    is_crowded = len(labels) * (max(map(len, labels)) + 1) > _CHARACTERS_ACROSS
    axes.set_xticks(cells, labels, fontsize="small")
    if is_crowded:
        for tick in axes.get_xticklabels():
            tick.set(rotation=45 if len(labels) <= 12 else 90, ha="right", rotation_mode="anchor")
            tick.set_verticalalignment("center")
    axes.set_xlabel("state")
