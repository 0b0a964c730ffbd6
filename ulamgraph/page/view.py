"""Defines ``view``, which gathers everything that a page shows."""

from collections.abc import Sequence

import matplotlib
import numpy as np

from ulamgraph.analysis.regions import origin
from ulamgraph.analysis.result import Result
from ulamgraph.checks import finite, whole
from ulamgraph.errors import InputError
from ulamgraph.network import Network, Point
from ulamgraph.page import packing
from ulamgraph.page.cells import cells_of
from ulamgraph.page.document import Page, document
from ulamgraph.page.fitting import fit_to_page
from ulamgraph.page.layers import layers_of
from ulamgraph.page.packing import Record
from ulamgraph.page.provenance import provenance
from ulamgraph.phrasing import option
from ulamgraph.plots.style import COLOURS
from ulamgraph.store.run import Run


def view(
    network: Network | Run,
    results: Sequence[Result] = (),
    *,
    hub: Point | None = None,
    modes: int = 7,
    max_mb: float = 16,
    max_seconds: float = 60,
) -> Page:
    """Return an interactive page of a network: click a cell, and see how far every other one is.

    Args:
        network: A network, or a run. A run's page also has a layer for each recorded result with
            a value for every cell. Nothing is written to the store.
        results: More such results of this network, as from ``sets`` or ``committor``.
        hub: The point, label or named cell that the page opens on. By default that of ``erdos``.
        modes: How many modes to find after the stationary one. 0 leaves the spectrum out.
        max_mb: About how many megabytes the page may take, before its results. A larger network
            is shown at its finest halving that fits.
        max_seconds: How long the stationary density, and then the modes, may take. What takes
            longer is left out, with a note.

    Returns:
        A ``Page``. A notebook shows it inline, and its ``save`` writes one self-contained file.

    Example:
        >>> sticky = ug.build(ug.Data([0, 0, 0, 0, 1, 1, 1, 1, 0], labels=True))
        >>> ug.view(sticky, [ug.sets(sticky)]).layers
        ('sets', 'stationary', 'mode 1')
    """
    if not isinstance(network, Network | Run):
        raise TypeError(f"view takes a Network or a Run, and not a {type(network).__name__}.")
    modes = whole(option("modes"), modes, 0, 100)
    for name, limit in ("max_mb", max_mb), ("max_seconds", max_seconds):
        if finite(option(name), limit) < 0:
            raise InputError(f"{option(name)} cannot be negative, as {limit:g} is.")
    if isinstance(network, Run) and network.path is None:
        raise InputError(
            f"Run {network.run_id} is implicit, and has no links to show; ingest it without "
            f"{option('implicit')}, at a smaller M."
        )
    shown = fit_to_page(network, max_mb)
    hub_nodes, place, hub_notes = origin(shown.network, hub, "hub")
    if len(hub_nodes) > 1:
        raise InputError(f"A page opens on one cell, and the hub {place} has {len(hub_nodes):,}.")
    results = [results] if isinstance(results, Result) else list(results)
    layers = layers_of(shown, results, modes, max_seconds)
    notes = (*shown.notes, *hub_notes, *layers.notes)
    data: Record = {
        "about": provenance(shown),
        "notes": notes,
        "hub": int(hub_nodes[0]),
        "cells": cells_of(shown.network),
        "links": _links_record(shown.network),
        "layers": layers.records,
        "eigenvalues": layers.eigenvalues,
        "colours": _palettes(),
    }
    names = tuple(str(record["name"]) for record in layers.records)
    return Page(document(data), shown.network.n_nodes, shown.network.n_links, names, notes)


def _links_record(network: Network) -> Record:
    """Return the links as packed CSR arrays for the page, with each node's escape probability."""
    totals = network.to_scipy().sum(axis=1)
    # If a row of probabilities sums to less than 1, the rest has escaped.
    is_short = (totals > 0) & (totals < 1 - 1e-6)
    return {
        "starts": packing.whole_numbers(network.links.indptr),
        "targets": packing.whole_numbers(network.links.indices),
        "weights": packing.floats(network.weights, 3),
        "escapes": packing.floats(np.where(is_short, 1 - totals, network.escape), 4),
    }


def _palettes() -> Record:
    """Return the colour palettes for the page as hex strings. They are those of the figures."""
    scales = {"rising": "viridis", "signed": "RdBu_r", "many": "turbo"}
    return {"few": COLOURS} | {
        name: [matplotlib.colors.to_hex(c) for c in matplotlib.colormaps[scale](np.arange(256))]
        for name, scale in scales.items()
    }
