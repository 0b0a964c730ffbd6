"""What every system offers."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import ClassVar

from ulamgraph.arrays import Floats
from ulamgraph.checks import finite
from ulamgraph.options import Step
from ulamgraph.partitions.base import Box, Fold
from ulamgraph.partitions.grid import Grid, make_grid
from ulamgraph.spec import Spec

#: The argument of a flow's function that is the time.
TIME = "t"


@dataclass(frozen=True)
class System:
    """What moves a point by one step.

    A subclass's fields are its parameters, and it must give ``step`` and ``box``. Users can
    subclass a built-in map too, and it is then their ``step`` that runs.
    """

    #: Those that suit it, the default first. An estimator that supports it may offer others.
    methods: ClassVar[tuple[str, ...]] = ("trajectory", "cells")
    #: How its mirror symmetry is folded away, if it has one.
    fold: ClassVar[Fold | None] = None
    folded_by_default: ClassVar[bool] = False
    #: Where trajectories start, and where distances are measured from, unless users say.
    start: ClassVar[tuple[float, ...] | None] = None
    hub: ClassVar[tuple[float, ...] | None] = None
    #: The M of each run in a comparison, where halvings of ``default_M`` would not do.
    comparison_sizes: ClassVar[tuple[int, ...]] = ()
    #: Above this M, γ1 has settled on ``diffusive_gamma``.
    diffusive_above_M: ClassVar[int] = 0
    #: Whose sin, exp and so on it uses, unless users say: "fast" for ours, or "libm".
    default_math: ClassVar[str] = "fast"

    def __post_init__(self) -> None:
        for name, value in self.params.items():
            object.__setattr__(self, name, finite(name, value))

    @property
    def name(self) -> str:
        """What runs and the catalog call it, such as ``"henon"``."""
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
        """Cells along an axis, unless users say."""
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
        """Roughly how many square cells one's image meets; None unless orbits fill the whole box.

        Args:
            grid: The cells.

        Example:
            >>> ug.CatMap().links_per_cell(ug.CatMap().grid(5))
            6
        """
        return None

    def is_regular(self, start: tuple[float, ...]) -> bool:
        """Whether the orbit of ``start`` is known not to be chaotic.

        Args:
            start: One coordinate for each axis.

        Example:
            >>> ug.HenonMap().is_regular((0.1, 0.1))
            False
        """
        return False

    def grid(self, M: int | Sequence[int], folded: bool = False, bounds: Box | None = None) -> Grid:
        """Its box, cut into cells.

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
        """The start of a run's spec, with everything that tells this system from another.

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
    """p' = p + kick(x) and x' = x + p' on a torus, whose Ulam matrix is an integral over x."""

    @property
    def nonlinearity(self) -> float:
        """How far the kick's slope strays from its mean. The integral has that many more pieces."""
        return 0.0

    def kick(self, x: Floats) -> Floats:
        """The change in p over one step.

        Args:
            x: Positions in the box.

        Example:
            >>> ug.CatMap().kick(np.array([0.25])).tolist()
            [0.25]
        """
        raise NotImplementedError

    def where_kick_slopes(self, slope: float) -> list[float]:
        """Each x in the box at which the kick's derivative passes through ``slope``.

        Args:
            slope: A value of d kick / dx.

        Example:
            >>> ug.StandardMap(K=7).where_kick_slopes(0)
            [0.25, 0.75]
        """
        raise NotImplementedError
