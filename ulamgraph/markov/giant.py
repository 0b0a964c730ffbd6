"""Finds the giant strongly connected component of a small world, by sweeping through its nodes.

SciPy's depth-first search misses the cache at every link. A sweep reads the links in order, and a
small world needs only a few sweeps. At K = 7 and M = 3200 this is about six times as fast.
"""

import numpy as np
from scipy import sparse

from ulamgraph.arrays import Mask
from ulamgraph.compiler.cache import kernel

#: A network that needs more sweeps than this is left to SciPy. The value is a judgement.
_MOST_SWEEPS = 40


@kernel(nogil=True)
def _sweep_forward(
    indptr: np.ndarray, indices: np.ndarray, is_reached: np.ndarray, is_done: np.ndarray
) -> bool:
    """Mark the targets of each reached node that is not done; return whether there was one."""
    has_grown = False
    for node in range(len(is_reached)):
        if is_reached[node] and not is_done[node]:
            is_done[node] = has_grown = True
            for link in range(indptr[node], indptr[node + 1]):
                is_reached[indices[link]] = True
    return has_grown


@kernel(nogil=True)
def _sweep_backward(indptr: np.ndarray, indices: np.ndarray, leads_there: np.ndarray) -> bool:
    """Mark each node that links to a marked one; return whether any was new."""
    has_grown = False
    for node in range(len(leads_there)):
        for link in range(indptr[node], indptr[node + 1]):
            if leads_there[node]:
                break
            if leads_there[indices[link]]:
                leads_there[node] = has_grown = True
    return has_grown


def giant_component(links: sparse.csr_array) -> Mask | None:
    """Return a mask of the component of the node with most links, or None if that is slow.

    The component is the nodes that can both be reached from that node, and reach it.
    """
    is_reached, is_done, leads_there = np.zeros((3, links.shape[0]), bool)
    hub = np.diff(links.indptr).argmax()
    is_reached[hub] = leads_there[hub] = True
    for sweep, masks in (_sweep_forward, (is_reached, is_done)), (_sweep_backward, (leads_there,)):
        if all(sweep(links.indptr, links.indices, *masks) for _ in range(_MOST_SWEEPS)):
            return None
    return is_reached & leads_there
