"""The command that builds networks."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from ulamgraph.cli.commands.runs import show_runs
from ulamgraph.cli.help import Heading
from ulamgraph.cli.options import build_options as building
from ulamgraph.cli.options import data_options, parsing
from ulamgraph.cli.options import shared as shared
from ulamgraph.cli.options.declare import flag, option, with_groups
from ulamgraph.cli.output import Format
from ulamgraph.errors import InputError
from ulamgraph.phrasing import option as as_flag

if TYPE_CHECKING:
    from ulamgraph.estimators.plan import Source
    from ulamgraph.options import Options


@with_groups(reading=data_options.reading, cells=data_options.data_cells)
def ingest(
    files: Annotated[
        list[Path] | None,
        Argument(
            metavar="[FILE]...",
            help="Data as text, Parquet, NetCDF, Zarr, .xlsx, .mat, .npy or .npz; or .gt graphs.",
            show_default=False,
        ),
    ] = None,
    *,
    map: building.MapName = None,
    flow: building.FlowName = None,
    K: building.Ks = None,
    L: building.Ls = None,
    param: building.Params = None,
    tau: building.Tau = None,
    t0: building.StartTime = None,
    noise: building.Noise = None,
    tolerance: building.Tolerance = None,
    math: building.Math = None,
    M: Annotated[
        list[str] | None,
        option(
            "--M",
            "M",
            "Cells an axis, or one for each as 64x32. 400 for the standard map. Repeats.",
            Heading.cells,
        ),
    ] = None,
    min_M: building.MinM = None,
    steps: building.Steps = None,
    method: building.Method = None,
    trajectories: building.Trajectories = None,
    samples: building.Samples = None,
    seed: building.Seeds = None,
    start: Annotated[
        str | None,
        option(
            "--start",
            "X,P",
            "Where trajectories start. It picks the chaotic component.",
            Heading.sampling,
        ),
    ] = None,
    fold: building.Fold = None,
    implicit: Annotated[
        bool,
        flag(
            "--implicit",
            "Record an exact cat map with no file, for erdos to walk by formula.",
            Heading.sampling,
        ),
    ] = False,
    bounds: building.Bounds = None,
    periodic: building.Periodic = None,
    cells: "Options",
    reading: dict[str, Any],
    lag: Annotated[
        str | None,
        option(
            "--lag",
            "N",
            "The rows, or time steps, that a transition spans. 1 by default.",
            Heading.data,
        ),
    ] = None,
    pairs: Annotated[
        bool,
        flag(
            "--pairs",
            "Each row is a transition: the start's columns, then the end's.",
            Heading.data,
        ),
    ] = False,
    matrix: Annotated[
        bool,
        flag(
            "--matrix",
            "FILE is a matrix of counts or probabilities, from row to column: text, .npy, .npz, "
            ".mtx, .mat, or what export writes. FILE.mat:NAME picks one.",
            Heading.data,
        ),
    ] = False,
    transpose: Annotated[
        bool, flag("--transpose", "The matrix goes from column to row.", Heading.data)
    ] = False,
    threads: building.Threads = None,
    scheduler: building.Scheduler = None,
    checkpoint_every: Annotated[
        str | None,
        option(
            "--checkpoint-every",
            "SECONDS",
            "By default as often as costs 1 % of the run, and at most twice a minute.",
            Heading.running,
        ),
    ] = None,
    store: shared.StoreFolder = None,
    form: shared.Form = Format.table,
) -> None:
    """Build networks from a map, a flow, data or a matrix, and store them.

    A stored run is reused, and an interrupted one is resumed, unless it is exact or of data.
    """
    from ulamgraph.estimators.plan import make_plan
    from ulamgraph.store.graphfile import is_graph_file
    from ulamgraph.store.ingest import ingest_networks, ingest_plans
    from ulamgraph.store.store import stored_partitions

    settings, floor = parsing.settings(K, L, param), parsing.count("--min-M", min_M)
    counting: Options = {
        "method": method,
        "steps": parsing.count("steps", steps),
        "trajectories": parsing.count("trajectories", trajectories),
        "samples": parsing.count("samples", samples),
        "start": parsing.point("start", start),
        "fold": fold,
        "implicit": implicit or None,
        "bounds": parsing.box("--bounds", bounds),
        "periodic": parsing.names(periodic),
        "flow": flow,
        "transpose": transpose or None,
        **cells,
        **building.stepping(math, noise=noise, tau=tau, t0=t0, tolerance=tolerance),
    }
    reading |= data_options.given(lag=parsing.count("lag", lag), pairs=pairs or None)
    opened = shared.open_store(store)
    if files and any(is_graph_file(file) for file in files):
        unused = {**counting, **reading, "map": map, "M": M, "seed": seed, **settings[0]}
        show_runs(ingest_networks(opened.path, _graphs(files, unused), floor), form)
        return
    sources: Sequence[Source | None]
    for_maps = {"map": map, "scheduler": scheduler, **settings[0]}
    if matrix:
        _refuse("A matrix is taken as it is", reading | for_maps)
        sources, counting["matrix"] = files or [None], True
    elif files:
        sources = [_data(files, reading, for_maps)]
    else:
        _refuse("With no FILE this builds a map", reading)
        sources = [map or (None if flow else "cat" if L and not K else "standard")]
    workers = parsing.count("threads", threads)
    plans = [
        make_plan(source, workers, partial(stored_partitions, opened), **(counting | varied))
        for source in sources
        for varied in _sweep(settings, M, seed)
    ]
    every = (
        None if checkpoint_every is None else parsing.number("--checkpoint-every", checkpoint_every)
    )
    show_runs(ingest_plans(opened.path, plans, floor, workers, scheduler, every), form)


def _graphs(files: list[Path], unused: Mapping[str, object]) -> list[Path]:
    from ulamgraph.store.graphfile import is_graph_file

    if not all(is_graph_file(file) for file in files):
        raise InputError("Ingest .gt graphs and data files in separate commands.")
    _refuse("A graph is stored as it is", unused)
    return files


def _data(files: list[Path], reading: Mapping[str, Any], unused: Mapping[str, object]) -> "Source":
    from ulamgraph.data.data import Data

    _refuse("Data is counted here as it is", unused)
    return Data(files, **reading)


def _sweep(
    settings: list[dict[str, float]], sizes: list[str] | None, seeds: list[str] | None
) -> Iterator["Options"]:
    """Every combination of the options that repeat: one run each."""
    for setting in settings:
        for size in [parsing.size(text) for text in sizes or ()] or (None,):
            for seed in parsing.counts("seed", seeds) or (None,):
                yield {"params": setting or None, "M": size, "seed": seed}


def _refuse(why: str, given: Mapping[str, object]) -> None:
    if unused := [name for name, value in given.items() if value is not None]:
        raise InputError(f"{why}, and has no use for {as_flag(unused[0])}; leave that out.")
