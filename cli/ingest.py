"""The command that builds networks."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

from ulamgraph.cli import options as shared
from ulamgraph.cli import parsing
from ulamgraph.cli.help import Heading
from ulamgraph.cli.options import flag, option
from ulamgraph.cli.output import Format
from ulamgraph.cli.runs import show_runs
from ulamgraph.errors import InputError

if TYPE_CHECKING:
    from ulamgraph.estimators.base import Options
    from ulamgraph.estimators.plan import Source


def ingest(
    files: Annotated[
        list[Path] | None,
        Argument(
            metavar="[FILE]...",
            help="Data as CSV, TSV, text, Parquet, .npy or .npz; or .gt graphs.",
            show_default=False,
        ),
    ] = None,
    map: shared.MapName = None,
    flow: shared.FlowName = None,
    K: shared.Ks = None,
    L: shared.Ls = None,
    param: shared.Params = None,
    tau: shared.Tau = None,
    t0: shared.StartTime = None,
    noise: shared.Noise = None,
    tolerance: shared.Tolerance = None,
    math: shared.Math = None,
    M: Annotated[
        list[str] | None,
        option(
            "--M",
            "M",
            "Cells an axis, or one for each as 64x32. 400 for the standard map. Repeats.",
            Heading.cells,
        ),
    ] = None,
    min_M: shared.MinM = None,
    steps: shared.Steps = None,
    method: shared.Method = None,
    trajectories: shared.Trajectories = None,
    samples: shared.Samples = None,
    seed: shared.Seeds = None,
    start: Annotated[
        str | None,
        option(
            "--start",
            "X,P",
            "Where trajectories start. It picks the chaotic component.",
            Heading.sampling,
        ),
    ] = None,
    fold: shared.Fold = None,
    implicit: Annotated[
        bool,
        flag(
            "--implicit",
            "Record an exact cat map with no file, for erdos to walk by formula.",
            Heading.sampling,
        ),
    ] = False,
    bounds: shared.Bounds = None,
    periodic: shared.Periodic = None,
    columns: shared.Columns = None,
    track: shared.Track = None,
    time: shared.Time = None,
    dt: shared.Step = None,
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
    labels: shared.Labels = False,
    fill: shared.Fill = None,
    threads: shared.Threads = None,
    scheduler: shared.Scheduler = None,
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
    """Build networks from a map, a flow or data, and store them.

    A stored run is reused, and an interrupted one is resumed, unless it is exact or of data.
    """
    from ulamgraph.estimators.plan import make_plan
    from ulamgraph.store.graphfile import is_graph_file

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
        **shared.stepping(math, noise=noise, tau=tau, t0=t0, tolerance=tolerance),
    }
    reading = {
        "columns": columns,
        "track": track,
        "time": time,
        "dt": dt,
        "lag": parsing.count("lag", lag),
        "pairs": pairs or None,
        "labels": labels or None,
        "fill": fill or None,
    }
    opened = shared.open_store(store)
    if files and any(is_graph_file(file) for file in files):
        unused = {**counting, **reading, "map": map, "M": M, "seed": seed, **settings[0]}
        show_runs(opened._ingest_networks(_graphs(files, unused), floor), form)
        return
    source: Source | None
    if files:
        source = _data(files, reading, {"map": map, "scheduler": scheduler, **settings[0]})
    else:
        _refuse("With no FILE this builds a map", reading)
        source = map or (None if flow else "cat" if L and not K else "standard")
    plans = [make_plan(source, **(counting | varied)) for varied in _sweep(settings, M, seed)]
    every = (
        None if checkpoint_every is None else parsing.number("--checkpoint-every", checkpoint_every)
    )
    show_runs(
        opened._ingest(plans, floor, parsing.count("threads", threads), scheduler, every), form
    )


def _graphs(files: list[Path], unused: Mapping[str, object]) -> list[Path]:
    from ulamgraph.store.graphfile import is_graph_file

    if not all(is_graph_file(file) for file in files):
        raise InputError("Ingest .gt graphs and data files in separate commands.")
    _refuse("A graph is stored as it is", unused)
    return files


def _data(files: list[Path], reading: Mapping[str, Any], unused: Mapping[str, object]) -> "Source":
    from ulamgraph.data.source import Data

    _refuse("Data is counted here as it is", unused)
    return Data(files, **{name: value for name, value in reading.items() if value is not None})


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
        raise InputError(f"{why}, and has no use for --{unused[0]}; leave that out.")
