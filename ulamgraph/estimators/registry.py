"""Finds the estimator of a run. To add an estimator, list it in ``ESTIMATORS``."""

from ulamgraph.estimators.base import Estimator
from ulamgraph.estimators.cat.estimators import ExactCat, ImplicitCat
from ulamgraph.estimators.cells.estimator import Cells
from ulamgraph.estimators.data.estimator import Transitions
from ulamgraph.estimators.exact.estimator import ExactShear
from ulamgraph.estimators.matrix import GivenMatrix
from ulamgraph.estimators.standard.estimators import OblongTrajectory, Quadrature, SlotTrajectory
from ulamgraph.estimators.subdivision.estimator import Subdivision
from ulamgraph.estimators.trajectory.estimator import Trajectory
from ulamgraph.runtime.cost import Cost
from ulamgraph.spec import Spec

#: A run is made by the first estimator that supports its spec, so the most specific come first.
ESTIMATORS: list[Estimator] = [
    ImplicitCat(),
    ExactCat(),
    Quadrature(),
    SlotTrajectory(),
    OblongTrajectory(),
    ExactShear(),
    Trajectory(),
    Cells(),
    Subdivision(),
    Transitions(),
    GivenMatrix(),
]


def estimator_for(spec: Spec | None) -> Estimator:
    """Return the first estimator that supports ``spec``.

    If none does, return the most general estimator of the spec's method. A plain graph gets the
    base ``Estimator``, which has only the defaults.
    """
    if spec is None:
        return Estimator()
    supporting = [estimator for estimator in ESTIMATORS if estimator.supports(spec)]
    same_method = [estimator for estimator in ESTIMATORS if estimator.method == spec.method]
    return (supporting or same_method[-1:] or [Estimator()])[0]


def cost_of(spec: Spec, threads: int) -> Cost:
    """Return the estimated nodes, links, memory and disk of building ``spec`` on ``threads``."""
    return estimator_for(spec).cost(spec, threads)


def is_outdated(spec: Spec) -> bool:
    """Return whether a run was counted by a revision of its method that was later corrected."""
    estimator = estimator_for(spec)
    return estimator.supports(spec) and spec.revision != estimator.revision(spec)
