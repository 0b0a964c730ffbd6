"""Reads a GraphML file as a stream, since the XML tree of a large graph would not fit in memory."""

import gzip
import re
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from ulamgraph.arrays import Integers
from ulamgraph.data.matrix import entries
from ulamgraph.data.matrix.entries import Entries
from ulamgraph.data.matrix.link_lists import amount_names
from ulamgraph.errors import InputError
from ulamgraph.progress import log

#: The attributes of nodes that are read: those that ``export`` writes, and those that hold names.
_NODE_ATTRIBUTES = "cell", "escape", "escape_count", "name", "label"
_NUMERIC_TYPES = "int", "long", "float", "double"


@dataclass
class _Graph:
    """Collects the nodes and edges of a GraphML file. A node's place is its order of appearance."""

    #: The edge attribute that the user named as the weight, or None.
    wanted: str | None
    #: For "node" and "edge", the attribute's name for each key's id, and its default by name.
    keys: dict[str, dict[str, str]] = field(default_factory=lambda: {"node": {}, "edge": {}})
    defaults: dict[str, dict[str, str]] = field(default_factory=lambda: {"node": {}, "edge": {}})
    #: The names of the edge attributes that are declared as numbers.
    numeric: list[str] = field(default_factory=list)
    places: dict[str, int] = field(default_factory=dict)
    #: The text of each of ``_NODE_ATTRIBUTES``, by the node's place.
    node_values: dict[str, dict[int, str]] = field(default_factory=dict)
    sources: list[int] = field(default_factory=list)
    targets: list[int] = field(default_factory=list)
    is_undirected: list[bool] = field(default_factory=list)
    #: For each attribute that can hold weights, in order of preference, each edge's value or None.
    edge_values: dict[str, list[float | None]] = field(default_factory=dict)

    def add_key(self, key: ElementTree.Element) -> None:
        """Record the declaration of an attribute, and its default value."""
        name = key.get("attr.name") or key.attrib["id"]
        for kind in {"node", "edge"} if key.get("for", "all") == "all" else {key.attrib["for"]}:
            if kind in self.keys:
                self.keys[kind][key.attrib["id"]] = name
                if default := key.findtext("{*}default", "").strip():
                    self.defaults[kind][name] = default
                if kind == "edge" and key.get("attr.type") in _NUMERIC_TYPES:
                    self.numeric.append(name)
        amounts = [self.wanted] if self.wanted else amount_names(list(self.keys["edge"].values()))
        self.edge_values = {amount: self.edge_values.get(amount, []) for amount in amounts}

    def add_node(self, node: ElementTree.Element) -> None:
        """Record a node, with its cell, its escape and its name."""
        place = self._place(node.attrib["id"])
        for name, text in self._attributes("node", node).items():
            if name.casefold() in _NODE_ATTRIBUTES:
                self.node_values.setdefault(name.casefold(), {})[place] = text

    def add_edge(self, edge: ElementTree.Element, is_directed: bool) -> None:
        """Record an edge. ``is_directed`` is its graph's default, which the edge can override."""
        self.sources.append(self._place(edge.attrib["source"]))
        self.targets.append(self._place(edge.attrib["target"]))
        self.is_undirected.append(edge.get("directed", str(is_directed)).lower() in ("false", "0"))
        texts = self._attributes("edge", edge)
        for name, values in self.edge_values.items():
            values.append(_number(name, texts[name]) if name in texts else None)

    def _place(self, node_id: str) -> int:
        return self.places.setdefault(node_id, len(self.places))

    def _attributes(self, kind: str, element: ElementTree.Element) -> dict[str, str]:
        """Return the text of each attribute of a node or an edge by name, defaults included."""
        texts, names = dict(self.defaults[kind]), self.keys[kind]
        for datum in element:
            if (key := datum.get("key")) in names and datum.text and not datum.text.isspace():
                texts[names[key]] = datum.text
        return texts


def read(path: Path, name: str | None) -> Entries:
    """Return the entries of a GraphML graph. ``name`` is the edge attribute with the weights.

    An undirected edge is a link each way. A file that ``export`` wrote also gives the cells, the
    escapes and perhaps the counts.
    """
    with gzip.open(path) if path.suffix.lower() == ".gz" else path.open("rb") as file:
        graph = _parse(path, file, name)
    if not graph.places:
        raise InputError(f"{path} holds a graph with no nodes.")
    weights, counts = _weights(path, graph)
    numbers, names = _state_numbers(path, graph), _state_names(graph)
    order = np.argsort(numbers)
    rank = np.argsort(order)
    rows, columns = (rank[np.array(ends, np.int64)] for ends in (graph.sources, graph.targets))
    escape, escape_counts = (_node_numbers(graph, key) for key in ("escape", "escape_count"))
    links = Entries(numbers[order], rows, columns, weights)
    links = replace(links, lost=None if escape is None else escape[order].astype(float))
    links = entries.with_names(str(path), links, names and [names[place] for place in order])
    lost_counts = None if escape_counts is None else escape_counts[order]
    links = entries.with_counts(links, counts, lost_counts)
    return entries.in_both_directions(str(path), links, np.array(graph.is_undirected))


