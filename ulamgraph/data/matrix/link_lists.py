"""Reads a table with a row for each link, whose ends are the numbers or the names of states."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.data.matrix import entries
from ulamgraph.data.matrix.entries import Entries
from ulamgraph.data.number_parsing import Numbers, is_missing, is_number
from ulamgraph.data.table import Table, as_text
from ulamgraph.errors import InputError

#: The pairs of column names that can give the two ends of a link.
_ENDS = ("source", "target"), ("from", "to")
#: The names under which a file can give a link's value, in order of preference.
_AMOUNTS = (
    *("weight", "probability", "count"),
    *("weights", "prob", "counts", "frequency", "freq", "value"),
)
#: Other columns of Gephi's lists of edges. The type is "Directed" or "Undirected".
_GEPHI_COLUMNS = "type", "id", "label"


def amount_names(names: Sequence[str]) -> list[str]:
    """Return those of a link's attributes that can hold its value, the preferred one first."""
    return [
        name
        for amount in _AMOUNTS
        for name in sorted(names, key=lambda name: name != amount)
        if name.casefold() == amount
    ]


def end_columns(names: Sequence[str]) -> Sequence[str]:
    """Return the names of the source and target columns if ``names`` head a list of links, else ().

    Such a header starts with those two columns, or has a column of weights or counts too.
    """
    folded = [name.casefold() for name in (names if amount_names(names) else names[:2])]
    return next((ends for ends in _ENDS if set(ends) <= set(folded)), ())


def read(table: Table) -> Entries:
    """Return the entries of a table with a row for each link. With no weights, a row counts 1."""
    ends, amounts = end_columns(table.names), amount_names(table.names)
    others = {name.casefold() for name in table.names} - {*ends, *_GEPHI_COLUMNS}
    if not ends or (others and not amounts):
        raise InputError(
            f"{table.label} has the columns {', '.join(table.names[:12])}. A list of links needs "
            "source and target, and then weight, probability or count, or no other column."
        )
    counts = [name for name in amounts[1:] if name.casefold() == "count"][:1]
    values = _numbers(table, table.find([*amounts[:1], *counts])) if amounts else []
    columns, names = table.find(ends), None
    try:
        sources, targets = _numbers(table, columns)
    except InputError:
        (sources, targets), names = _named_ends(table, columns)
    weights = values[0] if values else np.ones(len(sources), np.int64)
    links = entries.from_links(table.label, sources, targets, weights)
    links = entries.with_names(table.label, links, names or _exported_names(table, links))
    links = entries.with_counts(links, values[1]) if counts else links
    if "type" not in map(str.casefold, table.names):
        return links
    kinds = (kind for _, [block] in table.blocks(table.find(["type"])) for kind in as_text(block))
    is_undirected = np.array([kind.strip().casefold() == "undirected" for kind in kinds])
    return entries.in_both_directions(table.label, links, is_undirected)


def _numbers(table: Table, columns: list[int]) -> list[NDArray[Any]]:
    """Return some columns as arrays of numbers. Raises InputError if one holds anything else."""
    parsers = [Numbers(table, column) for column in columns]
    blocks = [
        [parse(rows, values) for parse, values in zip(parsers, block, strict=True)]
        for rows, block in table.blocks(columns)
    ]
    for parser in parsers:
        parser.finish()
    if not blocks:
        raise InputError(f"{table.label} holds no links.")
    return list(map(np.concatenate, zip(*blocks, strict=True)))


def _named_ends(table: Table, columns: list[int]) -> tuple[NDArray[Any], list[str]]:
    """Return the links' ends as numbers, with shape (2, links), and the names in sorted order."""
    codes: dict[str, int] = {}
    blocks = []
    for rows, block in table.blocks(columns):
        ends = [[text.strip() for text in as_text(values)] for values in block]
        for column, texts in zip(columns, ends, strict=True):
            if "" in texts:
                raise table.error(rows[texts.index("")], column, "it names no state; fill it in.")
        blocks.append([[codes.setdefault(text, len(codes)) for text in texts] for texts in ends])
    if all(is_number(name) or is_missing(name) for name in codes):
        _numbers(table, columns)  # The ends are no words, so this raises the error that fits.
    names = sorted(codes)
    return np.argsort([codes[name] for name in names])[np.hstack(blocks)], names


def _exported_names(table: Table, links: Entries) -> list[str] | None:
    """Return the states' names from the columns that ``export`` writes, or None if it has none."""
    if not {"source_name", "target_name"} <= set(table.names):
        return None
    names, first = np.full(len(links.states), "", object), 0
    for rows, block in table.blocks(table.find(["source_name", "target_name"])):
        for places, texts in zip((links.rows, links.columns), block, strict=True):
            names[places[first : first + len(rows)]] = as_text(texts)
        first += len(rows)
    # ``export`` puts an apostrophe before a name that a spreadsheet would run as a formula.
    return [re.sub(r"^'(?= *[=+\-@\t\r])", "", name) for name in names]
