"""The options that say what to build from a map or a flow, and how."""

from typing import TYPE_CHECKING, Annotated, cast

from ulamgraph.cli.help import Heading
from ulamgraph.cli.options import parsing
from ulamgraph.cli.options.declare import flag, option

if TYPE_CHECKING:
    from ulamgraph.options import Options

MapName = Annotated[
    str | None,
    option(
        "--map",
        "NAME",
        "standard (the default), cat, logistic, henon, or your own as FILE.py:NAME.",
        Heading.system,
    ),
]
FlowName = Annotated[
    str | None,
    option(
        "--flow",
        "NAME",
        "lorenz, double-gyre, bickley, or your own velocity as FILE.py:NAME.",
        Heading.system,
    ),
]
Tau = Annotated[
    str | None, option("--tau", "TIME", "The time of one step of a flow.", Heading.system)
]
StartTime = Annotated[
    str | None,
    option("--t0", "TIME", "When a step of a driven flow begins. 0 by default.", Heading.system),
]
Noise = Annotated[
    str | None,
    option(
        "--noise",
        "SIGMA",
        "Add Gaussian noise: of this deviation at each step of a map, or SIGMA dW to a flow.",
        Heading.system,
    ),
]
Tolerance = Annotated[
    str | None,
    option(
        "--tolerance",
        "SHARE",
        "The error allowed in a step of a flow, as a share of the box: 1e-6, or 1e-4 with noise.",
        Heading.system,
    ),
]
Math = Annotated[
    str | None,
    option(
        "--math",
        "fast|libm",
        "Our own sin, exp and so on (the default), or the C library's, which are slower.",
        Heading.system,
    ),
]
Ks = Annotated[
    list[str] | None,
    option(
        "--K",
        "K",
        "The standard map's kick: 7 (the default), 7+2pi, golden. Repeats.",
        Heading.system,
    ),
]
Ls = Annotated[
    list[str] | None,
    option("--L", "L", "The length of the cat map's torus, 3 by default. Repeats.", Heading.system),
]
Params = Annotated[
    list[str] | None,
    option(
        "--param", "NAME=VALUE", "Any other parameter. A name repeats for a sweep.", Heading.system
    ),
]
Steps = Annotated[
    str | None,
    option(
        "--steps",
        "N",
        "Transitions over all trajectories, such as 1e9. By default 12,500 a cell. Maps other "
        "than the standard map keep that between 1e7 and 2e8.",
        Heading.sampling,
    ),
]
Method = Annotated[
    str | None,
    option(
        "--method",
        "NAME",
        "trajectory (the default), cells, subdivision, or exact (the cat map's default).",
        Heading.sampling,
    ),
]
Trajectories = Annotated[
    str | None,
    option(
        "--trajectories",
        "N",
        "How many share the steps. 1 is the paper's literal method.",
        Heading.sampling,
    ),
]
Samples = Annotated[
    str | None,
    option(
        "--samples", "N", "Points a cell: 1000 for cells, 100 for subdivision.", Heading.sampling
    ),
]
Seeds = Annotated[
    list[str] | None, option("--seed", "N", "0 by default. Repeats.", Heading.sampling)
]
Fold = Annotated[
    bool | None,
    flag(
        "--fold/--no-fold",
        "Use the map's symmetry. By default only the standard map does.",
        Heading.cells,
    ),
]
Bounds = Annotated[
    str | None,
    option(
        "--bounds",
        "BOX",
        "LOW:HIGH for each axis of your map or data, such as 0:1,-pi:pi.",
        Heading.cells,
    ),
]
Periodic = Annotated[
    str | None,
    option(
        "--periodic",
        "AXES",
        "The axes that wrap, by name or number from 0, with commas.",
        Heading.cells,
    ),
]
MinM = Annotated[
    str | None,
    option("--min-M", "M", "Also store every exact halving down to this size.", Heading.cells),
]
Threads = Annotated[
    str | None,
    option(
        "--threads", "N", "All cores by default. The result does not depend on it.", Heading.running
    ),
]
Scheduler = Annotated[
    str | None,
    option(
        "--scheduler", "ADDRESS", "Count on the workers of this Dask scheduler.", Heading.running
    ),
]


def stepping(math: str | None, **numbers: str | None) -> "Options":
    """Those of --math, --noise, --tau, --t0 and --tolerance that were given."""
    given = {n: float(parsing.number(f"--{n}", text)) for n, text in numbers.items() if text}
    return cast("Options", given | ({"math": math} if math else {}))
