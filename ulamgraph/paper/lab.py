"""The paper's experiments, which its figures and claims share."""

from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, TypeVar, Unpack, cast

from ulamgraph.analysis.declaration import Answer
from ulamgraph.analysis.lyapunov.lyapunov import Lyapunov, lyapunov
from ulamgraph.analysis.mixing.spectrum import Spectrum, spectrum
from ulamgraph.analysis.structure.erdos import Erdos, erdos
from ulamgraph.analysis.structure.weights import Weights, weights
from ulamgraph.errors import ConvergenceError, NoRoomError
from ulamgraph.estimators.plan import make_plan
from ulamgraph.options import Options
from ulamgraph.paper.scale import KICKS, LENGTHS, QUICK, Scale, primes
from ulamgraph.progress import log
from ulamgraph.store.analysing import analyse_all
from ulamgraph.store.catalog.rows import Row
from ulamgraph.store.ingest import ingest_plans
from ulamgraph.store.run import Run, release
from ulamgraph.store.store import Store
from ulamgraph.study.compare import Comparison, compare
from ulamgraph.systems.builtin.cat import CatMap
from ulamgraph.systems.builtin.standard import StandardMap

if TYPE_CHECKING:
    from distributed import Client

Value = TypeVar("Value")
#: The unit square at the centre of the cat map's torus, which Figure 3 also measures alone.
CENTRE_BOX = ((-0.5, 0.5), (-0.5, 0.5))
#: The least link weight that the paper fits in strong chaos.
_LEAST_WEIGHT = 5e-5
#: How often a link must be seen, on average, for its weight to be fitted. It is a judgement.
_MIN_LINK_COUNT = 5
#: The visits to a cell that are needed to fit weights over the paper's range.
PAPER_RANGE_VISITS = _MIN_LINK_COUNT / _LEAST_WEIGHT


