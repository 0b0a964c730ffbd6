"""The finest halving of a network that fits in a page."""

from dataclasses import dataclass

import numpy as np

from ulamgraph.arrays import Integers
from ulamgraph.errors import InputError
from ulamgraph.network import Network
from ulamgraph.phrasing import option
from ulamgraph.store.run import Run, stored_halving

#: What a link, and a node with its usual layers, add to a page of the standard map.
_BYTES_A_LINK, _BYTES_A_NODE = 3.4, 28


@dataclass(frozen=True)
class Shown:
    """The ``network`` that is drawn for what was ``asked``, and its ``run`` if it is stored."""

    asked: Network | Run
    network: Network
    run: Run | None

    @property
    def is_halved(self) -> bool:
        return self.network.grid != self.asked.grid

    def nodes_of_asked(self) -> Integers:
        """The node of the halving that holds each node of what was asked for."""
        fine = self.asked.network if isinstance(self.asked, Run) else self.asked
        grid, cells = fine.grid, fine.cells
        while grid and grid != self.network.grid:
            grid, cells = grid.halved(), grid.parents(cells)
        return np.searchsorted(self.network.cells, cells)

    @property
    def notes(self) -> list[str]:
        if not (self.is_halved and self.asked.grid and self.network.grid):
            return []
        return [
            f"At {self.asked.grid.shape_text} cells this network has {self.asked.n_links:,} "
            "links, which is too large for a page. This is its finest halving that fits, at "
            f"{self.network.grid.shape_text} cells, and the distances are those of the halving."
        ]


def fitted(asked: Network | Run, max_mb: float) -> Shown:
    level = asked
    while (size := (_BYTES_A_LINK * level.n_links + _BYTES_A_NODE * level.n_nodes) / 1e6) > max_mb:
        if (coarser := _halved(level)) is None:
            cells = f" at {level.grid.shape_text} cells" if level.grid else ""
            raise InputError(
                f"This network needs a page of about {size:.3g} MB{cells}, and cannot be halved; "
                f"build it with fewer cells, or raise {option('max_mb')} from {max_mb:g}."
            )
        level = coarser
    if isinstance(level, Run):
        return Shown(asked, level.network, level)
    return Shown(asked, level, None)


def _halved(level: Network | Run) -> Network | Run | None:
    """A stored halving is taken where there is one, so that a huge file need not be read."""
    try:
        if level.grid is None or not level.grid.halved():
            return None
        if isinstance(level, Network):
            return level.coarsen()
    except InputError:
        return None
    return stored_halving(level) or _halved(level.network)
