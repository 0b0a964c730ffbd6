"""The command that builds networks."""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from inspect import signature
from itertools import product
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument

import ulamgraph as ug
from ulamgraph.cli import output
from ulamgraph.cli.commands.runs import show_runs
from ulamgraph.cli.help import Heading
from ulamgraph.cli.job import check_plot, save_plot
from ulamgraph.cli.options import build_options, data_options, parsing, shared
from ulamgraph.cli.options.declare import flag, option, with_groups
from ulamgraph.cli.output import Format
from ulamgraph.errors import InputError
from ulamgraph.phrasing import option as as_flag
from ulamgraph.progress import log

if TYPE_CHECKING:
    from ulamgraph.estimators.plan import Source
    from ulamgraph.options import Options


@with_groups(**build_options.GROUPS, cells=data_options.data_cells, reading=data_options.reading)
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
    system: build_options.SystemChoice,
    stepping: "Options",
    M: Annotated[
        list[str] | None,
        option(
            "--M",
            "M",
            "Cells an axis, or one for each as 64x32. 400 for the standard map. Repeats.",
            Heading.cells,
        ),
    ] = None,
    min_M: Annotated[
        str | None,
        option("--min-M", "M", "Also store every exact halving down to this size.", Heading.cells),
    ] = None,
    sampling: "Options",
    seed: build_options.Seeds = None,
    start: Annotated[
        str | None,
        option(
            "--start",
            "X,P",
            "Where trajectories start. It picks the chaotic component, and with no --bounds its "
            "orbit gives the box.",
            Heading.sampling,
        ),
    ] = None,
    fold: build_options.Fold = None,
    implicit: Annotated[
        bool,
        flag(
            "--implicit",
            "Store no links for an exact cat map; erdos computes them as it goes.",
            Heading.sampling,
        ),
    ] = False,
    box: "Options",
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
    preview: Annotated[
        bool,
        flag(
            "--preview",
            "Show how the data is read and its first rows; store nothing.",
            Heading.data,
        ),
    ] = False,
    plot: Annotated[
        Path | None,
        option("--plot", "FILE", "With --preview, draw the tracks over the cells.", Heading.data),
    ] = None,
    workers: build_options.Workers,
    checkpoint_every: Annotated[
        str | None,
        option(
            "--checkpoint-every",
            "SECONDS",
            "By default checkpoints take about 1 % of the time, and come at most twice a minute.",
            Heading.running,
        ),
    ] = None,
    store: shared.StoreFolder = None,
    form: shared.Form = Format.table,
) -> None:
    """Build networks from a map, a flow, data or a matrix, and store them.

    A stored run is reused. An interrupted run is resumed, except that an exact run or a run of
    data starts again.
    """
    from ulamgraph.estimators.plan import make_plan
    from ulamgraph.store.graphfile import is_graph_file
    from ulamgraph.store.ingest import ingest_networks, ingest_plans
    from ulamgraph.store.store import stored_partitions
    from ulamgraph.store.sweep import Failure, Job, ingest_sweep, noting_failure

    smallest_M, params = parsing.count("--min-M", min_M), system.settings[0]
    threads, scheduler = workers
    options: Options = {
        **sampling,
        "start": parsing.point("start", start),
        "fold": fold,
        "implicit": implicit or None,
        **box,
        "flow": system.flow,
        "transpose": transpose or None,
        **cells,
        **stepping,
    }
    reading |= data_options.given(lag=parsing.count("lag", lag), pairs=pairs or None)
    if preview:
        if not files or matrix or any(map(is_graph_file, files)):
            raise InputError("--preview shows how the rows of a FILE of data are read; give one.")
        unused = {"map": system.map, "scheduler": scheduler, "min_M": min_M, **params}
        _refuse_unused("A preview only reads the data", unused)
        chosen, *others = _sweep(system.settings, M, seed)
        if others:
            raise InputError("A preview shows one set of cells; give one --M and one --seed.")
        _show_preview(files, reading, options | chosen, threads, plot, form)
        return
    if plot:
        raise InputError("--plot draws the tracks of a preview; add --preview.")
    opened_store = shared.open_store(store)
    if files and any(is_graph_file(file) for file in files):
        if not all(is_graph_file(file) for file in files):
            raise InputError("Ingest .gt graphs and data files in separate commands.")
        unused = {**options, **reading, "map": system.map, "M": M, "seed": seed, **params}
        _refuse_unused("A graph is stored as it is", unused)
        show_runs(ingest_networks(opened_store.path, files, smallest_M), form)
        return
    sources: Sequence[Source | None]
    for_maps = {"map": system.map, "scheduler": scheduler, **params}
    if matrix:
        _refuse_unused("A matrix is taken as it is", reading | for_maps)
        sources, options["matrix"] = files or [None], True
    elif files:
        _refuse_unused("Data is counted here as it is", for_maps)
        sources = [ug.Data(files, **reading)]
    else:
        _refuse_unused("With no FILE this builds a map", reading)
        sources = [system.map_or_default]
    known_partitions = partial(stored_partitions, opened_store)
    interval = (
        None if checkpoint_every is None else parsing.number("--checkpoint-every", checkpoint_every)
    )
    plans, failures = [], list[Failure]()
    with system.notices():
        for source, swept in product(sources, _sweep(system.settings, M, seed)):
            with noting_failure(swept["params"] or {}, failures if system.is_sweep else None):
                plans.append(make_plan(source, threads, known_partitions, **(options | swept)))
        if system.is_sweep:
            jobs = [Job(plan, smallest_M) for plan in plans]
            runs, unbuilt = ingest_sweep(opened_store.path, jobs, threads, scheduler, interval)
            failures += unbuilt
        else:
            runs = ingest_plans(opened_store.path, plans, smallest_M, threads, scheduler, interval)
        if failures and not runs:
            raise failures[0].error
        for failure in failures:
            log.warning("%s", failure)
    show_runs(runs, form)


def _show_preview(
    files: list[Path],
    reading: dict[str, Any],
    options: "Options",
    threads: int | None,
    plot: Path | None,
    form: Format,
) -> None:
    """Print the first rows of the data as they are understood, even if counting then fails."""
    from ulamgraph.data.data import data_source
    from ulamgraph.estimators.preview import first_rows

    check_plot(plot)
    given = data_options.given(**options)
    _refuse_unused(
        "A preview only reads the data",
        {name: given[name] for name in given.keys() - signature(ug.preview).parameters.keys()},
    )
    data = ug.Data(files, **reading)
    try:
        result = ug.preview(data, threads=threads, **given)
    except InputError:
        if rows := first_rows(data_source(data)):
            output.show(rows, form)
        raise
    output.show(result.rows, form)
    if plot:
        save_plot(plot, result, title=files[0].name + " and others" * (len(files) > 1))


def _sweep(
    settings: list[parsing.Setting], sizes: list[str] | None, seeds: list[str] | None
) -> Iterator["Options"]:
    """Yield the build options of each run: every combination of parameters, size and seed."""
    for setting in settings:
        for size in [parsing.size(text) for text in sizes or ()] or (None,):
            for seed in parsing.counts("seed", seeds) or (None,):
                yield {"params": setting or None, "M": size, "seed": seed}


def _refuse_unused(reason: str, given: Mapping[str, object]) -> None:
    """Raise InputError, giving ``reason``, if any option in ``given`` is not None."""
    if unused := [name for name, value in given.items() if value is not None]:
        raise InputError(f"{reason}, and has no use for {as_flag(unused[0])}; leave that out.")
