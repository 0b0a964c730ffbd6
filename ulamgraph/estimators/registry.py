"""Which estimator makes a run. A new one is a file and a line in ``ESTIMATORS``."""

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

#: The first that supports a spec makes it, so the most specific come first.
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
    """The estimator of any network's spec. A plain graph gets one that claims nothing."""
    if spec is None:
        return Estimator()
    supporting = [estimator for estimator in ESTIMATORS if estimator.supports(spec)]
    namesakes = [estimator for estimator in ESTIMATORS if estimator.method == spec.method]
    return (supporting or namesakes[-1:] or [Estimator()])[0]


def cost_of(spec: Spec, threads: int) -> Cost:
    return estimator_for(spec).cost(spec, threads)


def is_outdated(spec: Spec) -> bool:
    """Whether a stored run was counted by a revision that has since been corrected."""
    estimator = estimator_for(spec)
    return estimator.supports(spec) and spec.revision != estimator.revision(spec)
