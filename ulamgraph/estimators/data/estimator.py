"""The data method: the transitions that a user's records hold, on cells of any kind."""

from ulamgraph.data.source import DataSource
from ulamgraph.estimators.base import Estimator, Subject
from ulamgraph.estimators.resampling.groups import Groups
from ulamgraph.network import Network
from ulamgraph.spec import Spec
from ulamgraph.systems.base import System


class Transitions(Estimator):
    method = "data"
    follows_orbits = True
    reads_data = True

    def supports(self, spec: Spec) -> bool:
        return spec.map == spec.method == self.method

    def revision(self, spec: Spec) -> int | None:
        """Only a pass over the data can tell, so a stored run's stands."""
        return spec.revision

    def compute(self, spec: Spec, system: Subject) -> Network:
        from ulamgraph.estimators.data import transitions

        assert isinstance(system, DataSource) and spec.grid is not None
        return transitions.count(system, spec.grid)

    def groups(self, network: Network, system: System | DataSource, threads: int) -> Groups:
        from ulamgraph.estimators.resampling.data_groups import split_data

        assert isinstance(system, DataSource)
        return split_data(network, system)
