"""The page in a real Chromium. No test may cause a request, or a word on the console."""

import base64
import io
import json
import re
import shutil
from pathlib import Path

import matplotlib
import numpy as np
import pytest
from matplotlib.image import imread
from playwright.sync_api import expect, sync_playwright
from scipy import sparse
from support import from_matrix, random_chain

import ulamgraph as ug

pytestmark = pytest.mark.usefixtures("open_catalog")

HOSTILE = '</script><img src="x.png" onerror="console.log(1)"><!-- scripts -->'


@pytest.fixture(scope="module")
def tab():
    """For this file alone: Playwright keeps an event loop running, which Dask would object to."""
    with sync_playwright() as playwright:
        path = shutil.which("chromium")  # With neither it nor Chrome the tests fail, and say so.
        browser = playwright.chromium.launch(
            executable_path=path, channel=None if path else "chrome", args=["--disable-gpu"]
        )
        yield browser.new_page(has_touch=True)
        browser.close()


@pytest.fixture
def show(tab):
    """Opens a file, or a page that is yet to be saved."""
    opened, requests, complaints = [], [], []
    listeners = {
        "request": lambda request: requests.append(request.url),
        "console": lambda message: complaints.append(message.text),
        "pageerror": lambda error: complaints.append(error.stack),
    }
    for event, listener in listeners.items():
        tab.on(event, listener)

    def open_it(page, address="", width=1100, framed=False):
        path = page if isinstance(page, Path) else page.save(f"page{len(opened)}.html")
        opened.append(path.absolute().as_uri())
        tab.set_viewport_size({"width": width, "height": 800})
        tab.mouse.move(0, 0)
        tab.goto(opened[-1] + address)
        if not framed:
            tab.wait_for_selector("#erdos-max:not(:empty)", timeout=20_000)
        return tab

    yield open_it
    for event, listener in listeners.items():
        tab.remove_listener(event, listener)
    assert complaints == []
    assert [url.partition("#")[0] for url in requests] == opened


def pixel_at(tab, box, point):
    """Where a point of the plane is on the screen, if the plane shows ``box``."""
    frame = tab.locator("#plane").bounding_box()
    x, y = ((value - low) / (high - low) for value, (low, high) in zip(point, box, strict=True))
    return frame["x"] + x * frame["width"], frame["y"] + (1 - y) * frame["height"]


def colours_at(tab, box, points):
    url = tab.eval_on_selector("#plane", "plane => plane.toDataURL()")
    image = imread(io.BytesIO(base64.b64decode(url.partition(",")[2])))
    low, high = np.array(box, float).T
    x, y = ((np.asarray(points) - low) / (high - low)).T
    return image[((1 - y) * len(image)).astype(int), (x * image.shape[1]).astype(int), :3]


def assert_coloured_by_distance(tab, box, points, distances, top):
    wanted = matplotlib.colormaps["viridis_r"](distances / top)[:, :3]
    wanted[distances < 0] = 1
    # To one of the 256 shades. Two distances are ten times as far apart.
    assert colours_at(tab, box, points) == pytest.approx(wanted, abs=0.015)


def assert_shows(tab, erdos):
    expect(tab.locator("#erdos-mean")).to_have_text(f"{erdos.mean + 1e-12:.4f}")
    assert tab.inner_text("#erdos-max") == str(erdos.max)
    assert tab.inner_text("#erdos-unreachable") == str(erdos.unreachable)
    bars = tab.locator("#histogram .column title").all_text_contents()
    assert [int(bar.split()[0].replace(",", "")) for bar in bars] == list(erdos.histogram["count"])


def go_to(tab, hub):
    tab.evaluate("hub => { location.hash = 'hub=' + encodeURIComponent(hub) }", hub)


def hub_in_address(tab):
    return tab.evaluate("new URLSearchParams(location.hash.slice(1)).get('hub')")


def numbers(text):
    return [float(word) for word in re.findall(r"-?\d[\d.e-]*", text.replace("−", "-"))]


def cloud(n_axes, n=600):
    """A random walk that is drawn back to the origin."""
    points = np.random.default_rng(0).normal(size=(n, n_axes)) * 0.3
    for step in range(1, n):
        points[step] += 0.85 * points[step - 1]
    return points


@pytest.fixture(scope="module")
def islands():
    """Folded, with a row of half cells, and with cells that are not nodes."""
    return ug.build(ug.StandardMap(K=2), M=25, steps=10**5)


