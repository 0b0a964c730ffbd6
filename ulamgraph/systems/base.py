"""Defines ``System``, the interface that every map and flow implements."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import ClassVar

from ulamgraph.arrays import Floats
from ulamgraph.checks import finite
from ulamgraph.options import Step
from ulamgraph.partitions.base import Box, Fold
from ulamgraph.partitions.grid import Grid, make_grid
from ulamgraph.spec import Spec

#: The name of the argument through which a flow's function receives the time.
TIME = "t"


@dataclass(frozen=True)
class System:
    """A dynamical system: a rule that moves each point of a box by one step.

    A subclass's fields are its parameters, and it must define ``step`` and ``box``. Users can
    subclass a built-in map too, and their ``step`` then replaces the built-in one.
    """

    #: The estimation methods that suit the system, the default first. Estimators may offer others.
    methods: ClassVar[tuple[str, ...]] = ("trajectory", "cells")
    #: Which half of the box is kept when the mirror symmetry is folded away. None if there is none.
    fold: ClassVar[Fold | None] = None
    folded_by_default: ClassVar[bool] = False
    #: The default point at which trajectories start.
    start: ClassVar[tuple[float, ...] | None] = None
    #: The default point from which distances in the network are measured.
    hub: ClassVar[tuple[float, ...] | None] = None
    #: The values of M that ``compare`` builds. If empty, it uses ``default_M`` and its halvings.
    comparison_sizes: ClassVar[tuple[int, ...]] = ()
    #: Above this M, the decay rate γ1 has converged to ``diffusive_gamma``.
    diffusive_above_M: ClassVar[int] = 0
    #: The default source of sin, exp and so on: "fast" for ours, or "libm" for the C library's.
    default_math: ClassVar[str] = "fast"

    def __post_init__(self) -> None:
        for name, value in self.params.items():
            object.__setattr__(self, name, finite(name, value))

    @property
    def name(self) -> str:
        """The system's name in runs and in the catalog, such as ``"henon"``."""
        return type(self).__name__.removesuffix("Map").lower()

    @property
    def params(self) -> dict[str, float]:
        """The value of each parameter, by name."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @property
    def step(self) -> Step:
        """The map as a plain function of the coordinates and then the parameters."""
        raise NotImplementedError

    @property
    def box(self) -> dict[str, tuple[float, float]]:
        """Each axis's name and bounds."""
        raise NotImplementedError

    @property
    def periodic(self) -> Sequence[str | int]:
        """The axes that wrap round, by name or number."""
        return ()

    @property
    def default_M(self) -> int:
        """The number of cells along each axis when M is not given."""
        return {1: 1000, 2: 200, 3: 40}.get(len(self.box), 16)

    @property
    def lyapunov(self) -> float | None:
        """The Lyapunov exponent h, where a formula for it is known."""
        return None

    @property
    def diffusive_gamma(self) -> float | None:
        """The decay rate γ1 on fine cells, where a theory of diffusion gives it."""
        return None

    def links_per_cell(self, grid: Grid) -> float | None:
        """Estimate how many cells the image of one square cell meets.

        The result is None unless orbits fill the whole box.

        Args:
            grid: The cells.

        Example:
            >>> ug.CatMap().links_per_cell(ug.CatMap().grid(5))
            6
        """
        return None

    def is_regular(self, start: tuple[float, ...]) -> bool:
        """Return whether the orbit of ``start`` is known not to be chaotic.

        Args:
            start: One coordinate for each axis.

        Example:
            >>> ug.HenonMap().is_regular((0.1, 0.1))
            False
        """
        return False

    def grid(self, M: int | Sequence[int], folded: bool = False, bounds: Box | None = None) -> Grid:
        """Return the system's box, cut into cells.

        Args:
            M: Cells along every axis, or along each. The cat map has L times as many along p.
            folded: Whether to fold its mirror symmetry away, if it has one.
            bounds: (low, high) for each axis, in place of its own box.

        Example:
            >>> ug.CatMap(L=3).grid(5).shape
            (5, 15)
        """
        bounds = list(self.box.values()) if bounds is None else bounds
        return make_grid(list(self.box), bounds, M, self.periodic, self.fold if folded else None)

    def spec(self, method: str, grid: Grid) -> Spec:
        """Return a run's spec, with the method, the grid, and all that identifies this system.

        Args:
            method: The estimator's name, such as ``"cells"``.
            grid: The cells.

        Example:
            >>> ug.LogisticMap(r=3.9).spec("cells", ug.LogisticMap().grid(4)).params
            {'r': 3.9}
        """
        params = {name: float(value) for name, value in self.params.items()}
        return Spec(self.name, method, params, grid)


@dataclass(frozen=True)
class KickedMap(System):
    """A map p' = p + kick(x), x' = x + p' on a torus. Its Ulam matrix is an integral over x."""

    @property
    def nonlinearity(self) -> float:
        """The largest deviation of the kick's slope from its mean.

        The number of pieces in the exact method's integral grows in proportion to it.
        """
        return 0.0

    def kick(self, x: Floats) -> Floats:
        """Return the change in p over one step.

        Args:
            x: Positions in the box.

        Example:
            >>> ug.CatMap().kick(np.array([0.25])).tolist()
            [0.25]
        """
        raise NotImplementedError

    def where_kick_slopes(self, slope: float) -> list[float]:
        """Return each x in the box at which the kick's derivative passes through ``slope``.

        Args:
            slope: A value of d kick / dx.

        Example:
            >>> ug.StandardMap(K=7).where_kick_slopes(0)
            [0.25, 0.75]
        """
        raise NotImplementedError
