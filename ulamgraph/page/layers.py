"""The values that a page can colour its cells by, beside those that it works out itself."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ulamgraph.analysis.mixing.spectrum import Spectrum, spectrum
from ulamgraph.analysis.mixing.stationary import stationary
from ulamgraph.analysis.result import CellMap, Result, box_text, cell_maps, point_text
from ulamgraph.arrays import Integers
from ulamgraph.errors import InputError, UlamgraphError
from ulamgraph.network import Network
from ulamgraph.page import packing
from ulamgraph.page.fitting import Shown
from ulamgraph.page.packing import Record
from ulamgraph.page.recorded import recorded
from ulamgraph.page.timeout import TooSlow, at_most
from ulamgraph.phrasing import option
from ulamgraph.store.run import Run

STATIONARY = "stationary"


@dataclass
class Layers:
    """``eigenvalues`` each name their layer, and ``notes`` say which layers are left out."""

    records: list[Record] = field(default_factory=list)
    eigenvalues: list[Record] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def has(self, name: str) -> bool:
        return any(record["name"] == name for record in self.records)

    def add(
        self, name: str, group: str, cell_map: CellMap, notes: Sequence[str], width: int = 4
    ) -> None:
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
    """Those of ``results``, those in the store, the stationary density and the leading modes."""
    layers = Layers()
    for number, result in enumerate(results):
        _add_given(layers, shown, result, sum(type(r) is type(result) for r in results[:number]))
    if shown.run:
        _add_recorded(layers, shown.run, None)
    if shown.is_halved and isinstance(shown.asked, Run):
        _add_recorded(layers, shown.asked, shown)

    def add_stationary() -> None:
        found = stationary(shown.network)
        layers.add(STATIONARY, "Network", cell_maps(found)[""], found.notes)

    if not layers.has(STATIONARY):
        _attempt(layers, "The stationary density is", add_stationary, seconds)
    if modes:
        _attempt(layers, "The modes are", lambda: _add_modes(layers, shown.network, modes), seconds)
    return layers


def _attempt(layers: Layers, what: str, work: Callable[[], None], seconds: float) -> None:
    try:
        with at_most(seconds):
            work()
    except TooSlow:
        layers.notes.append(
            f"{what} left out, since the solver needs more than {seconds:g} s; "
            f"{option('max_seconds')} gives it longer."
        )
    except (UlamgraphError, MemoryError, RuntimeError, np.linalg.LinAlgError) as error:
        layers.notes.append(f"{what} left out. {str(error) or 'The memory ran out.'}")


def _add_given(layers: Layers, shown: Shown, result: Result, earlier: int) -> None:
    """``earlier`` results of its kind were given before it."""
    maps = cell_maps(result)
    if not maps:
        raise InputError(
            "Each of results needs a value for every cell, as those of sets, hitting and "
            f"committor have; a {type(result).__name__} cannot be a layer."
        )
    if any(len(own.values) != shown.asked.n_nodes for own in maps.values()):
        raise InputError(f"That result of {result.table} is of another network.")
    name = f"{result.table} {earlier + 1}" if earlier else result.table
    _add_result(layers, name, result, shown if shown.is_halved else None)


def _add_recorded(layers: Layers, run: Run, halving: Shown | None) -> None:
    for question, result in recorded(run):
        name = ", ".join([question.analysis.name, *_spelt(question.options)])
        if halving and name == STATIONARY:  # The halving has its own.
            continue
        if result is None:
            layers.notes.append(
                f"The recorded result of {name} is left out, since another version of ulamgraph "
                "computed it; ask for it again."
            )
            continue
        try:
            _add_result(layers, name, result, halving)
        except InputError:  # A fold can keep cells in the halving that it drops from the finer run.
            layers.notes.append(
                f"The recorded result of {name} is left out, since it cannot be merged onto these "
                "cells; ask for it on the halving."
            )


def _spelt(options: Mapping[str, object]) -> Iterator[str]:
    for name, value in options.items():
        if isinstance(value, list) and (array := np.array(value)).dtype.kind in "if":
            value = box_text(value) if array.ndim == 2 else point_text(value)
        yield name if value is True else f"{name} {value}"


def _add_result(layers: Layers, name: str, result: Result, halving: Shown | None) -> None:
    """Of two layers with one name, the first stands."""
    notes = list(result.notes)
    if halving:
        notes.append("It was computed on the finer cells, and is merged onto these.")
    for part, cell_map in cell_maps(result).items():
        if layers.has(full_name := f"{name}: {part}" if part else name):
            continue
        if halving:
            cell_map = _merged(cell_map, halving.nodes_of_asked(), halving.network.n_nodes)
        layers.add(full_name, "Network" if name == STATIONARY else "Results", cell_map, notes)


def _merged(cell_map: CellMap, parents: Integers, n_nodes: int) -> CellMap:
    """A density is summed, a label takes the commonest, and the rest are averaged."""
    known = np.isfinite(cell_map.values)
    values, parents = np.asarray(cell_map.values[known], float), parents[known]
    counts = np.bincount(parents, minlength=n_nodes)
    merged = np.bincount(parents, values, n_nodes).astype(float)
    if cell_map.kind == "label":
        pairs, votes = np.unique([parents, values.astype(np.int64)], axis=1, return_counts=True)
        winners = pairs[:, np.argsort(votes, kind="stable")]
        merged[winners[0]] = winners[1]
    elif "density" not in cell_map.kind:
        merged /= np.maximum(counts, 1)
    return replace(cell_map, values=np.where(counts > 0, merged, np.nan), errors=None)


def _add_modes(layers: Layers, network: Network, modes: int) -> None:
    """Conjugates have conjugate modes, so one shows the real part and the other the imaginary."""
    found = _spectrum(network, min(modes + 1, network.n_nodes))
    for row, value in zip(found.eigenvalues, found.values, strict=True):
        rank = int(row["rank"])
        name = STATIONARY if rank == 0 and layers.has(STATIONARY) else f"mode {rank}"
        if name != STATIONARY:
            assert found.modes is not None
            mode = found.modes[rank]
            part = "amplitude" if not value.imag else "real part"
            if value.imag and np.isclose(found.values[:rank], value.conjugate(), 1e-9, 0).any():
                part, mode = "imaginary part", mode * -1j
            cell_map = CellMap(mode.real, f"mode {rank}, {part}", "signed" if rank else "density")
            layers.add(name, "Modes", cell_map, found.notes, width=3)
        timescale = float(row["timescale"]) if np.isfinite(row["timescale"]) else None
        layers.eigenvalues.append(
            {"re": value.real, "im": value.imag, "timescale": timescale, "layer": name}
        )


def _spectrum(network: Network, count: int) -> Spectrum:
    try:
        return spectrum(network, count, modes=range(count))
    except InputError:  # Fewer may be reliable, and those are still worth having.
        return spectrum(network, count, modes=range(spectrum(network, count).reliable))