def test_a_click_gives_what_the_command_does(cli, store, show):
    cli("ingest --K 7 --M 60 --steps 1e6")
    [row] = cli.rows("view --out sea.html --modes 0")
    assert row["bytes"] == Path("sea.html").stat().st_size
    tab, box, network = show(Path("sea.html")), [(0, 1), (0, 0.5)], store.run().network
    assert_shows(tab, ug.erdos(network))
    assert row["run_id"] in tab.inner_text("header")
    assert "ulamgraph ingest --map standard --K 7 --M 60" in tab.inner_text("#commands")
    for point in (0.31, 0.11), (0.875, 0.44):
        tab.mouse.click(*pixel_at(tab, box, point))
        [answer] = cli.rows("erdos --hub", hub_in_address(tab))
        erdos = ug.erdos(network, hub=point)
        assert (answer["hub_cell"], answer["mean"]) == (erdos.hub_cell, erdos.mean)
        assert_shows(tab, erdos)
    centres = network.grid.centres(network.cells)
    assert_coloured_by_distance(tab, box, centres, erdos.distances, erdos.max)
    tab.go_back()
    assert_shows(tab, ug.erdos(network, hub=(0.31, 0.11)))


def test_folds_edges_and_empty_cells(show, islands):
    tab = show(ug.view(islands, modes=0), "#hub=0.9,0.8")
    assert_shows(tab, ug.erdos(islands, hub=(0.9, 0.8)))
    for hub in (0.04, 0.5), (1, 1), (0, 0.499), (0.12, 0.2):
        go_to(tab, f"{hub[0]},{hub[1]}")
        assert_shows(tab, erdos := ug.erdos(islands, hub=hub))
        assert islands.node_at(numbers(tab.input_value("#hub"))) == islands.node_at(hub)
    for hub, why in ("0.5,0", "not a node"), ("1.5,0", "beyond"), ("0.1", "one number for each"):
        with pytest.raises(ug.InputError):
            ug.erdos(islands, hub=numbers(hub))
        go_to(tab, hub)
        expect(tab.locator("#message")).to_contain_text(why)
    tab.mouse.click(*pixel_at(tab, [(0, 1), (0, 0.5)], (0.5, 0.02)))
    assert "not a node" in tab.inner_text("#message")
    assert_shows(tab, erdos)

    tab.check("#unfold")
    box, centres = [(0, 1), (-0.5, 0.5)], islands.grid.centres(islands.cells)
    for points in centres, (1, 0) - centres:
        assert_coloured_by_distance(tab, box, points, erdos.distances, erdos.max)
    tab.mouse.click(*pixel_at(tab, box, (0.9, -0.3)))
    assert_shows(tab, ug.erdos(islands, hub=(0.9, 0.7)))


def test_the_upper_fold_and_nodes_that_no_path_reaches(show):
    cat = ug.build(ug.CatMap(L=1), M=15, fold=True)
    tab, erdos = show(ug.view(cat, modes=0), "#hub=0.2,-0.3"), ug.erdos(cat, hub=(0.2, -0.3))
    assert erdos.unreachable > 0
    assert_shows(tab, erdos)
    tab.check("#unfold")
    centres = cat.grid.centres(cat.cells)
    assert_coloured_by_distance(tab, cat.grid.bounds, centres, erdos.distances, erdos.max)


def test_the_wave_the_density_and_the_links(show, islands):
    hub, box = (0.1, 0.1), [(0, 1), (0, 0.5)]
    tab, erdos = show(ug.view(islands, hub=hub, modes=0)), ug.erdos(islands, hub=hub)
    within = erdos.histogram["count"].cumsum()
    tab.click("#play-wave")
    tab.wait_for_function("document.getElementById('step').value > 0")
    tab.locator("#step").fill("2")
    assert numbers(tab.inner_text("#progress")) == [within[2], 2, within[2] - within[1]]
    assert tab.get_attribute("#play-wave", "aria-pressed") == "false"

    matrix = islands.to_scipy().toarray()
    tab.select_option("#layer", "density")
    for time in 45, 3:
        tab.locator("#step").fill(str(time))
        density = np.linalg.matrix_power(matrix, time)[islands.node_at(hub)]
        assert numbers(tab.inner_text("#progress")) == [time, np.count_nonzero(density)]
        node = density.argmax()
        [centre] = islands.grid.centres(islands.cells[[node]])
        tab.mouse.move(*pixel_at(tab, box, centre))
        degree = np.count_nonzero(matrix[node])
        assert numbers(tab.inner_text("#cell")) == pytest.approx(
            [*centre, density[node], degree], rel=1e-3
        )
    links = [numbers(text) for text in tab.locator("#links li").all_inner_texts()]
    assert len(links) == degree
    for weight, *target in links:
        assert weight == pytest.approx(matrix[node, islands.node_at(target)], rel=5e-3)


