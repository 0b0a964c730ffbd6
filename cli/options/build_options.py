"""The options that say what to build from a map or a flow, and how.

Each function here is a group of options for ``with_groups``.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import TYPE_CHECKING, Annotated, NamedTuple, cast

from ulamgraph import progress
from ulamgraph.cli.help import Heading
from ulamgraph.cli.options import parsing
from ulamgraph.cli.options.declare import flag, option, under
from ulamgraph.errors import InputError
from ulamgraph.phrasing import MOST_SIDE_BY_SIDE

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
Threads = Annotated[
    str | None,
    option(
        "--threads", "N", "All cores by default. The result does not depend on it.", Heading.running
    ),
]


class SystemChoice(NamedTuple):
    """Holds the parsed values of --map, --flow, --K, --L and --param."""

    map: str | None
    flow: str | None
    #: Every combination of the parameters' values. It is ``[{}]`` if none was given.
    settings: list[parsing.Setting]
    #: The map to build: that of --map, or else the default. None if only --flow was given.
    map_or_default: str | None
    #: Whether a range or many values were given, so that one which fails should not stop the rest.
    is_sweep: bool

    def notices(self) -> AbstractContextManager[None]:
        """Return a context in which a sweep logs each kind of notice only once."""
        return progress.without_repeats() if self.is_sweep else nullcontext()

    def refuse_map_with_flow(self) -> None:
        """Raise InputError if both --map and --flow were given."""
        if self.map and self.flow:
            raise InputError("Give --map or --flow, and not both.")


@under(Heading.system)
def system(
    map: MapName = None,
    flow: FlowName = None,
    K: Annotated[
        list[str] | None,
        option(
            "--K",
            "K",
            "The standard map's kick: 7 (the default), 7+2pi, golden, or a range "
            "LOW:HIGH:COUNT. Repeats.",
        ),
    ] = None,
    L: Annotated[
        list[str] | None,
        option("--L", "L", "The length of the cat map's torus, 3 by default, or a range. Repeats."),
    ] = None,
    param: Annotated[
        list[str] | None,
        option(
            "--param",
            "NAME=VALUE",
            "Any other parameter: 1.4, 0.3+0.1j, true, false, or a range as 3.5:4:200. Repeats.",
        ),
    ] = None,
) -> SystemChoice:
    """Parse the options that name a map or a flow, and the parameter values to sweep over."""
    default = None if flow else "cat" if L and not K else "standard"
    settings = parsing.settings(K, L, param)
    has_range = any(":" in text for texts in (K, L, param) for text in texts or ())
    is_sweep = has_range or len(settings) > MOST_SIDE_BY_SIDE
    return SystemChoice(map, flow, settings, map or default, is_sweep)


@under(Heading.system)
def stepping(
    tau: Annotated[str | None, option("--tau", "TIME", "The time of one step of a flow.")] = None,
    t0: Annotated[
        str | None, option("--t0", "TIME", "When a step of a driven flow begins. 0 by default.")
    ] = None,
    noise: Annotated[
        str | None,
        option(
            "--noise",
            "SIGMA",
            "Add Gaussian noise: of this deviation at each step of a map, or SIGMA dW to a flow.",
        ),
    ] = None,
    tolerance: Annotated[
        str | None,
        option(
            "--tolerance",
            "SHARE",
            "The error allowed in a step of a flow, as a share of the box: 1e-6, or 1e-4 with "
            "noise.",
        ),
    ] = None,
    math: Annotated[
        str | None,
        option(
            "--math",
            "fast|libm",
            "Our own sin, exp and so on (the default), or the C library's, which are slower.",
        ),
    ] = None,
) -> "Options":
    """Parse the options that say how a system is stepped, and return those that were given."""
    texts = {"noise": noise, "tau": tau, "t0": t0, "tolerance": tolerance}
    given = {name: float(parsing.number(f"--{name}", text)) for name, text in texts.items() if text}
    return cast("Options", given | ({"math": math} if math else {}))


@under(Heading.cells)
def box(
    bounds: Annotated[
        str | None,
        option(
            "--bounds", "BOX", "LOW:HIGH for each axis of your map or data, such as 0:1,-pi:pi."
        ),
    ] = None,
    periodic: Annotated[
        str | None,
        option("--periodic", "AXES", "The axes that wrap, by name or number from 0, with commas."),
    ] = None,
) -> "Options":
    """Parse the bounds of phase space and its periodic axes. An option not given is None."""
    return {"bounds": parsing.box("--bounds", bounds), "periodic": parsing.names(periodic)}


@under(Heading.sampling)
def sampling(
    steps: Annotated[
        str | None,
        option(
            "--steps",
            "N",
            "Transitions over all trajectories, such as 1e9. By default 12,500 a cell. Maps other "
            "than the standard map keep that between 1e7 and 2e8.",
        ),
    ] = None,
    method: Annotated[
        str | None,
        option(
            "--method",
            "NAME",
            "trajectory (the default), cells, subdivision, or exact (the cat map's default).",
        ),
    ] = None,
    trajectories: Annotated[
        str | None,
        option("--trajectories", "N", "How many share the steps. 1 is the paper's literal method."),
    ] = None,
    samples: Annotated[
        str | None, option("--samples", "N", "Points a cell: 1000 for cells, 100 for subdivision.")
    ] = None,
) -> "Options":
    """Parse the counting method and how much it samples. An option not given is None."""
    return {
        "method": method,
        "steps": parsing.count("steps", steps),
        "trajectories": parsing.count("trajectories", trajectories),
        "samples": parsing.count("samples", samples),
    }


class Workers(NamedTuple):
    """Holds the parsed values of --threads and --scheduler."""

    threads: int | None
    scheduler: str | None


def workers(
    threads: Threads = None,
    scheduler: Annotated[
        str | None,
        option(
            "--scheduler",
            "ADDRESS",
            "Count on the workers of this Dask scheduler.",
            Heading.running,
        ),
    ] = None,
) -> Workers:
    """Parse the options that say where the counting runs."""
    return Workers(parsing.count("threads", threads), scheduler)


#: The groups that every command which builds networks takes, as arguments of ``with_groups``.
GROUPS: dict[str, Callable[..., object]] = {
    group.__name__: group for group in (system, stepping, sampling, box, workers)
}
