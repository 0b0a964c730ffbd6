"""The options that say how to read data, and what its cells are."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from ulamgraph.cli.help import Heading
from ulamgraph.cli.options import parsing
from ulamgraph.cli.options.declare import flag, option

if TYPE_CHECKING:
    pass

Columns = Annotated[
    str | None,
    option(
        "--columns",
        "NAMES",
        "The data's axes, by name or number from 0. By default all the other columns.",
        Heading.data,
    ),
]
Track = Annotated[
    str | None,
    option(
        "--track", "NAMES", "The columns that say which trajectory a row belongs to.", Heading.data
    ),
]
Time = Annotated[
    str | None,
    option(
        "--time",
        "NAMES",
        "The column that orders rows, as numbers or dates; or year,month,day,hour.",
        Heading.data,
    ),
]
Step = Annotated[
    str | None,
    option(
        "--dt", "STEP", "The time step, such as 0.5 or 6h. By default the commonest.", Heading.data
    ),
]
Fill = Annotated[
    list[str] | None,
    option(
        "--fill",
        "VALUE",
        "A value that stands for a missing one, such as -999. Repeats.",
        Heading.data,
    ),
]
Labels = Annotated[
    bool,
    flag(
        "--labels",
        "The values are integer states, and each is its own cell. -1 is none.",
        Heading.data,
    ),
]

Sheet = Annotated[
    str | None,
    option("--sheet", "NAME", "A workbook's sheet, by name or number from 0.", Heading.data),
]
Interpolate = Annotated[
    bool,
    flag(
        "--interpolate",
        "Put each track on even steps of --dt, but never across a long gap.",
        Heading.data,
    ),
]
MaxGap = Annotated[
    str | None,
    option("--max-gap", "TIME", "With --interpolate, the longest gap to bridge.", Heading.data),
]

Clusters = Annotated[
    str | None,
    option(
        "--clusters",
        "N",
        "For data, in place of a grid: Voronoi cells from k-means, seeded by --seed.",
        Heading.cells,
    ),
]
Regions = Annotated[
    Path | None,
    option(
        "--regions",
        "FILE.geojson",
        "For data, in place of a grid: a named cell for each polygon.",
        Heading.cells,
    ),
]
Outside = Annotated[
    bool,
    flag(
        "--outside",
        "For data: one more state for all beyond the cells, so that tracks can return.",
        Heading.cells,
    ),
]


def reading(
    columns: Columns = None,
    track: Track = None,
    time: Time = None,
    dt: Step = None,
    interpolate: Interpolate = False,
    max_gap: MaxGap = None,
    labels: Labels = False,
    fill: Fill = None,
    sheet: Sheet = None,
) -> dict[str, Any]:
    """Those of the arguments of ``Data`` that were given."""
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


def data_cells(
    clusters: Clusters = None, regions: Regions = None, outside: Outside = False
) -> dict[str, Any]:
    """Those that were given, as ``build`` takes them."""
    count = parsing.count("--clusters", clusters)
    return given(clusters=count, regions=regions, outside=outside or None)


def given(**options: object) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}
