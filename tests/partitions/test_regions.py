"""Regions from GeoJSON and the state for the outside, against Matplotlib's paths and by hand."""

import json
import sys
from collections import Counter
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
import shapely
from matplotlib.path import Path as Outline
from support import assert_same, counts_of

import ulamgraph as ug
from ulamgraph.partitions.outlines import signed_area
from ulamgraph.plots import currents, plane, style

pytestmark = pytest.mark.usefixtures("open_catalog")


def box(left, bottom, right, top):
    return [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]]


def feature(name, *parts):
    """Each part is a list of rings."""
    kind, rings = ("Polygon", parts[0]) if len(parts) == 1 else ("MultiPolygon", list(parts))
    geometry = {"type": kind, "coordinates": rings}
    return {"type": "Feature", "properties": {"name": name}, "geometry": geometry}


def collection(*features):
    return {"type": "FeatureCollection", "features": list(features)}


SHAPES = {
    "Ring $a$ <b>": [[box(0, 0, 4, 4), box(1, 1, 3, 3)]],
    "Isle, small": [[box(1, 1, 2, 3)]],
    "27": [[[[4, 0], [7, 1], [4, 3], [4, 0]]], [box(5, 3, 6, 4)[::-1]]],
}
REGIONS = collection(*(feature(name, *parts) for name, parts in SHAPES.items()))
POINTS = np.random.default_rng(0).uniform((-1, -1), (8, 5), (3000, 2))


def expected_cells(points):
    def holds(part):
        outer, *holes = (Outline(ring).contains_points(points) for ring in part)
        return outer & ~np.any(holes, axis=0)

    return sum((n + 1) * holds(part) for n, own in enumerate(SHAPES.values()) for part in own) - 1


def built(regions, points=POINTS, names=("x", "y"), **options):
    return ug.build(dict(zip(names, np.transpose(points), strict=True)), regions=regions, **options)


def test_counts_escapes_and_returns_are_those_of_the_polygons():
    steps = Counter(pairwise(expected_cells(POINTS)))
    network = built(REGIONS)
    assert network.names == list(SHAPES)
    assert counts_of(network) == {link: n for link, n in steps.items() if link[0] >= 0}
    closed = built(REGIONS, outside=True)
    assert closed.lost is None and closed.names[3] == "outside"
    assert counts_of(closed) == {(a % 4, b % 4): n for (a, b), n in steps.items()}


def test_edges_go_to_the_first_region_and_centres_to_their_own():
    cells = built(REGIONS).grid
    assert cells.locate([[1, 2], [2, 2], [4, 1], [7, 1], [2.5, 2]]).tolist() == [0, 1, 0, 2, -1]
    assert cells.locate(cells.centres(range(3))).tolist() == [0, 1, 2]
    areas = [sum(map(signed_area, rings)) for rings in cells.outlines(range(3))]
    assert areas == [12, 2, 5.5]


@pytest.mark.parametrize(
    "parts",
    [
        [[box(170, -5, 180, 5)], [box(-180, -5, -170, 5)]],
        [[box(170, -5, 190, 5)]],
        [[box(170, -5, -170, 5)]],
    ],
    ids=["cut", "beyond 180", "jumping"],
)
@pytest.mark.parametrize("west", [-180, 0])
def test_a_region_across_the_date_line_holds_either_convention(parts, west):
    regions = collection(feature("Fiji", *parts), feature("Ghana", [box(-10, -5, 10, 5)]))
    lon, lat = np.random.default_rng(0).uniform((-180, -7), (180, 7), (2000, 2)).T
    expected = np.where(abs(lat) > 5, 2, np.select([abs(lon) > 170, abs(lon) < 10], [0, 1], 2))
    points = np.c_[lat, (lon - west) % 360 + west]  # Latitude first, unlike GeoJSON.
    network = built(regions, points, ("lat", "lon"), outside=True)
    assert counts_of(network) == Counter(pairwise(expected))
    assert network.node_at((0, -175)) == network.node_at((0, 185)) == 0
    assert [sum(map(signed_area, own)) for own in network.grid.outlines([0, 1])] == [200, 200]


