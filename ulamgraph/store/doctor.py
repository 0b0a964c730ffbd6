"""Finds what is wrong with a store, and repairs it without deleting data."""

import platform
from collections.abc import Iterator
from contextlib import nullcontext
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from ulamgraph import engine, files, progress
from ulamgraph.errors import InputError, NoRoomError
from ulamgraph.gt.reader import FormatError
from ulamgraph.network import Network
from ulamgraph.phrasing import ingest_command
from ulamgraph.runtime.checkpoint import Checkpoint
from ulamgraph.store import graphfile, groups, journal
from ulamgraph.store.catalog.connection import CorruptCatalogError, NewerStoreError
from ulamgraph.store.catalog.rows import Row
from ulamgraph.store.catalog.transactions import Catalog
from ulamgraph.store.folder import RUN_ID, Folder
from ulamgraph.version import VERSION

OK, FAULT, REPAIRED = "ok", "fault", "repaired"


def _finding(status: str, check: str, subject: object, detail: str) -> Row:
    """Return one row of the doctor's report: what ``check`` found about ``subject``."""
    return {"status": status, "check": check, "subject": str(subject), "detail": detail}


def environment() -> Iterator[Row]:
    """Yield findings that give the versions of the main packages, and the graph engine in use."""
    yield _finding(OK, "version", "ulamgraph", VERSION)
    yield _finding(OK, "version", "python", platform.python_version())
    for package in "numpy", "scipy", "numba", "duckdb", "distributed":
        try:
            yield _finding(OK, "version", package, version(package))
        except PackageNotFoundError:
            yield _finding(OK, "version", package, "not installed")
    has_graph_tool, reason = engine.status()
    if has_graph_tool:
        yield _finding(OK, "engine", engine.GRAPH_TOOL, reason)
    else:
        yield _finding(OK, "engine", engine.SCIPY, f"{reason}; {engine.HOW_TO_GET}")