def _parse(path: Path, file: IO[bytes] | gzip.GzipFile, wanted: str | None) -> _Graph:
    """Return the file's nodes and edges. A graph inside a node joins the outer graph."""
    graph, n_graphs = _Graph(wanted), 0
    open_graphs: list[tuple[ElementTree.Element, bool]] = []
    for event, element in ElementTree.iterparse(file, ("start", "end")):
        tag = element.tag.rpartition("}")[2]
        if event == "start":
            if tag == "graph":
                n_graphs += not open_graphs
                open_graphs.append((element, element.get("edgedefault") == "directed"))
            if n_graphs > 1 or tag == "hyperedge":
                fault = "several graphs" if n_graphs > 1 else "hyperedges"
                raise InputError(f"{path} holds {fault}; save one graph, with plain edges.")
        elif tag == "graph":
            open_graphs.pop()
        elif tag == "key":
            graph.add_key(element)
        elif tag in ("node", "edge"):
            parent, is_directed = open_graphs[-1]
            if tag == "node":
                graph.add_node(element)
            else:
                graph.add_edge(element, is_directed)
            parent.clear()
    return graph


def _number(name: str, text: str) -> float:
    """Return the value of the attribute ``name``, as an integer if it is written as one."""
    try:
        return int(text) if text.isdecimal() and len(text) < 19 else float(text)
    except ValueError:
        raise InputError(f"An edge's {name} is {text[:40]!r}, which is not a number.") from None


def _weights(path: Path, graph: _Graph) -> tuple[NDArray[Any], list[float | None] | None]:
    """Return each edge's weight, and the edges' counts if the file has those as well."""
    n_edges = len(graph.sources)
    used = [name for name, values in graph.edge_values.items() if values.count(None) < len(values)]
    others = ", ".join(dict.fromkeys(graph.numeric))
    if not used and graph.wanted:
        raise InputError(
            f"No edge of {path} has the attribute {graph.wanted!r}; its numeric attributes are "
            f"{others or 'none'}."
        )
    if not used:
        if others:
            log.warning(
                "No edge of %s has a weight, probability or count, so each counts 1. It has the "
                "attributes %s; to take one as the weight, name it, as in %s:%s.",
                path,
                others,
                path,
                graph.numeric[0],
            )
        return np.ones(n_edges), None
    weights = graph.edge_values[used[0]]
    if n_missing := weights.count(None):
        raise InputError(
            f"{n_missing:,} of the {n_edges:,} edges of {path} have no {used[0]}; give each edge "
            "one, or give the attribute a default."
        )
    if used[0] != "weight":
        log.info("The edge attribute %r of %s is taken as the weight.", used[0], path)
    return np.array(weights), graph.edge_values["count"] if "count" in used[1:] else None


def _node_numbers(graph: _Graph, attribute: str) -> NDArray[Any] | None:
    """Return an attribute of the nodes by place, or None unless every node has a number for it."""
    texts = graph.node_values.get(attribute, {})
    try:
        return np.array([_number(attribute, texts[place]) for place in range(len(graph.places))])
    except (KeyError, InputError):
        return None


def _state_numbers(path: Path, graph: _Graph) -> Integers:
    """Return the number of each node's state, by place.

    That is the node's ``cell``, as ``export`` writes it; or its id, if all ids are whole numbers or
    are n0, n1 and so on in any order; or else its place.
    """
    ids, cells = list(graph.places), _node_numbers(graph, "cell")
    if cells is not None and len(np.unique(cells)) == len(ids):
        return entries.state_numbers(str(path), cells)
    if set(ids) == {f"n{place}" for place in range(len(ids))}:
        return np.array([int(node_id[1:]) for node_id in ids])
    if all(re.fullmatch(r"(0|[1-9]\d{0,14})", node_id) for node_id in ids):
        return np.array(list(map(int, ids)))
    return np.arange(len(ids))


def _state_names(graph: _Graph) -> list[str] | None:
    """Return each node's name or label by place, or else its id unless the ids only number them."""
    places = range(len(graph.places))
    for attribute in "name", "label":
        texts = graph.node_values.get(attribute, {})
        if len(set(texts.values())) == len(places):
            return [texts[place] for place in places]
    is_numbering = all(re.fullmatch(r"n\d+", node_id) for node_id in graph.places)
    return None if is_numbering else list(graph.places)
