"""The figure of each kind of result."""

from functools import singledispatch
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from ulamgraph.analysis.erdos import Erdos
from ulamgraph.analysis.evolve import Evolution
from ulamgraph.analysis.links import Links
from ulamgraph.analysis.pagerank import PageRank
from ulamgraph.analysis.passage import Committor, Hitting
from ulamgraph.analysis.sets import Sets
from ulamgraph.analysis.smallworld import SmallWorld
from ulamgraph.analysis.spectrum import Spectrum
from ulamgraph.analysis.stationary import Stationary
from ulamgraph.analysis.weights import Weights
from ulamgraph.errors import InputError
from ulamgraph.markov.graph import UNREACHED
from ulamgraph.network import Network
from ulamgraph.partitions.base import Box
from ulamgraph.plots import curves, plane, scaling
from ulamgraph.plots.plane import Kind, View
from ulamgraph.plots.style import COLOURS, legend, panels, plain, whole_ticks
from ulamgraph.study.compare import Comparison
from ulamgraph.study.timescales import Timescales


def plot(
    result: Any, network: Network | None = None, *, unfold: bool = False, zoom: Box | None = None
) -> Figure:
    """A Matplotlib figure of any result. Its ``network`` is needed to draw the phase plane.

    ``unfold`` adds a folded network's mirror image, and ``zoom`` shows one box. Above two
    dimensions the plane is a projection on the first two axes.
    """
    figure = _figure(result, network, View(unfold, zoom))
    if network and network.spec:
        figure.suptitle(plain(network.spec.label))
    return figure


@singledispatch
def _figure(result: Any, network: Network | None, view: View) -> Figure:
    raise TypeError(f"There is no figure of a {type(result).__name__}; plot takes a result.")


def _map(
    network: Network | None,
    values: Any,
    label: str,
    kind: Kind,
    view: View,
    blank: str = "left out",
) -> Figure:
    figure, [axes] = panels(1, 1, width=7.2, height=5)
    plane.draw(axes, _needed(network, values), values, label, kind, view, blank)
    return figure


def _needed(network: Network | None, values: Any) -> Network:
    if network is None or network.n_nodes != len(values):
        raise InputError("This figure needs the result's own network: plot(result, network).")
    return network


def distance_map(axes: Any, result: Erdos, network: Network, view: View) -> None:
    values = np.where(result.distances == UNREACHED, np.nan, result.distances)  # type: ignore[arg-type]
    plane.draw(axes, network, values, "Erdős number $N_E$", "whole", view, "unreachable")


def density_map(axes: Any, result: Evolution, time: int, network: Network, view: View) -> None:
    assert result.densities
    plane.draw(
        axes, network, result.densities[time], "probability", "log density", view, "untouched"
    )
    axes.set_title(f"$t$ = {time}", loc="left", fontsize="medium")


@_figure.register(Erdos)
def _erdos(result: Erdos, network: Network | None, view: View) -> Figure:
    has_map = network is not None and result.distances is not None
    figure, axes = panels(1, 1 + has_map, width=5.8, height=4.4)
    curves.distances(axes[0], result)
    if result.mean is not None:
        axes[0].axvline(result.mean, color=COLOURS[1], linewidth=1, label=f"mean {result.mean:.4g}")
    legend(axes[0])
    if has_map:
        distance_map(axes[1], result, _needed(network, result.distances), view)
    return figure


@_figure.register(Links)
def _links(result: Links, *_: Any) -> Figure:
    figure, [axes] = panels(1, 1, width=6.4)
    curves.degrees(axes, result)
    return figure


@_figure.register(Weights)
def _weights(result: Weights, *_: Any) -> Figure:
    figure, [axes] = panels(1, 1, width=6.4)
    curves.integrated_weights(axes, result)
    legend(axes)
    return figure


