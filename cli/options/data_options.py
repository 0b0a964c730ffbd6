"""The options that say how to read data, and what its cells are.

``reading`` and ``data_cells`` are groups of options for ``with_groups``.
"""

from pathlib import Path
from typing import Annotated, Any

from ulamgraph.cli.help import Heading
from ulamgraph.cli.options import parsing
from ulamgraph.cli.options.declare import flag, option, under


@under(Heading.data)
def reading(
    columns: Annotated[
        str | None,
        option(
            "--columns",
            "NAMES",
            "The data's axes, by name or number from 0. By default all the other columns.",
        ),
    ] = None,
    track: Annotated[
        str | None,
        option("--track", "NAMES", "The columns that say which trajectory a row belongs to."),
    ] = None,
    time: Annotated[
        str | None,
        option(
            "--time",
            "NAMES",
            "The column that orders rows, as numbers or dates; or year,month,day,hour.",
        ),
    ] = None,
    dt: Annotated[
        str | None,
        option("--dt", "STEP", "The time step, such as 0.5 or 6h. By default the commonest."),
    ] = None,
    interpolate: Annotated[
        bool,
        flag("--interpolate", "Put each track on even steps of --dt, but never across a long gap."),
    ] = False,
    max_gap: Annotated[
        str | None, option("--max-gap", "TIME", "With --interpolate, the longest gap to bridge.")
    ] = None,
    labels: Annotated[
        bool,
        flag("--labels", "The values are states, as words or integers. Each is its own cell."),
    ] = False,
    fill: Annotated[
        list[str] | None,
        option("--fill", "VALUE", "A value that stands for a missing one, such as -999. Repeats."),
    ] = None,
    sheet: Annotated[
        str | None, option("--sheet", "NAME", "A workbook's sheet, by name or number from 0.")
    ] = None,
) -> dict[str, Any]:
    """Return the options for reading data that were given, as keyword arguments of ``Data``."""
    return given(
        columns=columns,
        track=track,
        time=time,
        dt=dt,
        interpolate=interpolate or None,
        max_gap=max_gap,
        labels=labels or None,
        fill=fill or None,
        sheet=sheet,
    )


@under(Heading.cells)
def data_cells(
    clusters: Annotated[
        str | None,
        option(
            "--clusters",
            "N",
            "For data, in place of a grid: Voronoi cells from k-means, seeded by --seed.",
        ),
    ] = None,
    regions: Annotated[
        Path | None,
        option(
            "--regions",
            "FILE.geojson",
            "For data, in place of a grid: a named cell for each polygon.",
        ),
    ] = None,
    outside: Annotated[
        bool,
        flag(
            "--outside",
            "For data: one more state for all points beyond the cells, so tracks can return.",
        ),
    ] = False,
) -> dict[str, Any]:
    """Return the options for cells of data that were given, as keyword arguments of ``build``."""
    count = parsing.count("--clusters", clusters)
    return given(clusters=count, regions=regions, outside=outside or None)


def given(**options: object) -> dict[str, Any]:
    """Return the options that are not None."""
    return {name: value for name, value in options.items() if value is not None}
