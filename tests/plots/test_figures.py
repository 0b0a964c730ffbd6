from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest

import ulamgraph as ug
from ulamgraph.plots import style

pytestmark = pytest.mark.usefixtures("open_catalog")

SOURCES = {
    "1-D": ("--map logistic --M 40 --steps 1e5", "0.1:0.2", "0.7:0.9"),
    "2-D": ("--M 15 --steps 1e5", "0.1:0.2,0.1:0.2", "0.4:0.5,0.3:0.4"),
    "3-D": ("cloud.npy --M 4", "0:0.5,0:0.5,0:1", "0.5:1,0.5:1,0:1"),
    "no grid": ("graph.gt", "0", "3:4"),
}


@pytest.mark.parametrize("name", SOURCES)
def test_every_command_draws_every_kind_of_network(cli, gt, name):
    source, a, b = SOURCES[name]
    np.save("cloud.npy", np.random.default_rng(0).random((2000, 3)))
    cat = ug.build(ug.CatMap(1), M=5)
    ug.export(ug.Network(None, cat.cells, cat.links), "graph.gt")
    cli(f"ingest {source}")
    commands = [
        "erdos",
        "links",
        "weights",
        "spectrum --mode 1",
        "evolve --t 1,3",
        "stationary",
        "sets",
        "pagerank",
        "smallworld",
    ]
    for number, words in enumerate(
        [*commands, f"hitting --target {a}", f"committor --source {a} --target {b}"]
    ):
        suffix, start = [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")][number % 3]
        cli(f"{words} --plot {number}.{suffix}")
        assert Path(f"{number}.{suffix}").read_bytes().startswith(start)


def shown_at(figure, points):
    """What the phase-plane image holds at each point, with NaN where it is blank."""
    image = figure.axes[1].images[-1]
    left, right, bottom, top = image.get_extent()
    values = image.get_array().filled(np.nan)
    rows = ((points[:, 1] - bottom) / (top - bottom) * values.shape[0]).astype(int)
    return values[rows, ((points[:, 0] - left) / (right - left) * values.shape[1]).astype(int)]


@pytest.mark.parametrize(
    "view, low, high",
    [
        ({}, (0, 0), (1, 0.5)),
        ({"unfold": True}, (0, -0.5), (1, 0.5)),
        ({"zoom": [(0.3, 0.6), (-0.2, 0.1)]}, (0.3, -0.2), (0.6, 0.1)),
    ],
)
def test_the_plane_shows_each_cell_in_its_place(view, low, high):
    network = ug.build(ug.StandardMap(2), M=40, steps=10**6)
    result, points = ug.erdos(network), np.random.default_rng(0).uniform(low, high, (500, 2))
    by_cell = np.full(network.grid.n_cells, np.nan)
    by_cell[network.cells] = result.distances
    expected = by_cell[network.grid.locate(points)]
    assert np.isnan(expected).any()
    np.testing.assert_equal(shown_at(ug.plot(result, network, **view), points), expected)


def test_a_users_text_stays_text(cli):
    name = r"$\undefined{$ <b>&"
    ug.Store().ingest(ug.Data({name: np.random.default_rng(0).random(99)}), M=5)
    cli("stationary --plot figure.svg")
    assert ElementTree.parse("figure.svg").getroot().tag.endswith("svg")
    assert "undefined{" in Path("figure.svg").read_text()


@pytest.mark.parametrize("least", [30, 2_500, 70_000, 4e8])
@pytest.mark.parametrize("span", [1.2, 4, 9, 17, 60])
def test_the_labels_of_sizes_do_not_collide(least, span):
    figure, [axes] = style.panels(1, 1)
    axes.plot([least, least * span], [1, 2])
    style.log_size_axis(axes)
    figure.draw_without_rendering()
    low, high = axes.get_xlim()
    boxes = [
        label.get_window_extent()
        for label in axes.get_xticklabels(which="both")
        if label.get_text() and low <= label.get_position()[0] <= high
    ]
    assert len(boxes) >= 2
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