def _grid_of_panels(count: int) -> tuple[Figure, list[Any]]:
    columns = count if count <= 3 else 2 if count == 4 else 3
    figure, axes = panels(-(-count // columns), columns, height=4.4)
    for spare in axes[count:]:
        spare.remove()
    return figure, axes[:count]


@_figure.register(Spectrum)
def _spectrum(result: Spectrum, network: Network | None, view: View) -> Figure:
    modes = result.modes or {}
    figure, axes = _grid_of_panels(1 + len(modes))
    curves.unit_circle(axes[0], result)
    for own, (rank, mode) in zip(axes[1:], modes.items(), strict=True):
        value = result.values[rank]
        plane.draw(
            own,
            _needed(network, mode),
            mode.real,
            "real part" if value.imag else "amplitude",
            "signed" if rank else "density",
            view,
            "left out",
        )
        own.set_title(
            f"$\\lambda_{{{rank}}}$ = {value if value.imag else value.real:.4g}",
            loc="left",
            fontsize="medium",
        )
    return figure


@_figure.register(Evolution)
def _evolution(result: Evolution, network: Network | None, view: View) -> Figure:
    densities = result.densities or {}
    figure, axes = _grid_of_panels(len(densities) + 1)
    for own, (time, density) in zip(axes, densities.items(), strict=False):
        density_map(own, result, time, _needed(network, density), view)
    curves.relaxation(axes[-1], result)
    return figure


@_figure.register(Stationary)
def _stationary(result: Stationary, network: Network | None, view: View) -> Figure:
    values = result.cells["probability"]
    is_peaked = values.max() > 30 * np.median(values[values > 0])
    return _map(
        network,
        values,
        "stationary probability",
        "log density" if is_peaked else "density",
        view,
        "zero",
    )


@_figure.register(Sets)
def _sets(result: Sets, network: Network | None, view: View) -> Figure:
    labels = result.cells["label"]
    figure = _map(
        network, np.where(labels < 0, np.nan, labels), "almost-invariant set", "label", view
    )
    stays = ", ".join(f"{stay:.3g}" for stay in result.summary["stay"][:6])
    figure.axes[0].set_title(
        f"stay: {stays}{', …' if result.k > 6 else ''}", loc="left", fontsize="small"
    )
    return figure


@_figure.register(Hitting)
def _hitting(result: Hitting, network: Network | None, view: View) -> Figure:
    label = "mean hitting time" + (" of orbits that arrive" if result.never else "")
    return _map(network, result.cells["time_if_hit"], label, "value", view, "never arrives")


@_figure.register(Committor)
def _committor(result: Committor, network: Network | None, view: View) -> Figure:
    return _map(
        network,
        result.cells["probability"],
        "probability that the target comes first",
        "value",
        view,
        "reaches neither",
    )


@_figure.register(PageRank)
def _pagerank(result: PageRank, network: Network | None, view: View) -> Figure:
    return _map(network, result.cells["pagerank"], "PageRank", "density", view)


@_figure.register(SmallWorld)
def _smallworld(result: SmallWorld, network: Network | None, view: View) -> Figure:
    figure = Figure(figsize=(11, 4.4), layout="constrained")
    axes = figure.subplots(1, 3, width_ratios=[1, 1, 3])
    for own, name in zip(axes, ("clustering", "mean_distance"), strict=False):
        heights = [getattr(result, prefix + name) or 0 for prefix in ("", "random_")]
        own.bar_label(own.bar(["network", "random"], heights, color=COLOURS[:2]), fmt="%.3g")
        own.set(ylabel=name.replace("_", " "), ylim=(0, 1.1 * max(heights) or 1))
    whole_ticks(axes[1].yaxis)
    values = result.cells["clustering"]
    plane.draw(axes[2], _needed(network, values), values, "local clustering", "value", view)
    return figure


_figure.register(Comparison, lambda result, *_: scaling.comparison_figure(result))
_figure.register(Timescales, lambda result, *_: scaling.timescales_figure(result))
