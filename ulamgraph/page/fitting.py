"""Finds the finest halving of a network that fits within a page's size limit."""

from dataclasses import dataclass

import numpy as np

from ulamgraph.arrays import Integers
from ulamgraph.errors import InputError
from ulamgraph.network import Network
from ulamgraph.phrasing import option
from ulamgraph.store.run import Run, stored_halving

#: About how many bytes each link adds to a page of the standard map.
_LINK_BYTES = 3.4
#: About how many bytes each node adds to such a page, with the default layers.
_NODE_BYTES = 28


@dataclass(frozen=True)
class Shown:
    """Holds the network that a page draws, and the possibly finer one that was asked for."""

    #: The network or run that the user passed to ``view``.
    asked: Network | Run
    #: The network on the page: that of ``asked``, or a halving of it.
    network: Network
    #: The stored run of ``network``, if there is one.
    run: Run | None

    @property
    def is_halved(self) -> bool:
        return self.network.grid != self.asked.grid

    def nodes_of_asked(self) -> Integers:
        """Return, for each node of the network asked for, the drawn node that contains it."""
        fine = self.asked.network if isinstance(self.asked, Run) else self.asked
        grid, cells = fine.grid, fine.cells
        while grid and grid != self.network.grid:
            grid, cells = grid.halved(), grid.parents(cells)
        return np.searchsorted(self.network.cells, cells)

    @property
    def notes(self) -> list[str]:
        """Return the note that the page shows a halving, or no note if it does not."""
        if not (self.is_halved and self.asked.grid and self.network.grid):
            return []
        return [
            f"At {self.asked.grid.shape_text} cells this network has {self.asked.n_links:,} "
            "links, which is too large for a page. This is its finest halving that fits, at "
            f"{self.network.grid.shape_text} cells, and the distances are those of the halving."
        ]


def fit_to_page(asked: Network | Run, max_mb: float) -> Shown:
    """Halve a network as often as needed for its page to take at most about ``max_mb`` MB."""
    level = asked
    while (size := (_LINK_BYTES * level.n_links + _NODE_BYTES * level.n_nodes) / 1e6) > max_mb:
        if (coarser := _halve(level)) is None:
            cells = f" at {level.grid.shape_text} cells" if level.grid else ""
            raise InputError(
                f"This network needs a page of about {size:.3g} MB{cells}, and cannot be halved; "
                f"build it with fewer cells, or raise {option('max_mb')} from {max_mb:g}."
            )
        level = coarser
    if isinstance(level, Run):
        return Shown(asked, level.network, level)
    return Shown(asked, level, None)


def _halve(level: Network | Run) -> Network | Run | None:
    """Return the network with half as many cells along each axis, or None if it cannot be halved.

    A stored halving is preferred, so that a huge file need not be read.
    """
    try:
        if level.grid is None or not level.grid.halved():
            return None
        if isinstance(level, Network):
            return level.coarsen()
    except InputError:
        return None
    return stored_halving(level) or _halve(level.network)