def test_layers_of_a_run_and_modes_picked_in_the_complex_plane(store, show):
    run = store.ingest(ug.Data(cloud(2)), M=6)
    network, box = run.network, run.grid.bounds
    ends = {"source": (-0.5, 0.0), "target": (0.5, 0.0)}
    committor, spectrum = run.analyse(ug.committor, **ends), ug.spectrum(network, 8, modes=[1])
    tab, node = show(ug.view(run)), network.node_at((0, 0.5))

    def value():
        tab.mouse.move(*pixel_at(tab, box, (0, 0.5)))
        return numbers(tab.inner_text("#tip"))[-1]

    for name, wanted in {
        "committor, source -0.5,0, target 0.5,0": committor.cells["probability"],
        "stationary": ug.stationary(network).cells["probability"],
        "out-degree": (network.links.toarray() > 0).sum(axis=1),
        "in-degree": (network.links.toarray() > 0).sum(axis=0),
    }.items():
        tab.select_option("#layer", name)
        assert value() == pytest.approx(wanted[node], rel=1e-3)
    tab.locator(".eigenvalue").nth(1).click(force=True)
    assert tab.input_value("#layer") == "mode 1"
    assert numbers(tab.inner_text("#caption"))[1] == pytest.approx(spectrum.values[1].real, 1e-3)
    assert value() == pytest.approx(spectrum.modes[1][node].real, rel=5e-3)
    assert tab.url.endswith("&layer=mode%201")
    tab.mouse.click(*pixel_at(tab, box, (0, 0.5)))
    assert tab.input_value("#layer") == "erdos"


def test_zoom_pan_keys_and_fingers_in_a_narrow_window(show, islands):
    tab = show(ug.view(islands, modes=1), "#hub=0.1,0.1", width=380)
    assert tab.evaluate("document.documentElement.scrollWidth") <= 380

    def is_hub(*point):
        return islands.node_at(numbers(hub_in_address(tab))) == islands.node_at(point)

    tab.focus("#plane")
    for key in "ArrowUp", "ArrowUp", "ArrowLeft", "Enter":
        tab.keyboard.press(key)
    assert is_hub(0.06, 0.18)
    tab.keyboard.press("Escape")
    tab.keyboard.press("+")
    box = [(0.25, 0.75), (0.125, 0.375)]
    tab.mouse.move(*pixel_at(tab, box, (0.3, 0.3)))
    tab.mouse.down()
    tab.mouse.move(*pixel_at(tab, box, (0.5, 0.3)))
    tab.mouse.up()
    assert is_hub(0.06, 0.18)  # A drag is no click.
    tab.touchscreen.tap(*pixel_at(tab, [(0.05, 0.55), box[1]], (0.14, 0.26)))
    assert is_hub(0.14, 0.26)

    tab.keyboard.press("0")
    whole, fingers = [(0, 1), (0, 0.5)], tab.context.new_cdp_session(tab)
    for kind, gap in ("touchStart", 0.1), ("touchMove", 0.2), ("touchMove", 0.4), ("touchEnd", 0):
        places = [pixel_at(tab, whole, (0.5 + side * gap, 0.25)) for side in (-1, 1) if gap]
        touches = [{"x": x, "y": y} for x, y in places]
        fingers.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": touches})
    expect(tab.locator("#x-ticks")).to_have_text(re.compile(r"^0\.4.*0\.6$"))


