"""What a user asks to compare, and which stored runs match that request."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from ulamgraph import systems
from ulamgraph.estimators.plan import Plan, make_plan
from ulamgraph.options import Options
from ulamgraph.partitions.grid import make_grid
from ulamgraph.spec import Spec
from ulamgraph.store.run import Run
from ulamgraph.study.comparable_runs import curve_of

#: One number of cells for every axis, or a number for each axis.
Size = int | Sequence[int]
#: Values of some of a map's parameters.
Setting = Mapping[str, float]
#: The options that say how a run was sampled.
_SAMPLING = ("method", "steps", "trajectories", "samples", "seed")
#: The options that say how a step is taken. A spec has None where such an option was 0.
_STEPPING = ("tau", "t0", "noise", "tolerance")


@dataclass(frozen=True)
class Request:
    """The runs of one map that a user wants to compare.

    ``map`` is a built-in name, ``FILE.py:NAME``, or the map of stored runs such as "data".
    ``options`` holds only the build options that the user gave.
    """

    map: str
    sizes: Sequence[Size]
    min_M: int | None
    options: Options
    is_flow: bool = False

    @property
    def is_file(self) -> bool:
        """Whether the map is a function in a user's Python file."""
        return ".py" in self.map

    @property
    def can_build(self) -> bool:
        """Whether we can build new runs of the map, and not only use stored ones."""
        return self.is_file or self.map in systems.BUILT_IN

    def plan(self, size: Size | None) -> Plan:
        """Return the plan that builds the requested run at ``size``, or at the default size."""
        if self.is_flow:
            return make_plan(None, **(self.options | Options(M=size, flow=self.map)))
        return make_plan(self.map, **(self.options | Options(M=size)))

    def spec_like(self, stored: Spec, setting: Setting) -> Spec:
        """Return the spec that this request would build today, to compare with a ``stored`` one.

        It takes the parameters of ``stored``, changed by ``setting``. It also takes the time step
        and method of ``stored``, unless the request gives them. Its size, M = 2, is arbitrary.
        """
        defaults = Options(tau=stored.tau, method=stored.method)
        options = defaults | self.options | Options(params={**stored.params, **setting})
        return replace(self, options=options).plan(2).spec


def runs_for(request: Request, runs: Sequence[Run]) -> list[Run]:
    """Return those of ``runs`` that have the options and sizes that ``request`` asks for.

    Halvings are included if the request has one size, or a ``min_M``. Runs without a grid match any
    size.
    """
    runs = [
        run
        for run in runs
        if has_options(run.spec, request.options)
        and (run.spec.M is None or (request.min_M or 0) <= run.spec.M)
    ]
    if not (request.sizes and runs):
        return runs
    with_halvings = len(request.sizes) == 1 or request.min_M is not None
    return [run for run in runs if run.spec.M is None] + [
        run
        for size in request.sizes
        for run, factor in runs_at_size(request, size, runs)
        if factor == 1 or with_halvings
    ]


def has_options(spec: Spec, options: Options) -> bool:
    """Return whether a run's spec has the value of every build option that is not None."""
    grid = spec.grid
    actual = {key: getattr(spec, key) for key in _SAMPLING} | {"fold": bool(grid and grid.fold)}
    if any(options.get(key) not in (None, value) for key, value in actual.items()):
        return False
    if any(options.get(key) not in (None, getattr(spec, key) or 0) for key in _STEPPING):
        return False
    if not (options.get("params") or {}).items() <= spec.params.items():
        return False
    bounds, periodic = options.get("bounds"), options.get("periodic")
    if bounds is None and periodic is None:
        return True
    if grid is None or (bounds is not None and tuple(map(tuple, bounds)) != grid.bounds):
        return False
    if periodic is None and spec.map in systems.BUILT_IN:
        return True
    # As in ingest, bounds with no periodic axes mean that none wraps.
    return make_grid(grid.names, grid.bounds, 2, periodic or ()).periodic == grid.periodic


def runs_at_size(request: Request, size: Size, runs: Sequence[Run]) -> list[tuple[Run, int]]:
    """Return the ``runs`` that are at ``size`` or are halvings of it, each with its factor.

    The factor is 1 for a run at ``size`` itself, 2 for its first halving, and so on.
    """
    if request.can_build and runs:
        wanted = request.plan(size).spec
        runs = [run for run in runs if curve_of(run.spec) == curve_of(wanted)]
        size = shape_of(wanted)
    matches = []
    for run in runs:
        shape = shape_of(run.spec)
        fine_shape = (size,) * len(shape) if isinstance(size, int) else tuple(size)
        if shape and (factor := _halving_factor(fine_shape, shape)):
            matches.append((run, factor))
    return matches


def shape_of(spec: Spec) -> tuple[int, ...]:
    """Return the number of cells along each axis of a run, or () if it has no cells."""
    return spec.grid.shape if spec.grid else ()


def _halving_factor(fine: tuple[int, ...], coarse: tuple[int, ...]) -> int | None:
    """Return the power of two by which the shape ``fine`` exceeds ``coarse``, or else None."""
    factor = fine[0] // coarse[0]
    return factor if factor.bit_count() == 1 and fine == tuple(factor * n for n in coarse) else None
