"""Defines the estimator of the data method."""

from ulamgraph.data.source import DataSource
from ulamgraph.estimators.base import Estimator, Subject
from ulamgraph.estimators.resampling.groups import N_GROUPS, Groups, JackknifeGroups
from ulamgraph.network import Network
from ulamgraph.spec import Spec
from ulamgraph.systems.base import System


class Transitions(Estimator):
    """Builds a network by counting the transitions in a user's data, on cells of any kind."""

    method = "data"
    follows_orbits = True
    reads_data = True

    def supports(self, spec: Spec) -> bool:
        return spec.map == spec.method == self.method

    def revision(self, spec: Spec) -> int | None:
        """Return the spec's revision unchanged, since only a pass over the data could tell it."""
        return spec.revision

    def compute(self, spec: Spec, system: Subject) -> Network:
        from ulamgraph.estimators.data import counting

        assert isinstance(system, DataSource) and spec.grid is not None
        return counting.count(system, spec.grid)[0]

    def groups(self, network: Network, system: System | DataSource, threads: int) -> Groups:
        """Count the data again in groups. Raise MismatchError unless they sum to ``network``."""
        from ulamgraph.estimators.resampling.data_groups import count_in_groups

        assert isinstance(system, DataSource) and network.grid is not None
        return JackknifeGroups.of(network, *count_in_groups(system, network.grid, N_GROUPS))
