"""Gathers a page's layers: the sets of values by which it can colour the cells.

The browser computes a few more itself: distances, degrees and the evolving density.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ulamgraph.analysis.mixing.spectrum import Spectrum, spectrum
from ulamgraph.analysis.mixing.stationary import stationary
from ulamgraph.analysis.regions import region_text
from ulamgraph.analysis.result import CellMap, Result, cell_maps
from ulamgraph.errors import InputError, UlamgraphError
from ulamgraph.network import Network
from ulamgraph.page import packing
from ulamgraph.page.fitting import Shown
from ulamgraph.page.packing import Record
from ulamgraph.page.recorded import recorded_results
from ulamgraph.page.timeout import TooSlow, time_limit
from ulamgraph.phrasing import option
from ulamgraph.plots.merging import merge_values
from ulamgraph.store.run import Run

STATIONARY = "stationary"


@dataclass
class Layers:
    """Collects the layers of a page as they are computed."""

    records: list[Record] = field(default_factory=list)
    #: Each eigenvalue, with the name of the layer that shows its mode.
    eigenvalues: list[Record] = field(default_factory=list)
    #: Sentences that say which layers were left out, and why.
    notes: list[str] = field(default_factory=list)

    def has(self, name: str) -> bool:
        return any(record["name"] == name for record in self.records)

    def add(
        self, name: str, group: str, cell_map: CellMap, notes: Sequence[str], width: int = 4
    ) -> None:
        """Add a layer under the menu heading ``group``, with values rounded to ``width`` bytes."""
        errors = cell_map.errors
        self.records.append(
            {
                "name": name,
                "group": group,
                "label": cell_map.label,
                "kind": cell_map.kind,
                "blank": cell_map.blank,
                "title": cell_map.title,
                "notes": list(notes),
                "values": packing.floats(cell_map.values, width),
                "errors": None if errors is None else packing.floats(errors, 3),
            }
        )


def layers_of(shown: Shown, results: Sequence[Result], modes: int, seconds: float) -> Layers:
    """Return the layers for ``results``, recorded results, the stationary density and the modes.

    ``modes`` is how many modes to find. The stationary density and the modes may each take
    ``seconds``.
    """
    layers = Layers()
    for number, result in enumerate(results):
        _add_given(layers, shown, result, sum(type(r) is type(result) for r in results[:number]))
    if shown.run:
        _add_recorded(layers, shown.run, None)
    if shown.is_halved and isinstance(shown.asked, Run):
        _add_recorded(layers, shown.asked, shown)

    def add_stationary() -> None:
        density = stationary(shown.network)
        layers.add(STATIONARY, "Network", cell_maps(density)[""], density.notes)

    if not layers.has(STATIONARY):
        _try_adding(layers, "The stationary density is", add_stationary, seconds)
    if modes:
        _try_adding(
            layers, "The modes are", lambda: _add_modes(layers, shown.network, modes), seconds
        )
    return layers


def _try_adding(layers: Layers, what: str, work: Callable[[], None], seconds: float) -> None:
    """Run ``work``, which adds layers. If it fails or exceeds ``seconds``, add a note instead.

    ``what`` opens that note, as in "The modes are".
    """
    try:
        with time_limit(seconds):
            work()
    except TooSlow:
        layers.notes.append(
            f"{what} left out, since the solver needs more than {seconds:g} s; "
            f"{option('max_seconds')} gives it longer."
        )
    except (UlamgraphError, MemoryError, RuntimeError, np.linalg.LinAlgError) as error:
        layers.notes.append(f"{what} left out. {str(error) or 'The memory ran out.'}")


def _add_given(layers: Layers, shown: Shown, result: Result, n_earlier: int) -> None:
    """Add the layers of a result that the user passed to ``view``, after checking that it fits.

    ``n_earlier`` results of the same type came before it, and a repeat gets a number in its name.
    """
    maps = cell_maps(result)
    if not maps:
        raise InputError(
            "Each of results needs a value for every cell, as those of sets, hitting and "
            f"committor have; a {type(result).__name__} cannot be a layer."
        )
    if any(len(cell_map.values) != shown.asked.n_nodes for cell_map in maps.values()):
        raise InputError(f"That result of {result.table} is of another network.")
    name = f"{result.table} {n_earlier + 1}" if n_earlier else result.table
    _add_result(layers, name, result, shown if shown.is_halved else None)


def _add_recorded(layers: Layers, run: Run, halving: Shown | None) -> None:
    """Add a layer for each result recorded for ``run``, or a note if it cannot be drawn.

    If the page shows a coarser network than ``run``, ``halving`` is given, and the values are
    merged onto its cells.
    """
    for question, result in recorded_results(run):
        name = ", ".join([question.analysis.name, *_option_texts(question.options)])
        if halving and name == STATIONARY:  # This layer is computed on the halving itself.
            continue
        if result is None:
            layers.notes.append(
                f"The recorded result of {name} is left out, since another version of ulamgraph "
                "computed it; run that analysis again."
            )
            continue
        try:
            _add_result(layers, name, result, halving)
        except InputError:  # A fold can keep cells in the halving that it drops from the finer run.
            layers.notes.append(
                f"The recorded result of {name} is left out, since it cannot be merged onto these "
                "cells; run that analysis on the halving."
            )


def _option_texts(options: Mapping[str, object]) -> Iterator[str]:
    """Yield each option of an analysis as text for a layer's name, such as "target 0.5,0.5"."""
    for name, value in options.items():
        if value and isinstance(value, list | dict):
            value = region_text(value)
        yield name if value is True else f"{name} {value}"