def test_any_two_of_three_axes(show):
    network = ug.build(ug.Data(dict(zip("abc", cloud(3).T, strict=True))), M=5)
    tab, erdos = show(ug.view(network, modes=0)), ug.erdos(network)
    tab.select_option("#across", label="c")
    assert (tab.inner_text("#x-name"), tab.inner_text("#y-name")) == ("c", "b")
    points = network.grid.centres(network.cells)[:, [2, 1]]
    box = [network.grid.bounds[axis] for axis in (2, 1)]
    distances = np.where(erdos.distances < 0, 99, erdos.distances)
    least = np.array([distances[(points == point).all(axis=1)].min() for point in points])
    assert_coloured_by_distance(tab, box, points, np.where(least == 99, -1, least), erdos.max)
    tab.mouse.click(*pixel_at(tab, box, points[7]))
    hub = numbers(hub_in_address(tab))
    assert [hub[2], hub[1]] == pytest.approx(points[7], abs=0.01)
    assert_shows(tab, ug.erdos(network, hub=hub))


@pytest.mark.parametrize(
    ("n_axes", "cells"),
    [(1, {"M": 20}), (1, {"clusters": 8}), (2, {"clusters": 20}), (3, {"clusters": 20})],
    ids=str,
)
def test_lines_and_voronoi_cells(show, n_axes, cells):
    points = cloud(n_axes)
    network = ug.build(ug.Data(points), **cells)
    tab, box = show(ug.view(network, modes=1)), [*network.grid.bounds, (-1, 1)][:2]
    for point in points[[5, 300]]:
        go_to(tab, ",".join(map(str, point)))
        assert_shows(tab, ug.erdos(network, hub=point))
    [centre] = network.grid.centres(network.cells[[3]])
    tab.mouse.click(*pixel_at(tab, box, [*centre, 0][:2]))
    assert network.node_at(numbers(hub_in_address(tab))) == 3
    assert_shows(tab, ug.erdos(network, hub=centre))