class Lab:
    """Runs each of the paper's experiments when it is first needed, and keeps it in the store.

    A ``kick`` is the name of a value of K, as in ``KICKS``.
    """

    def __init__(
        self,
        store: Store,
        scale: Scale,
        threads: int | None = None,
        scheduler: "Client | str | None" = None,
    ) -> None:
        self.scale, self._store = scale, store
        self._threads, self._scheduler = threads, scheduler
        self._cache: dict[Hashable, object] = {}

    def _cached(self, key: Hashable, work: Callable[[], Value]) -> Value:
        """Return ``work()``, computing it only on the first call with this ``key``.

        A ConvergenceError is cached too, so that a solver that failed, perhaps after an hour, is
        not tried again for each claim.
        """
        if key not in self._cache:
            try:
                self._cache[key] = work()
            except ConvergenceError as error:
                self._cache[key] = ConvergenceError(str(error))  # Drops the solver's arrays.
        if isinstance(value := self._cache[key], ConvergenceError):
            raise value
        return cast(Value, value)

    def release(self) -> None:
        """Free the memory of every network that has been read."""
        for value in self._cache.values():
            for run in value if isinstance(value, list) else ():
                if isinstance(run, Run):
                    release(run)

    def standard_runs(self, kick: str) -> list[Run]:
        """Return the standard map's runs at this kick, by rising size, building them if need be."""
        system, steps = StandardMap(KICKS[kick]), self.scale.steps_at(kick)
        plans = [make_plan(system, M=M, steps=steps) for M in self.scale.sizes]
        runs = self._cached(
            kick, lambda: ingest_plans(self._store.path, plans, 25, self._threads, self._scheduler)
        )
        return sorted(runs, key=lambda run: run.spec.M or 0)

    def standard_run(self, kick: str, M: int) -> Run:
        """Return the standard map's run at this kick and size."""
        return next(run for run in self.standard_runs(kick) if run.spec.M == M)

    def cat_runs(self, L: int, *sizes: int, **options: Unpack[Options]) -> list[Run]:
        """Return a run of the cat map at each of ``sizes``, building them if need be."""
        plans = [make_plan(CatMap(L), **(options | Options(M=M))) for M in sizes]
        key = L, sizes, *options.items()
        return list(self._cached(key, lambda: ingest_plans(self._store.path, plans)))

    def analyse_each(
        self, runs: list[Run], analysis: Callable[..., Answer], **options: object
    ) -> list[Answer]:
        """Return the result of ``analysis`` for each run, or raise the first error among them."""
        results = [result for [result] in analyse_all(runs, [(analysis, options)])]
        for result in results:
            if isinstance(result, Exception):
                raise result
        return cast(list[Answer], results)

    def analyse_finest(
        self, kick: str, analysis: Callable[..., Answer], **options: object
    ) -> Answer:
        """Return the result of ``analysis`` for the standard map's largest run at this kick."""
        return self.analyse_each(self.standard_runs(kick)[-1:], analysis, **options)[0]

    def spectra(self, runs: list[Run], count: int) -> list[Spectrum]:
        """Return each run's leading ``count`` eigenvalues, and raise unless all are confirmed."""

        def solve() -> list[Spectrum]:
            results = self.analyse_each(runs, spectrum, count=count)
            for run, result in zip(runs, results, strict=True):
                if result.reliable < count:
                    raise ConvergenceError(
                        f"Only {result.reliable} of the first {count} eigenvalues of "
                        f"{run.spec.label} were confirmed."
                    )
            return results

        return self._cached((count, *(run.run_id for run in runs)), solve)

    def _compare_every_size(self, series: list[list[Run]], gap: bool) -> Comparison:
        """Return the comparison of several systems, each a list of runs, or raise if any run fails.

        On its own, ``compare`` would skip a failed size, and fit the laws to the remaining ones.
        """
        for runs in series if gap else ():
            self.spectra(runs, 2)
        runs = [run for system_runs in series for run in system_runs]
        comparison = compare(runs, gap=gap, exponents=False)
        if any(row["erdos_mean"] is None for row in comparison.rows):
            self.analyse_each(runs, erdos)  # This raises the error that left the mean unknown.
        return comparison

    def comparison(self, *kicks: str, gap: bool = False) -> Comparison:
        """Return the comparison of the standard map at these kicks, with γ1 if ``gap``."""
        series = [self.standard_runs(kick) for kick in kicks]
        return self._cached((kicks, gap), lambda: self._compare_every_size(series, gap))

    def lyapunov_exponents(self, kick: str) -> Lyapunov:
        """Return the standard map's Lyapunov exponents, in the chaotic sea that its runs cover."""
        return self.analyse_finest(kick, lyapunov, threads=self._threads)

    def law(self, kick: str, law: str) -> Row:
        """Return the fit of a scaling law, such as "erdos_log", for the standard map."""
        return find_law(self.comparison(kick, gap=law.startswith("gap")), law)

    def distances_from_start(self) -> list[Erdos]:
        """Return the distances in each run at K=7, with the hub where the trajectories start."""
        return self.analyse_each(self.standard_runs("7"), erdos, hub=StandardMap.start)

    def weight_fit(self, kick: str) -> Weights:
        """Return the power law fitted to the link weights of the largest run at this kick.

        The fit uses the paper's range of weights if the run is long enough to resolve it, and
        otherwise the default range.
        """
        run = self.standard_runs(kick)[-1]
        low, high = (1e-4, 0.5) if kick == "golden" else (_LEAST_WEIGHT, 2.5e-2)
        is_resolved = low * (run.spec.steps or 0) / run.n_nodes >= _MIN_LINK_COUNT
        return self.analyse_finest(kick, weights, fit_range=(low, high) if is_resolved else None)

    def implicit_cat_runs(self) -> list[Run]:
        """Return the cat map's runs at L=3 up to M=14699, whose links are never stored."""
        return self.cat_runs(3, *primes(14699), implicit=True)

    def cat_distances(self) -> Comparison:
        """Return the comparison of distances in the cat map at L=3, up to M=14699."""
        return self._cached(
            "cat distances", lambda: self._compare_every_size([self.implicit_cat_runs()], gap=False)
        )

    def cat_gaps(self) -> Comparison:
        """Return the comparison of the cat map's decay rates γ1, over sizes and lengths L."""
        series = [self.cat_runs(L, *primes(self.scale.largest_cat_gap)) for L in LENGTHS]
        return self._cached("cat gaps", lambda: self._compare_every_size(series, gap=True))

    def cat_eigenvalues(self) -> tuple[int, Spectrum]:
        """Return the size M and the spectrum of the folded cat map, for Figure 10.

        If the spectrum does not fit in memory or on disk, the quick scale's is returned instead.
        """

        def solve(M: int, count: int, dimension: int) -> tuple[int, Spectrum]:
            runs = self.cat_runs(3, M, fold=True)
            return M, self.analyse_each(runs, spectrum, count=count, arnoldi_dim=dimension)[0]

        def largest() -> tuple[int, Spectrum]:
            try:
                return solve(*self.scale.cat_spectrum)
            except NoRoomError as error:
                log.warning("%s Figure 10 shows M=%d instead.", error, QUICK.cat_spectrum[0])
                return solve(*QUICK.cat_spectrum)

        return self._cached("cat eigenvalues", largest)


def find_law(comparison: Comparison, law: str, L: int | None = None) -> Row:
    """Return the comparison's first fit of ``law``, for the torus length ``L`` if that is given."""
    return next(fit for fit in comparison.fits if fit["law"] == law and L in (None, fit["L"]))
