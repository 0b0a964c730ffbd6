"""The paper's experiments. Each is done on first use, through the store."""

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
from ulamgraph.paper.scale import KICKS, LENGTHS, QUICK, STRONG, Scale, primes
from ulamgraph.progress import log
from ulamgraph.store.catalog.transactions import Row
from ulamgraph.store.ingest import ingest_plans
from ulamgraph.store.run import Run, analyse_all, release
from ulamgraph.store.store import Store
from ulamgraph.study.compare import Comparison, compare
from ulamgraph.systems.builtin.cat import CatMap
from ulamgraph.systems.builtin.standard import StandardMap

if TYPE_CHECKING:
    from distributed import Client

Done = TypeVar("Done")
CENTRE_BOX = ((-0.5, 0.5), (-0.5, 0.5))
#: The least weight that the paper fits in strong chaos, and how often such a link must be seen.
_LEAST_WEIGHT, _SEEN = 5e-5, 5
PAPER_RANGE_VISITS = _SEEN / _LEAST_WEIGHT


class Lab:
    def __init__(
        self,
        store: Store,
        scale: Scale,
        threads: int | None = None,
        scheduler: "Client | str | None" = None,
    ) -> None:
        self.scale, self._store = scale, store
        self._threads, self._scheduler = threads, scheduler
        self._done: dict[Hashable, object] = {}

    def _once(self, key: Hashable, work: Callable[[], Done]) -> Done:
        """A solver that has failed, perhaps after an hour, is not tried again for each claim."""
        if key not in self._done:
            try:
                self._done[key] = work()
            except ConvergenceError as error:
                self._done[key] = ConvergenceError(str(error))  # Without the solver's arrays.
        if isinstance(found := self._done[key], ConvergenceError):
            raise found
        return cast(Done, found)

    def release(self) -> None:
        """Let go of every network that has been read."""
        for found in self._done.values():
            for run in found if isinstance(found, list) else ():
                if isinstance(run, Run):
                    release(run)

    def standard(self, kick: str) -> list[Run]:
        """By rising size."""
        system, steps = StandardMap(KICKS[kick]), self.scale.steps_at(kick)
        plans = [make_plan(system, M=M, steps=steps) for M in self.scale.sizes]
        runs = self._once(
            kick, lambda: ingest_plans(self._store.path, plans, 25, self._threads, self._scheduler)
        )
        return sorted(runs, key=lambda run: run.spec.M or 0)

    def at(self, kick: str, M: int) -> Run:
        return next(run for run in self.standard(kick) if run.spec.M == M)

    def cats(self, L: int, *sizes: int, **options: Unpack[Options]) -> list[Run]:
        plans = [make_plan(CatMap(L), **(options | Options(M=M))) for M in sizes]
        return list(
            self._once((L, sizes, *options.items()), lambda: ingest_plans(self._store.path, plans))
        )

    def each(
        self, runs: list[Run], analysis: Callable[..., Answer], **options: object
    ) -> list[Answer]:
        results = [result for [result] in analyse_all(runs, [(analysis, options)])]
        for result in results:
            if isinstance(result, Exception):
                raise result
        return cast(list[Answer], results)

    def finest(self, kick: str, analysis: Callable[..., Answer], **options: object) -> Answer:
        return self.each(self.standard(kick)[-1:], analysis, **options)[0]

    def spectra(self, runs: list[Run], count: int) -> list[Spectrum]:
        """Each with all of its ``count`` eigenvalues."""

        def solve() -> list[Spectrum]:
            results = self.each(runs, spectrum, count=count)
            for run, result in zip(runs, results, strict=True):
                if result.reliable < count:
                    raise ConvergenceError(
                        f"Only {result.reliable} of the first {count} eigenvalues of "
                        f"{run.spec.label} were confirmed."
                    )
            return results

        return self._once((count, *(run.run_id for run in runs)), solve)

    def _compared(self, series: list[list[Run]], gap: bool) -> Comparison:
        """A law must hold every size, and ``compare`` would fit it to those that did not fail."""
        for runs in series if gap else ():
            self.spectra(runs, 2)
        runs = [run for own in series for run in own]
        found = compare(runs, gap=gap, exponents=False)
        if any(row["erdos_mean"] is None for row in found.rows):
            self.each(runs, erdos)  # It raises the cause.
        return found

    def comparison(self, *kicks: str, gap: bool = False) -> Comparison:
        series = [self.standard(kick) for kick in kicks]
        return self._once((kicks, gap), lambda: self._compared(series, gap))

    def exponent(self, kick: str) -> Lyapunov:
        """Of the chaotic sea that the trajectories keep to."""
        return self.finest(kick, lyapunov, threads=self._threads)

    def law(self, kick: str, law: str) -> Row:
        kicks = STRONG if kick in STRONG else (kick,)  # As the figures compare them.
        fits = self.comparison(*kicks, gap=law.startswith("gap")).fits
        return next(fit for fit in fits if (fit["law"], fit["K"]) == (law, KICKS[kick]))

    def other_hub(self) -> list[Erdos]:
        """K=7 with the hub where the trajectories start."""
        return self.each(self.standard("7"), erdos, hub=StandardMap.start)

    def weight_fit(self, kick: str) -> Weights:
        """On the paper's range where the run is long enough for it, else on the default."""
        run = self.standard(kick)[-1]
        low, high = (1e-4, 0.5) if kick == "golden" else (_LEAST_WEIGHT, 2.5e-2)
        is_resolved = low * (run.spec.steps or 0) / run.n_nodes >= _SEEN
        return self.finest(kick, weights, fit_range=(low, high) if is_resolved else None)

    def giant_cats(self) -> list[Run]:
        return self.cats(3, *primes(14699), implicit=True)

    def cat_distances(self) -> Comparison:
        return self._once("giants", lambda: self._compared([self.giant_cats()], gap=False))

    def cat_gaps(self) -> Comparison:
        series = [self.cats(L, *primes(self.scale.largest_cat_gap)) for L in LENGTHS]
        return self._once("gaps", lambda: self._compared(series, gap=True))

    def cloud(self) -> tuple[int, Spectrum]:
        """The folded cat map's M and spectrum: the quick scale's, if the paper's cannot fit."""

        def solve(M: int, count: int, dimension: int) -> tuple[int, Spectrum]:
            return M, self.each(
                self.cats(3, M, fold=True), spectrum, count=count, arnoldi_dim=dimension
            )[0]

        def largest() -> tuple[int, Spectrum]:
            try:
                return solve(*self.scale.cloud)
            except NoRoomError as error:
                log.warning("%s Figure 10 shows M=%d instead.", error, QUICK.cloud[0])
                return solve(*QUICK.cloud)

        return self._once("cloud", largest)


def find_law(comparison: Comparison, law: str, L: int | None = None) -> Row:
    return next(fit for fit in comparison.fits if fit["law"] == law and L in (None, fit["L"]))
