"""The questions that people ask of a transfer operator, as commands."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ulamgraph as ug
from ulamgraph.cli import options as shared
from ulamgraph.cli import output, parsing
from ulamgraph.cli.display import tell
from ulamgraph.cli.options import Job, on_a_run, option, register
from ulamgraph.cli.output import Format
from ulamgraph.errors import InputError

Target = Annotated[
    str,
    option(
        "--target", "REGION", "Where to arrive: a box such as 0.9:1,0:1, or the cell at a point."
    ),
]


@on_a_run()
def sets(
    job: Job,
    count: Annotated[int, Option("--count", "--k", "-k", metavar="N", help="How many sets.")] = 2,
    cells: shared.Cells = False,
) -> None:
    """Almost-invariant sets, each with the probability of staying in it for one step."""
    result = job.run.analyse(ug.sets, k=count)
    job.report(result, result.cells if cells else result.summary)


@on_a_run()
def attractors(job: Job, cells: shared.Cells = False) -> None:
    """Recurrent classes: size, whether closed, period, and the share of cells that ends in each.

    --cells and --plot give the basins. A cell that can end in several classes is shared among
    them by its probabilities, and its basin is the likeliest.
    """
    result = job.run.analyse(ug.attractors)
    if result.escape_share and result.n_closed:
        tell(f"A share {result.escape_share:.8g} of the cells ends by escaping.")
    job.report(result, result.cells if cells else result.classes)


@on_a_run()
def hitting(
    job: Job, target: Target, cells: shared.Cells = False, errors: shared.Errors = False
) -> None:
    """The mean time from each cell to a region."""
    result = job.run.analyse(ug.hitting, target=parsing.region("--target", target), errors=errors)
    job.report(result, result.cells if cells else None)


@on_a_run()
def committor(
    job: Job,
    source: Annotated[
        str, option("--source", "REGION", "The region where the committor is 0: a box or a point.")
    ],
    target: Target,
    cells: shared.Cells = False,
    errors: shared.Errors = False,
) -> None:
    """The probability, from each cell, of reaching the target before the source."""
    result = job.run.analyse(
        ug.committor,
        errors=errors,
        source=parsing.region("--source", source),
        target=parsing.region("--target", target),
    )
    job.report(result, result.cells if cells else None)


@register
def timescales(
    sources: Annotated[
        list[str] | None,
        Argument(
            metavar="[RUN | FILE...]",
            help="Data files, or a run whose files are read again: by default the last.",
            show_default=False,
        ),
    ] = None,
    lags: Annotated[
        list[str] | None,
        Option("--lags", "--lag", metavar="N,N", help="1,2,4,8 by default.", show_default=False),
    ] = None,
    count: Annotated[
        int, Option("--count", metavar="N", help="How many timescales at each lag.")
    ] = 3,
    errors: shared.Errors = False,
    M: Annotated[str | None, option("--M", "M", "Cells an axis, or one for each as 64x32.")] = None,
    bounds: shared.Bounds = None,
    periodic: shared.Periodic = None,
    columns: shared.Columns = None,
    track: shared.Track = None,
    time: shared.Time = None,
    dt: shared.Step = None,
    labels: shared.Labels = False,
    fill: shared.Fill = None,
    plot: shared.Plot = None,
    store: shared.StoreFolder = None,
    form: shared.Form = Format.table,
) -> None:
    """Implied timescales against lag, for data. Each lag is stored as a run."""
    from ulamgraph.study.timescales import data_of

    shared.check_plot(plot)
    opened, sources = shared.open_store(store), sources or []
    reading: dict[str, Any] = {
        "columns": columns,
        "track": track,
        "time": time,
        "dt": dt,
        "labels": labels,
        "fill": fill,
    }
    grid: dict[str, Any] = {}
    if len(sources) > 1 or any(Path(source).suffix or Path(source).is_file() for source in sources):
        data = ug.Data(sources, **reading)
    elif any(reading.values()):
        raise InputError(
            "A run is read as it was ingested; to read its data another way, name the files."
        )
    else:
        data, grid = data_of(opened.run(*sources))
    given = {
        "M": M and parsing.size(M),
        "bounds": parsing.box("--bounds", bounds),
        "periodic": parsing.names(periodic),
    }
    grid |= {name: value for name, value in given.items() if value is not None}
    chosen = parsing.counts("lag", lags) or (1, 2, 4, 8)
    result = ug.timescales(data, chosen, count, store=opened, errors=errors, **grid)
    for note in result.notes:
        tell(note)
    if plot:
        shared.save_plot(plot, result)
    output.show_array(result.rows, form)


@on_a_run()
def smallworld(
    job: Job,
    sources: Annotated[
        int, Option("--sources", metavar="N", help="Nodes to sample distances from.")
    ] = 32,
    seed: Annotated[
        int, Option("--seed", metavar="N", help="For the sample and the random graph.")
    ] = 0,
    cells: shared.Cells = False,
) -> None:
    """Clustering, mean distance and components, beside a random graph of the same degrees.

    It needs graph-tool.
    """
    result = job.run.analyse(ug.smallworld, sources=sources, seed=seed)
    job.report(result, result.cells if cells else None)


@on_a_run()
def pagerank(
    job: Job,
    damping: Annotated[
        float, Option("--damping", metavar="D", help="The probability of following a link.")
    ] = 0.85,
    cells: shared.Cells = False,
    engine: shared.Engine = None,
) -> None:
    """PageRank, with the links' weights."""
    result = job.run.analyse(ug.pagerank, damping=damping, engine=engine)
    job.report(result, result.cells if cells else None)