@pytest.mark.parametrize("edge", [170, 180])
def test_a_wide_region_by_the_standard_goes_the_long_way(edge):
    regions = feature("Band", [box(-edge, -5, edge, 5)])
    cells = built(regions, [[0, 0], [1, 1]], ("lon", "lat")).grid
    assert cells.locate([[0, 0], [175, 0]]).tolist() == [0, 0 if edge == 180 else -1]


def holds(regions, *longitudes):
    cells = built(regions, [[0, 0], [1, 1]], ("lon", "lat"), outside=True).grid
    return (cells.locate([[lon, 0] for lon in longitudes]) == 0).tolist()


@pytest.mark.parametrize(("west", "east"), [(100, 290), (-100, 100), (-150, 150), (20, 280)])
def test_a_wide_clockwise_region_is_not_inverted(west, east):
    middle = (west + east) / 2
    clockwise = box(west, -5, east, 5)[::-1]
    for regions in feature("Wide", [clockwise]), shapely.Polygon(clockwise[2:] + clockwise[1:2]):
        assert holds(regions, middle, middle + 180) == [True, False]


def test_a_box_from_its_west_to_its_east_crosses_the_seam_unless_other_rings_are_clockwise():
    assert holds(feature("Pacific", [box(120, -5, -80, 5)]), 180, 0) == [True, False]
    assert holds(feature("Atlantic", [box(290, -5, 20, 5)]), 180, 0) == [False, True]
    band, clockwise = box(-170, -5, 170, 5)[::-1], box(0, 10, 5, 15)[::-1]
    regions = collection(feature("Band", [band]), feature("Isle", [clockwise]))
    assert holds(regions, 180, 0) == [False, True]


def test_features_with_one_name_are_one_region(caplog):
    west = [feature("W", [box(*corners)]) for corners in ((0, 0, 2, 2), (1, 0, 3, 2), (6, 0, 7, 1))]
    network = built(collection(west[0], feature("E", [box(3, 0, 5, 2)]), *west[1:]))
    whole = feature("W", [box(0, 0, 3, 2)], [box(6, 0, 7, 1)]), feature("E", [box(3, 0, 5, 2)])
    assert network.names == ["W", "E"]
    assert counts_of(network) == counts_of(built(collection(*whole)))
    assert sum(map(signed_area, network.grid.outlines([0])[0])) == 7
    assert "one region: 'W' (3)" in caplog.text


def looped_square(size):
    """The square from 0 to 4, with a loop of this size that juts out of its eastern edge."""
    loop = [[4, 2], [4 + size, 2 + size], [4 + size, 2 - size], [4, 2]]
    return [[0, 0], [4, 0], *loop, [4, 4], [0, 4], [0, 0]]


@pytest.mark.parametrize(
    "parts",
    [
        [[looped_square(1e-8)]],
        [[looped_square(1e-3)]],
        [[[[0, 0], [4, 0], [4, 4], [2, 4], [2, 4.5], [2, 4], [0, 4]]]],
        [[box(0, 0, 4, 4), box(3.9999, 1, 4.0001, 1.0001)]],
        [[box(0, 0, 4, 4)], [[[0, -1], [1, -1], [2, -1]]]],
    ],
    ids=["hairline loop", "loop", "spike", "hole across the edge", "flat part"],
)
def test_a_slightly_invalid_region_is_repaired(parts, caplog):
    east = feature("E", [box(4, 0, 7, 4)])
    clean = counts_of(built(collection(feature("W", [box(0, 0, 4, 4)]), east)))
    west = feature("W", *parts)
    assert counts_of(built(collection(west, east))) == clean
    assert "'W' is not a valid polygon" in caplog.text and "was repaired" in caplog.text
    by_the_user = shapely.make_valid(shapely.geometry.shape(west["geometry"])).__geo_interface__
    assert counts_of(built(collection(west | {"geometry": by_the_user}, east))) == clean


