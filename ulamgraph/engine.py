"""The one module that imports graph-tool, and the choice between it and SciPy."""

import importlib
import io
import warnings
from contextlib import redirect_stderr
from functools import cache
from types import ModuleType
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Floats, Integers
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either
from ulamgraph.progress import log

if TYPE_CHECKING:
    from scipy.sparse import csr_array

GRAPH_TOOL, SCIPY = "graph-tool", "scipy"
HOW_TO_GET = (
    "get it with `apt install python3-graph-tool`, conda-forge or Homebrew (see docs/install.md)"
)

_BLOCK = 4096
# Where functions live differs between releases: 3.x moved much of topology to structure.
_MODULES = ("structure", "topology", "stats", "centrality", "clustering", "generation")


def _import(name: str) -> ModuleType:
    # It warns about drawing libraries, and under the wrong NumPy prints a traceback as it fails.
    with warnings.catch_warnings(), redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore")
        return importlib.import_module(name)


@cache
def status() -> tuple[str | None, str]:
    """graph-tool's version, or None where it cannot be used; and the reason in words."""
    try:
        module = _import("graph_tool")
        graph = module.Graph()
        graph.new_vp("double").get_array()
        version = str(module.__version__).split()[0]
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "graph_tool":
            return None, "graph-tool is not installed"
        return None, f"graph-tool is installed but broken ({' '.join(str(error).split())})"
    return version, f"graph-tool {version} works"


@cache
def _announce_fallback() -> None:
    log.warning(
        "%s, so SciPy gives the same numbers instead, for all but smallworld; %s.",
        status()[1],
        HOW_TO_GET,
    )


def check_name(engine: str | None) -> None:
    if engine not in (None, GRAPH_TOOL, SCIPY):
        raise InputError(f"There is no engine {engine!r}; choose graph-tool or scipy.")


def choose(engine: str | None) -> str:
    """The engine to use: the one asked for, else graph-tool where it works."""
    check_name(engine)
    if engine == GRAPH_TOOL:
        require("The graph-tool engine")
    if engine is None and status()[0] is None:
        _announce_fallback()
        return SCIPY
    return engine or GRAPH_TOOL


def require(what: str) -> None:
    version, reason = status()
    if version is None:
        raise InputError(f"{what} needs graph-tool, but {reason}; {HOW_TO_GET}.")


@cache
def function(name: str) -> Any:
    """A graph-tool function by its bare name, from whichever module has it in this release."""
    for module in ("graph_tool", *(f"graph_tool.{module}" for module in _MODULES)):
        try:
            return getattr(_import(module), name)
        except (ModuleNotFoundError, AttributeError):
            continue
    mend = either("engine='scipy'", "--engine scipy")
    raise InputError(f"This release of graph-tool has no {name}; use {mend}.")


def new_graph(links: "csr_array", order: NDArray[np.integer] | None = None) -> Any:
    """A graph with the links of a CSR array, and no properties.

    Edges are added by source: in the array's own order, or else in ``order``.
    They go in blocks, so that no whole edge list is held.
    """
    require("A graph-tool graph")
    graph, n = function("Graph")(), links.shape[0]
    graph.add_vertex(n)
    for first in range(0, n, _BLOCK):
        nodes = (
            np.arange(first, min(n, first + _BLOCK))
            if order is None
            else order[first : first + _BLOCK]
        )
        starts = links.indptr[nodes]
        degrees = links.indptr[nodes + 1] - starts
        edges = np.empty((degrees.sum(), 2), np.int64)
        edges[:, 0] = np.repeat(nodes, degrees)
        skipped = np.repeat(starts - (np.cumsum(degrees) - degrees), degrees)
        edges[:, 1] = links.indices[np.arange(len(edges)) + skipped]
        graph.add_edge_list(edges)
    return graph


def histogram(values: Floats, edges: Floats) -> Integers:
    """graph-tool's, with the values held by bare vertices: it needs none of the network's links."""
    graph = function("Graph")()
    graph.add_vertex(len(values))
    return np.asarray(
        function("vertex_hist")(graph, graph.new_vp("double", vals=values), edges)[0], np.int64
    )