def _add_result(layers: Layers, name: str, result: Result, halving: Shown | None) -> None:
    """Add a layer for each of a result's cell maps, merged onto ``halving`` if that is given.

    A map is skipped if a layer of its name exists already.
    """
    notes = list(result.notes)
    if halving:
        notes.append("It was computed on the finer cells, and is merged onto these.")
    for part, cell_map in cell_maps(result).items():
        if layers.has(full_name := f"{name}: {part}" if part else name):
            continue
        if halving:
            parents, n_nodes = halving.nodes_of_asked(), halving.network.n_nodes
            values = merge_values(cell_map.values, parents, n_nodes, cell_map.kind)
            cell_map = replace(cell_map, values=values, errors=None)
        layers.add(full_name, "Network" if name == STATIONARY else "Results", cell_map, notes)


def _add_modes(layers: Layers, network: Network, modes: int) -> None:
    """Solve for the stationary mode and the next ``modes`` ones, and add them as layers.

    Their eigenvalues are added too. A complex conjugate pair has conjugate modes, so the first
    layer shows the real part and the second the imaginary part.
    """
    leading = _reliable_spectrum(network, min(modes + 1, network.n_nodes))
    for row, value in zip(leading.eigenvalues, leading.values, strict=True):
        rank = int(row["rank"])
        name = STATIONARY if rank == 0 and layers.has(STATIONARY) else f"mode {rank}"
        if name != STATIONARY:
            assert leading.modes is not None
            mode = leading.modes[rank]
            part = "amplitude" if not value.imag else "real part"
            if value.imag and np.isclose(leading.values[:rank], value.conjugate(), 1e-9, 0).any():
                part, mode = "imaginary part", mode * -1j
            cell_map = CellMap(mode.real, f"mode {rank}, {part}", "signed" if rank else "density")
            layers.add(name, "Modes", cell_map, leading.notes, width=3)
        timescale = float(row["timescale"]) if np.isfinite(row["timescale"]) else None
        entry = {"re": value.real, "im": value.imag, "timescale": timescale, "layer": name}
        if leading.clock_unit:
            entry["onClock"] = f"{row['timescale_clock']:.4g} {leading.clock_unit}"
        layers.eigenvalues.append(entry)


def _reliable_spectrum(network: Network, count: int) -> Spectrum:
    """Return the ``count`` leading eigenvalues with their modes, or as many as are reliable."""
    try:
        return spectrum(network, count, modes=range(count))
    except InputError:  # Fewer than ``count`` eigenvalues may be reliable.
        return spectrum(network, count, modes=range(spectrum(network, count).reliable))