def test_a_region_within_a_tiny_part_of_another_still_overlaps():
    vast = feature("Vast", [box(-900, -900, 0, 0)], [box(1, 1, 3, 3)])
    with pytest.raises(ug.InputError, match="'Vast' and 'Isle' overlap"):
        built(collection(vast, feature("Isle", [box(1, 1, 2, 2)])))


@pytest.mark.parametrize(
    ("boxes", "message"),
    [
        ([(0, 0, 1e9, 1)], r"2\.5e\+08 times its period of 4; the limit is 16"),
        ([(0, 0, 1, 1), (1e12, 2, 1e12 + 1, 3)], "the limit is 16"),
        ([(0, 0, 1, 1e300)], r"beyond the limit, 1e\+100"),
    ],
)
def test_an_absurd_region_is_refused(boxes, message):
    regions = collection(*(feature(str(n), [box(*corners)]) for n, corners in enumerate(boxes)))
    with pytest.raises(ug.InputError, match=message):
        built(regions, periodic=["x"], bounds=[(0, 4), (0, 4)])


def test_an_unmarked_longitude_in_the_other_convention_is_pointed_out(caplog):
    built(feature("Ghana", [box(-10, -5, 10, 5)]), [[5, 0], [355, 1], [5, 1]])
    assert "name its column lon" in caplog.text


def test_regions_without_names_get_some():
    a, b = feature(None, [box(0, 0, 2, 4)]), feature("", [box(2, 0, 4, 4)])
    assert built(collection(a, b | {"id": 7})).names == ["region 0", "7"]
    tagged = [own | {"properties": {"kind": "sea", "basin": n}} for own, n in ((a, "W"), (b, "E"))]
    assert built(collection(*tagged)).names == ["W", "E"]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (feature("B", [box(1, 1, 3, 3)]), "'A' and 'B' overlap"),
        (feature("B", [box(0.5, 0.5, 1, 1)]), "'A' and 'B' overlap"),
        (feature("B", [box(350, 0, 361, 1)]), "'A' and 'B' overlap"),
        (feature("outside", [box(3, 3, 4, 4)]), "rename the region"),
        (feature("B", [[[3, 3], [4, 4], [4, 3], [3, 4]]]), "'B' is not a valid polygon .Self-"),
        (feature("B", [[[3, 3], [4, "x"], [4, 3]]]), "'B' needs rings"),
        (feature("B", [box(3, 100, 4, 101)]), "'B' is not in degrees"),
        (feature("B", []), "'B' is empty"),
        (feature("B") | {"geometry": {"type": "Point"}}, "'B' is a Point"),
        (feature("B") | {"geometry": None}, "'B' has no geometry"),
    ],
)
def test_faulty_regions_are_refused_by_name(other, message):
    with pytest.raises(ug.InputError, match=message):
        regions = collection(feature("A", [box(0, 0, 2, 2)]), other)
        built(regions, names=("lon", "lat"), outside=True)


@pytest.mark.parametrize("text", [None, "", '{"type": "Feature', "[1]", '{"type": "Point"}'])
def test_a_faulty_file_is_refused(text):
    if text is not None:
        Path("regions.geojson").write_text(text)
    with pytest.raises(ug.InputError, match=r"regions\.geojson"):
        built("regions.geojson")


def test_a_stored_run_needs_neither_its_file_nor_shapely(store, monkeypatch):
    Path("regions.geojson").write_text(json.dumps(REGIONS))
    columns = {"x": POINTS[:, 0], "y": POINTS[:, 1]}
    store.ingest(columns, regions="regions.geojson", outside=True)
    network = built(REGIONS, outside=True)
    Path("regions.geojson").unlink()
    monkeypatch.setitem(sys.modules, "shapely", None)
    run = store.run()
    assert_same(run.network, network)
    found = run.analyse(ug.committor, source="Isle, small", target=["27", "Outside"])
    assert found.cells["probability"][1:].tolist() == [0, 1, 1]
    [axes, _] = ug.plot(found, run.network).axes
    assert [text.get_text() for text in axes.texts] == [r"Ring \$a\$ <b>", "Isle, small", "27"]
    assert [text.get_text() for text in axes.get_legend().texts] == ["outside: 1"]
    with pytest.raises(ug.InputError, match="pip install"):
        built(REGIONS)


