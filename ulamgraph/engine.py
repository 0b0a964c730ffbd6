"""The one module that imports graph-tool, and the choice between it and SciPy."""

import importlib
import io
import threading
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

#: Edges are added to a graph for this many source nodes at a time, to limit the memory.
_BLOCK = 4096
#: The submodules that are searched for a function. Release 3 moved much of topology to structure.
_MODULES = ("structure", "topology", "stats", "centrality", "clustering", "generation")
#: Two threads that each redirected stderr could restore it in the wrong order, and so lose it.
_IMPORTING = threading.Lock()


def _import_quietly(name: str) -> ModuleType:
    """Import a module of graph-tool, and hide its warnings and what it prints to stderr.

    graph-tool warns about missing drawing libraries, and prints a traceback under the wrong NumPy.
    """
    with _IMPORTING, warnings.catch_warnings(), redirect_stderr(io.StringIO()):
        warnings.simplefilter("ignore")
        return importlib.import_module(name)


@cache
def status() -> tuple[str | None, str]:
    """Return graph-tool's version, or None if it cannot be used, and a phrase that says why."""
    try:
        module = _import_quietly("graph_tool")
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
    """Warn, once in each process, that SciPy is being used in place of graph-tool."""
    log.warning(
        "%s, so SciPy is used. The numbers are the same, but smallworld needs graph-tool; %s.",
        status()[1],
        HOW_TO_GET,
    )


def check_name(engine: str | None) -> None:
    """Raise InputError unless ``engine`` is None or the name of an engine."""
    if engine not in (None, GRAPH_TOOL, SCIPY):
        raise InputError(f"There is no engine {engine!r}; choose graph-tool or scipy.")


def choose(engine: str | None) -> str:
    """Return the engine that was asked for; by default graph-tool if it works, and else SciPy."""
    check_name(engine)
    if engine == GRAPH_TOOL:
        require("The graph-tool engine")
    if engine is None and status()[0] is None:
        _announce_fallback()
        return SCIPY
    return engine or GRAPH_TOOL


def require(feature: str) -> None:
    """Raise InputError, saying that ``feature`` needs graph-tool, unless graph-tool works."""
    version, reason = status()
    if version is None:
        raise InputError(f"{feature} needs graph-tool, but {reason}; {HOW_TO_GET}.")


@cache
def function(name: str) -> Any:
    """Return the graph-tool function ``name``, from whichever module has it in this release."""
    for module in ("graph_tool", *(f"graph_tool.{module}" for module in _MODULES)):
        try:
            return getattr(_import_quietly(module), name)
        except (ModuleNotFoundError, AttributeError):
            continue
    remedy = either("engine='scipy'", "--engine scipy")
    raise InputError(f"This release of graph-tool has no {name}; use {remedy}.")


def new_graph(links: "csr_array", order: NDArray[np.integer] | None = None) -> Any:
    """Return a graph-tool graph with an edge for each entry of ``links``, and no properties.

    Edges are added one source node after another, with the nodes in ``order`` if that is given.
    They are added in blocks, so that the whole edge list is never in memory.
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
    """Return the counts of ``values`` in the bins with these ``edges``, computed by graph-tool.

    The values are put on the vertices of a graph with no edges, which is quick to build.
    """
    graph = function("Graph")()
    graph.add_vertex(len(values))
    return np.asarray(
        function("vertex_hist")(graph, graph.new_vp("double", vals=values), edges)[0], np.int64
    )