def test_regions_the_outside_and_names_that_look_like_markup(show):
    def ring(left, bottom, right, top):
        return [[left, bottom], [right, bottom], [right, top], [left, top], [left, bottom]]

    shapes = {
        HOSTILE: [ring(-1, -1, 0, 1), ring(-0.6, -0.2, -0.2, 0.2)],
        "East": [ring(0, -1, 1, 1)],
        "Empty": [ring(5, -1, 6, 1)],
    }
    features = [
        {"type": "Feature", "properties": {"name": name}, "geometry": geometry}
        for name, rings in shapes.items()
        for geometry in [{"type": "Polygon", "coordinates": rings}]
    ]
    Path("r.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    data = ug.Data(dict(zip([HOSTILE, "y"], cloud(2).T, strict=True)))
    network = ug.build(data, regions="r.geojson", outside=True)
    tab = show(ug.view(network), "#hub=east")
    assert (tab.input_value("#hub"), tab.inner_text("#x-name")) == ("East", HOSTILE)
    for point in (0, 0.5), (-0.4, 0), (0.5, 0.5), (9, 9), (-0.2, 0):
        go_to(tab, f"{point[0]},{point[1]}")
        expect(tab.locator("#hub")).to_have_value(network.names[network.node_at(point)])
        assert_shows(tab, ug.erdos(network, hub=point))
    go_to(tab, "5.5,0")
    expect(tab.locator("#message")).to_contain_text("not a node")
    tab.click("#outside")
    assert hub_in_address(tab) == "outside"
    assert HOSTILE in tab.inner_text("#links")
    assert tab.locator("img").count() == 0


def test_longitudes_in_either_convention_and_on_the_seam(show):
    x, y = cloud(2).T
    data = ug.Data({"lon": 180 + 10 * x, "lat": 10 * y})
    network = ug.build(data, M=6, bounds=[(170, 190), (-10, 10)], outside=True)
    tab = show(ug.view(network, modes=0))
    for point in (-175, 2), (-160, 2), (174, 2):
        go_to(tab, f"{point[0]},{point[1]}")
        assert_shows(tab, ug.erdos(network, hub=point))
    assert network.node_at((-175, 2)) == network.node_at((185, 2)) != network.node_at("outside")

    def region(name, west, east):
        ring = [[west, -9], [east, -9], [east, 9], [west, 9], [west, -9]]
        geometry = {"type": "Polygon", "coordinates": [ring]}
        return {"type": "Feature", "properties": {"name": name}, "geometry": geometry}

    features = [region("Sea", 170, 180), region("sea", -5, 5)]
    data = ug.Data({"lon": np.resize([175, 0, 90, 175], 40), "lat": np.zeros(40)})
    seas = ug.build(data, regions={"type": "FeatureCollection", "features": features}, outside=True)
    for hub in 180, -180:
        assert seas.names[seas.node_at((hub, 0))] == "Sea"
        tab = show(ug.view(seas, hub="sea", modes=0), f"#hub={hub},0")
        assert tab.input_value("#hub") == "Sea"
    go_to(tab, "SEA")  # It could be either.
    expect(tab.locator("#message")).to_contain_text("There is no")


def test_beyond_the_end_of_an_angle_is_not_the_outside(show):
    box = [(-1, 1), (-1, 1)]
    network = ug.build(ug.Data(cloud(2)), M=4, bounds=box, periodic=[0], outside=True)
    with pytest.raises(ug.InputError, match="off the grid"):
        ug.erdos(network, hub=(1.5, 0))
    tab = show(ug.view(network, modes=0), "#hub=1.5,0")
    assert "beyond the cells" in tab.inner_text("#message")
    go_to(tab, "1.5,2")
    assert_shows(tab, ug.erdos(network, hub=(1.5, 2)))


def test_a_source_stays_text(cli, show):
    source = f"def step(x):\n    # {HOSTILE}\n    return 3.9 * x * (1 - x)\n"
    Path("own.py").write_text(source)
    cli("ingest --map own.py --bounds 0:1 --M 20 --method cells --samples 10")
    cli("view --modes 0")
    assert show(Path("page.html")).text_content("#source") == source


def test_several_in_a_notebook_with_links_that_lead_one_way(show):
    labels = ug.build(ug.Data([3, 5, 3, 5, 8, 9, 9], labels=True))
    chain = from_matrix(0.9 * random_chain(30, seed=1))
    frames = "".join(ug.view(network)._repr_html_() for network in (labels, chain))
    Path("notebook.html").write_text(f'<meta charset="utf-8">{frames}', "utf-8")
    tab = show(Path("notebook.html"), framed=True)
    for frame, network, hub in zip(tab.frames[1:], (labels, chain), (8, 17), strict=True):
        assert_shows(frame, ug.erdos(network))
        frame.fill("#hub", str(hub))
        frame.press("#hub", "Enter")
        assert_shows(frame, ug.erdos(network, hub=hub))
    frame.select_option("#layer", "density")
    frame.locator("#step").fill("2")
    assert "81 % left" in frame.inner_text("#progress")
    assert "#" not in tab.url


def test_rounded_weights_and_a_halving(show):
    """Only long arrays are rounded. A third is the worst case, since its errors add up."""
    n = 4000
    nodes = np.repeat(np.arange(n), 3)
    links = sparse.csr_array((np.full(3 * n, 1 / 3), (nodes, np.arange(3 * n) % n)))
    tripling = ug.Network(ug.Grid(("x",), ((0, 1),), (n,), (True,)), np.arange(n), links)
    tab = show(ug.view(tripling, modes=0), "#layer=density")
    tab.locator("#step").fill("100")
    assert tab.inner_text("#progress") == "step 100: in 4,000 cells"
    tab.hover("#plane")
    assert numbers(tab.inner_text("#tip"))[-1] == 1 / n

    tab = show(ug.view(tripling, modes=0, max_mb=0.05), "#hub=0.3")
    assert "finest halving that fits, at 1000 cells" in tab.inner_text("#notes")
    assert_shows(tab, ug.erdos(tripling.coarsen().coarsen(), hub=0.3))


def test_a_shift_click_draws_the_route_that_path_finds(show, islands):
    tab, box, goal = show(ug.view(islands, modes=0)), [(0, 1), (0, 0.52)], (0.3, 0.3)
    drawn = "canvas => canvas.toDataURL()"
    before, hub = tab.eval_on_selector("#overlay", drawn), tab.input_value("#hub")
    tab.keyboard.down("Shift")
    tab.mouse.click(*pixel_at(tab, box, goal))
    tab.keyboard.up("Shift")
    route = ug.path(islands, numbers(hub), goal)
    *_, links, probability = numbers(tab.inner_text("#route").rstrip("."))
    assert (links, probability) == (route.links, pytest.approx(route.probability, rel=6e-3))
    assert tab.input_value("#hub") == hub and tab.eval_on_selector("#overlay", drawn) != before
    tab.keyboard.press("Escape")
    assert tab.inner_text("#route") == "" and tab.eval_on_selector("#overlay", drawn) == before