def test_a_grid_with_an_outside_halves_and_keeps_it_out_of_boxes():
    options = {"bounds": [(0, 4), (0, 4)], "periodic": [1], "outside": True}
    fine, coarse = (ug.build(POINTS, M=M, **options) for M in (4, 2))
    x, y = POINTS.T
    expected = np.where((x < 0) | (x > 4), 16, x // 1 + 4 * (y % 4 // 1)).astype(int)
    assert counts_of(fine) == Counter(pairwise(expected))
    assert_same(fine.coarsen(), coarse)
    assert ug.hitting(fine, [(-9, 9), (-9, 9)]).target_cells == 16
    assert fine.node_at("outside") == fine.node_at((9, 1)) == 16
    assert ug.erdos(fine).hub == "outside"


def test_an_outside_that_nothing_leaves_is_pointed_out(caplog):
    ug.build([0.2, 0.7, 0.2, 3, 3], M=2, bounds=[(0, 1)], outside=True)
    assert "none returns" in caplog.text


@pytest.mark.parametrize(
    "cells", ["--regions regions.geojson", "--clusters 4 --seed 2 --bounds 0:7,0:4"]
)
def test_the_commands_work_on_them(cli, store, cells):
    Path("regions.geojson").write_text(json.dumps(REGIONS))
    np.savetxt("points.csv", POINTS, delimiter=",", header="x,y", comments="")
    cli(f"ingest points.csv {cells} --outside")
    run = store.run()
    cli("hitting --target outside --errors --plot hitting.png")
    cli("timescales --lags 1,2")
    assert [other.grid for other in store.runs()] == [run.grid] * 2
    cli("timescales --lags 1 --M 3 --bounds 0:7,0:4")
    assert store.run(M=(3, 3)).grid.outside == 9
    cli(f"export {run.run_id} copy.gt")
    assert_same(ug.Store("other").ingest("copy.gt").network, run.network)


def test_graph_tool_reads_the_names(gt):
    ug.export(network := built(REGIONS, outside=True), "regions.gt")
    for graph in gt.load_graph("regions.gt"), network.to_graph_tool():
        assert list(graph.vp["name"]) == [*SHAPES, "outside"]


def test_arrows_go_the_short_way_round_and_pass_the_outside_over():
    x = np.tile([0.5, 3.5, 2.5, 1.5], 9)
    points = np.vstack([np.c_[x, np.full(len(x), 0.5)], [(1, 9)]])
    network = ug.build(points, M=4, bounds=[(0, 4)] * 2, periodic=[0], outside=True)
    _, [axes] = style.panels(1, 1)
    axes.set(xlim=(0, 4), ylim=(0, 4))
    currents.arrows(axes, network, network.links, plane.View())
    [drawn] = axes.collections
    assert drawn.X.tolist() == [0.5, 1.5, 2.5, 3.5]
    assert (drawn.U < 0).all() and not drawn.V.any()


def test_lines_beside_the_polygons_of_a_collection_are_dropped():
    square = {"type": "Polygon", "coordinates": [[[0, 0, 5], [2, 0, 5], [2, 2, 5], [0, 2, 5]]]}
    line = {"type": "LineString", "coordinates": [[2, 2], [3, 3]]}
    points = np.array([[1, 1], [1.5, 1], [2.5, 2.5]])
    regions = {"type": "GeometryCollection", "geometries": [line, square]}
    network = ug.build(points, regions=regions)
    assert (network.links.toarray().tolist(), network.lost.tolist()) == ([[1]], [1])
    with pytest.raises(ug.InputError, match="is a LineString"):
        ug.build(points, regions=regions | {"geometries": [line]})
