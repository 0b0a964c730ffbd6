"""Remembers a network's system or data, and counts it again in groups for error bars."""

from collections.abc import Iterator
from contextlib import suppress

from ulamgraph import resources, systems
from ulamgraph.data.source import DataSource
from ulamgraph.errors import InputError
from ulamgraph.estimators.registry import estimator_for, is_outdated
from ulamgraph.estimators.resampling.groups import Groups, MismatchError
from ulamgraph.network import Network, matches_recipe, origin_of
from ulamgraph.phrasing import either
from ulamgraph.spec import Spec
from ulamgraph.systems.base import System


class Origin:
    """Holds the system or data behind a network, so that it can be counted again for error bars.

    A network and its halvings share one Origin, which caches the groups of each by run id.
    """

    def __init__(
        self, system: System | DataSource | None = None, threads: int | None = None
    ) -> None:
        self.system, self._threads = system, threads
        self._cached_groups: dict[str, tuple[Network, Groups]] = {}

    def __reduce__(self) -> tuple[type["Origin"], tuple[()]]:
        """Pickle as an empty Origin, since a user's function or data may not be picklable."""
        return Origin, ()

    def groups(self, network: Network) -> Groups:
        """Return the groups of ``network``, from the cache if they have been counted already."""
        assert network.spec is not None
        if network.spec.run_id not in self._cached_groups:
            self._cached_groups[network.spec.run_id] = (
                network,
                self._compute_groups(network, network.spec),
            )
        return self._cached_groups[network.spec.run_id][1]

    def source(self, spec: Spec, need: str = "Error bars need") -> System | DataSource:
        """Return the run's system or data, or raise InputError if it cannot be found.

        ``need`` is the first words of that error's message.
        """
        find = _find_system if systems.has_equations(spec) else self._reopen_data
        return self.system or find(spec, need)

    def _compute_groups(self, network: Network, spec: Spec) -> Groups:
        """Return the groups of ``network``: summed from a finer run's, or else counted again."""
        for fine, groups in self._finer_groups(spec):
            with suppress(MismatchError):
                return groups.halved(fine, network)
        if is_outdated(spec):
            raise InputError(
                f"Run {spec.run_id} was counted by a method that has since been corrected, so it "
                "has no error bars; ingest it again."
            )
        source = self.source(spec)
        try:
            return estimator_for(spec).groups(
                network, source, resources.thread_count(self._threads)
            )
        except MismatchError:
            cause = (
                "its data has changed since"
                if isinstance(source, DataSource)
                else "its function, or this machine's arithmetic, differs from the first count's"
            )
            raise InputError(
                f"Error bars need {spec.label} counted again, and that gives other counts: "
                f"{cause}. Build it afresh."
            ) from None

    def _finer_groups(self, spec: Spec) -> Iterator[tuple[Network, Groups]]:
        """Yield each cached network that halves to ``spec``, with its groups."""
        for fine, groups in self._cached_groups.values():
            if fine.spec and halves_to(fine.spec, spec):
                yield fine, groups

    def _reopen_data(self, spec: Spec, need: str) -> DataSource:
        """Return the run's data when this Origin does not hold it; here, raise InputError.

        ``StoredOrigin`` overrides this, and reads the run's files again.
        """
        raise InputError(
            f"{need} {spec.label} counted again, and this copy of the network has left "
            "its data behind; build it again."
        )


def _find_system(spec: Spec, need: str) -> System:
    """Return the system of a run from its spec, or raise InputError if its function is gone.

    ``need`` is the first words of that error's message.
    """
    try:
        return systems.of_run(spec)
    except InputError as error:
        # A new ingest would default to fast math, which may give the function another run id.
        math = "" if spec.math else " and " + either('math="libm"', "--math libm")
        raise InputError(
            f"{need} run {spec.run_id} counted again, and its function "
            f"{spec.map.removeprefix('user:')} is gone, changed or not known here. The catalog's "
            f"runs.source has its text. Repeat the ingest with that function{math}, which builds "
            "nothing, and ask again."
        ) from error


def halves_to(fine: Spec, coarse: Spec) -> bool:
    """Return whether halving ``fine``, once or more, gives ``coarse``."""
    if not (fine.grid and fine.grid.has_halvings and (fine.M or 0) > (coarse.M or 0)):
        return False
    try:
        half = fine.halved()
    except InputError:
        return False
    return half.run_id == coarse.run_id or halves_to(half, coarse)


def groups_of(network: Network) -> Groups | None:
    """Return the groups that give the network's error bars, or None if the network is exact.

    Raises InputError if the network cannot be counted again.
    """
    spec = network.spec
    if spec is None or spec.map == "graph" or not matches_recipe(network):
        raise InputError(
            "Error bars need the orbits or the data behind a network, and this one is a plain "
            "graph, or was changed after it was counted."
        )
    if why := estimator_for(spec).why_no_errors:
        raise InputError(why)
    if network.counts is None:
        return None
    return find_origin(network).groups(network)


def find_origin(network: Network) -> Origin:
    """Return the network's ``Origin``, or a new one that knows only what the spec says."""
    origin = origin_of(network)
    return origin if isinstance(origin, Origin) else Origin()