class Doctor:
    """Checks the files of one store and, if ``repair`` is set, fixes each fault that it finds."""

    def __init__(self, folder: Folder, repair: bool) -> None:
        self._folder, self._repair, self._catalog = folder, repair, Catalog(folder)
        self._status = REPAIRED if repair else FAULT
        self._is_catalog_readable = True

    def findings(self) -> Iterator[Row]:
        """Check the catalog, graph files, checkpoints and cached groups, and yield the findings."""
        folder = self._folder
        if not folder.root.exists():
            yield _finding(OK, "store", folder.root, "there is no store here yet")
            return
        yield from self._check_catalog()
        if self._is_catalog_readable:
            journal.recover(folder)
        rows = self._catalog_rows()
        with_files = [i for i, row in rows.items() if row["path"] and RUN_ID.fullmatch(i)]
        paths = sorted({*folder.graphs(), *map(folder.graph, with_files)})
        with progress.task("Checking files", len(paths), "files") as advance:
            for path in paths:
                yield from self._check_graph(path, rows.get(path.stem))
                advance(1)
        for path in folder.checkpoints():
            yield from self._check_checkpoint(path)
        for path in sorted(folder.root.glob("groups/[!.]*.npz")):
            yield from self._check_groups(path)
        yield _finding(OK, "store", folder.root, f"{len(self._catalog_rows())} runs in the catalog")

    def _catalog_rows(self) -> dict[str, Row]:
        """Return the catalog's row for each run id, or nothing if the catalog cannot be read."""
        return (
            {row["run_id"]: row for row in self._catalog.runs()}
            if self._is_catalog_readable
            else {}
        )

    def _set_aside(self, path: Path) -> str:
        """Move a bad file to ``damaged/``, and return words that say so for the end of a finding.

        Unless we are repairing, this does nothing and returns an empty string.
        """
        if not self._repair:
            return ""
        self._folder.prepare()
        return f"; set aside as {files.set_aside(path, self._folder.root)}"

    def _check_catalog(self) -> Iterator[Row]:
        """Yield a finding if the catalog is missing or damaged.

        A repair only sets the damaged catalog aside. The check of each graph file then adds its run
        to a new catalog.
        """
        path = self._folder.catalog
        if not path.exists():
            if all(self._folder.intent(graph.stem).exists() for graph in self._folder.graphs()):
                return  # There are no files, or the journal is about to record them all.
            detail = "the catalog is missing"
        else:
            try:
                self._read_every_table()
                return
            except CorruptCatalogError as error:
                detail = f"the catalog is damaged ({error.fault})"
        if self._repair:  # Files from a newer version must stop the repair before it starts.
            for graph in self._folder.graphs():
                _try_reading(graph)
        for part in sorted(path.parent.glob(f"{path.name}*"), reverse=True):
            if part.suffix in (".duckdb", ".wal"):
                detail += self._set_aside(part)
        self._is_catalog_readable = self._repair
        yield _finding(self._status, "catalog", path, detail)

    def _read_every_table(self) -> None:
        """Read the whole catalog, so that DuckDB verifies the checksum of every block."""
        self._catalog.runs()
        listing = "SELECT table_name FROM duckdb_tables() WHERE schema_name = 'main'"
        with self._catalog.reading() as connection:
            for table in connection.exec_driver_sql(listing).scalars().all():
                quoted = table.replace('"', '""')
                connection.exec_driver_sql(f'SELECT max(hash(COLUMNS(*))) FROM "{quoted}"').all()

    def _check_graph(self, path: Path, row: Row | None) -> Iterator[Row]:
        """Yield a finding unless the graph file has the checksum in its catalog ``row``.

        A repair drops the run of a missing or damaged file, so that an ingest builds it again.
        """
        if row and path.exists() and graphfile.checksum(path) == row["checksum"]:
            return
        writable = self._folder.is_writable
        with self._folder.if_idle(path.stem) if writable else nullcontext(True) as idle:
            if not idle:
                yield _finding(OK, "busy", path, "another process is working on it")
                return
            row = self._catalog_rows().get(path.stem)  # It may have changed before we had the lock.
            if row is None:
                if path.exists():
                    yield self._check_uncatalogued(path)
                return
            if not path.exists():
                kind, detail = "missing", f"the file is gone; its spec was {row['spec']}"
            elif graphfile.checksum(path) == row["checksum"]:
                return
            elif (size := path.stat().st_size) < row["bytes"]:
                kind, detail = "truncated", f"{size:,} of {row['bytes']:,} bytes"
            else:
                kind, detail = "altered", "its checksum differs"
            if self._repair:
                self._catalog.remove_run(path.stem)
            if kind != "missing":
                detail += self._set_aside(path)
            yield _finding(self._status, kind, path, detail)

    def _check_uncatalogued(self, path: Path) -> Row:
        """Return the finding for a graph file that has no row in the catalog.

        A repair adds a good file to the catalog, rewrites a damaged file whose counts are intact,
        and sets any other file aside.
        """
        network = _try_reading(path)
        if isinstance(network, InputError):
            is_truncated = isinstance(network, FormatError) and "truncated" in str(network)
            detail = "it is not a whole graph file" + self._set_aside(path)
            return _finding(self._status, "truncated" if is_truncated else "altered", path, detail)
        assert network.spec is not None
        checksum = graphfile.checksum(path)
        if network.spec.run_id != path.stem:
            detail = f"it is not named by its run id, and {ingest_command()} can import it"
            return _finding(self._status, "uncatalogued", path, detail + self._set_aside(path))
        detail = network.spec.label
        # Reading has verified the counts, and they determine every other byte of the file.
        if checksum != graphfile.expected_checksum(network):
            detail += self._set_aside(path)
            if self._repair:
                journal.commit(self._folder, [journal.save(self._folder, network, None)])
            return _finding(self._status, "altered", path, detail + "; its counts are intact")
        if self._repair:
            journal.commit(self._folder, [journal.describe(network, path, checksum)])
        return _finding(self._status, "uncatalogued", path, detail)

    def _check_groups(self, path: Path) -> Iterator[Row]:
        """Yield a finding if a cache file for error bars is damaged, or its run is gone."""
        if not self._folder.graph(path.stem).exists() and path.exists():
            yield _finding(self._status, "groups", path, "its run is gone" + self._set_aside(path))
        elif not groups.is_intact(path):
            detail = "it is damaged, and error bars will count it again" + self._set_aside(path)
            yield _finding(self._status, "groups", path, detail)

    def _check_checkpoint(self, path: Path) -> Iterator[Row]:
        """Yield a finding that says whether a checkpoint is damaged or can be resumed."""
        try:
            Checkpoint(path).verify()
        except FileNotFoundError:  # Its run has just finished.
            return
        except Exception:  # zipfile raises many kinds of exception for a damaged file.
            yield _finding(
                self._status, "checkpoint", path, "it is damaged" + self._set_aside(path)
            )
        else:
            yield _finding(
                OK, "checkpoint", path, "an unfinished run, which the same ingest resumes"
            )


def _try_reading(path: Path) -> Network | InputError:
    """Return the network in a graph file, or the InputError that says why it cannot be read.

    A file that is too new, or too large for memory, is not damaged, so those errors are raised.
    """
    try:
        return graphfile.read(path)
    except InputError as error:
        if isinstance(error, NewerStoreError | NoRoomError):
            raise
        return error
