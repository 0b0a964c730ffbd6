"""The matrix method: transitions that another tool has estimated already."""

from ulamgraph.data.matrix.matrix import Matrix
from ulamgraph.estimators.base import Estimator, Subject
from ulamgraph.network import Network
from ulamgraph.spec import Spec


class GivenMatrix(Estimator):
    """Takes a user's matrix of counts or probabilities as the network, with no counting."""

    method = "matrix"
    why_no_errors = (
        "A matrix does not tell which of its transitions are independent, so it has no error "
        "bars; ingest the data that it was counted from."
    )

    def supports(self, spec: Spec) -> bool:
        return spec.map == spec.method == self.method

    def spec(self, matrix: Matrix) -> Spec:
        """Return the spec of a matrix: a hash of its entries, with state i as the cell i."""
        labels, reading = matrix.network.grid, {"labels": True}
        return Spec(self.method, self.method, grid=labels, reading=reading, content=matrix.content)

    def compute(self, spec: Spec, system: Subject) -> Network:
        assert isinstance(system, Matrix)
        return system.network
