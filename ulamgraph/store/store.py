"""The Store: a folder of graph files, and the catalog that describes them."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ulamgraph.checks import finite
from ulamgraph.errors import InputError
from ulamgraph.estimators.base import Options
from ulamgraph.estimators.plan import Plan, Source, make_plan
from ulamgraph.network import Network
from ulamgraph.partitions.base import Box
from ulamgraph.progress import log
from ulamgraph.resources import thread_count
from ulamgraph.runtime.checkpoint import Checkpoint
from ulamgraph.spec import Spec
from ulamgraph.store import doctor, ingest, journal, selection, sql
from ulamgraph.store.catalog import Catalog
from ulamgraph.store.columns import parameter_columns
from ulamgraph.store.folder import Folder
from ulamgraph.store.run import Run
from ulamgraph.store.sql import Table

if TYPE_CHECKING:
    from distributed import Client

GRAPH_SUFFIXES = (".gt", ".gt.gz", ".gt.bz2", ".gt.xz", ".gt.zst")


def is_graph_file(source: object) -> bool:
    return isinstance(source, str | os.PathLike) and str(source).lower().endswith(GRAPH_SUFFIXES)


class Store:
    """A folder: ``path``, else ``$ULAMGRAPH_STORE``, else ``./ulamgraph-data``.

    It is created by the first ingest. It holds nothing open, so any number of processes
    can use one store at once.
    """

    def __init__(self, path: str | os.PathLike[str] | None = None) -> None:
        self.path = Path(path or os.environ.get("ULAMGRAPH_STORE") or "ulamgraph-data").expanduser()
        if self.path.is_file():
            raise InputError(f"The store {self.path} is a file; a store is a folder.")
        self._folder = Folder(self.path)
        self._catalog = Catalog(self._folder)

    def __repr__(self) -> str:
        return f"Store({str(self.path)!r})"

    def ingest(
        self,
        system: Source | Network,
        *,
        M: int | Sequence[int] | None = None,
        method: str | None = None,
        steps: float | None = None,
        trajectories: int | None = None,
        samples: int | None = None,
        seed: int | None = None,
        start: float | Sequence[float] | None = None,
        fold: bool | None = None,
        implicit: bool | None = None,
        params: Mapping[str, float] | None = None,
        bounds: Box | None = None,
        periodic: Sequence[str | int] | None = None,
        min_M: int | None = None,
        threads: int | None = None,
        scheduler: "Client | str | None" = None,
        checkpoint_every: float | None = None,
    ) -> Run:
        """The run of a map, data, a ``Network`` or a ``.gt`` file, built only if it is not here.

        It takes the options of ``build``. ``min_M`` also stores each exact halving down to that
        size. ``checkpoint_every`` is in seconds; the same call resumes an interrupted run.
        """
        options = Options(
            M=M,
            method=method,
            steps=steps,
            trajectories=trajectories,
            samples=samples,
            seed=seed,
            start=start,
            fold=fold,
            implicit=implicit,
            params=params,
            bounds=bounds,
            periodic=periodic,
        )
        if isinstance(system, Network) or is_graph_file(system):
            if given := [name for name, value in options.items() if value is not None]:
                raise InputError(f"A graph is stored as it is, and has no use for {given[0]}.")
            return self._ingest_networks([system], min_M)[0]
        return self._ingest(
            [make_plan(system, **options)], min_M, threads, scheduler, checkpoint_every
        )[0]

    def _ingest(
        self,
        plans: Sequence[Plan],
        min_M: int | None = None,
        threads: int | None = None,
        scheduler: "Client | str | None" = None,
        checkpoint_every: float | None = None,
        as_last: bool = True,
    ) -> list[Run]:
        if checkpoint_every is not None and finite("checkpoint-every", checkpoint_every) <= 0:
            raise InputError(f"checkpoint-every must be above 0 seconds, not {checkpoint_every:g}.")
        threads = thread_count(threads)
        return self._runs_of(
            ingest.ingest_plans(
                self._folder, plans, min_M, threads, scheduler, checkpoint_every, as_last
            )
        )

    def _ingest_networks(self, sources: Sequence[Any], min_M: int | None) -> list[Run]:
        sources = [source if isinstance(source, Network) else Path(source) for source in sources]
        return self._runs_of(ingest.ingest_networks(self._folder, sources, min_M))

    def _runs_of(self, specs: Sequence[Spec]) -> list[Run]:
        runs = {run.run_id: run for run in self.runs()}
        return [runs[spec.run_id] for spec in specs if spec.run_id in runs]

    def runs(
        self, *, map: str | None = None, M: int | Sequence[int] | None = None, **params: float
    ) -> list[Run]:
        """The runs, oldest first; or those of one map, size or parameter value, such as ``K=7``."""
        journal.settle(self._folder)
        if (
            not self._folder.catalog.exists()
            and (graphs := self._folder.graphs())
            and not any(self.path.glob("pending/*"))
        ):
            log.warning(
                "The catalog is missing; `ulamgraph doctor --repair` rebuilds it from %d files.",
                len(graphs),
            )
        runs = [Run(self._folder, row) for row in self._catalog.runs()]
        return selection.matching(runs, map, M, params)

    def run(
        self,
        run_id: str | None = None,
        *,
        map: str | None = None,
        M: int | Sequence[int] | None = None,
        **params: float,
    ) -> Run:
        """One run: by id or prefix, else the finest that matches, else the last ingest's finest."""
        runs = self.runs(map=map, M=M, **params)
        if run_id is not None:
            wanted = selection.by_prefix([run.run_id for run in runs], run_id)
            return next(run for run in runs if run.run_id == wanted)
        filters = {
            name: value
            for name, value in {"map": map, **params, "M": M}.items()
            if value is not None
        }
        if not runs:
            what = " with " + ", ".join(f"{k}={v}" for k, v in filters.items()) if filters else ""
            raise InputError(
                f"The store {self.path} has no run{what}; `ulamgraph ingest` builds one."
            )
        return selection.best(runs, bool(filters))

    def unfinished(self) -> list[dict[str, Any]]:
        """A row for each interrupted run that the same ingest would resume."""
        rows = []
        for path in self._folder.checkpoints():
            if self._folder.graph(path.stem).exists():
                continue
            if (summary := Checkpoint(path).summary()) is None:
                log.warning("%s is damaged; `ulamgraph doctor --repair` sets it aside.", path)
                continue
            spec, done, total = summary
            rows.append(
                {"run_id": path.stem, "map": spec.map, "method": spec.method}
                | parameter_columns(spec)
                | {"M": spec.M}
                | {"steps": spec.steps, "steps_done": done, "fraction": done / total}
                | {"params": spec.params_text or None, "seed": spec.seed}
                | {"trajectories": spec.trajectories, "path": str(path)}
            )
        return rows

    def remove(self, run: Run | str) -> None:
        """Delete a run, finished or not, with its file and its results."""
        run_id = self._resolve(run if isinstance(run, str) else run.run_id)
        self._folder.prepare()
        with self._folder.if_idle(run_id) as idle:
            if not idle:
                raise InputError(f"Another process is building run {run_id}; stop it first.")
            journal.remove(self._folder, run_id)

    def _resolve(self, prefix: str) -> str:
        known = [run.run_id for run in self.runs()] + [p.stem for p in self._folder.checkpoints()]
        return selection.by_prefix(known, prefix)

    def sql(self, text: str, params: Mapping[str, Any] | None = None) -> list[dict[str, Any]]:
        """The rows of one SELECT on the catalog, with ``$name`` bound from ``params``."""
        columns, rows = self._sql(text, params or {})
        return [dict(zip(columns, row, strict=True)) for row in rows]

    def _sql(self, text: str, params: Mapping[str, Any]) -> Table:
        journal.settle(self._folder)
        return sql.execute(self._catalog, text, params)

    def query(self, name: str, params: Mapping[str, Any] | None = None) -> list[dict[str, Any]]:
        """The rows of a named query, such as ``"erdos_scaling"``."""
        return self.sql(sql.named(name).text, params)

    def doctor(self, *, repair: bool = False) -> list[dict[str, Any]]:
        """A row for each finding, whose ``status`` is ``ok``, ``fault`` or ``repaired``."""
        return [*doctor.environment(), *doctor.Doctor(self._folder, repair).findings()]
