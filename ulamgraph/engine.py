"""The one module that imports graph-tool, and the choice between it and SciPy."""

import importlib
import io
import warnings
from contextlib import redirect_stderr
from functools import cache
from typing import Any

from ulamgraph.errors import InputError
from ulamgraph.gt import writer
from ulamgraph.progress import log

GRAPH_TOOL, SCIPY = "graph-tool", "scipy"
HOW_TO_GET = (
    "get it with `apt install python3-graph-tool`, conda-forge or Homebrew (see docs/install.md)"
)

# Where functions live differs between releases: 3.x moved much of topology to structure.
_MODULES = ("structure", "topology", "stats", "centrality", "clustering", "generation")


def _import(name: str) -> Any:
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
    log.warning("%s, so SciPy gives the same numbers instead; %s.", status()[1], HOW_TO_GET)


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
    raise InputError(f"This release of graph-tool has no {name}; use --engine scipy.")


def new_graph(links: Any) -> Any:
    """A graph with the links of a CSR array, in its order, and no properties.

    graph-tool's loader adds edges faster than its ``add_edge_list`` and needs no edge list
    in memory, so it is fed a stream that we write on the fly. It never sees a user's file.
    """
    require("A graph-tool graph")
    return function("load_graph")(
        writer.as_stream(writer.chunks(links.indptr, links.indices)), "gt"
    )
