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
from ulamgraph.store.catalog.transactions import Catalog, Row
from ulamgraph.store.folder import RUN_ID, Folder
from ulamgraph.version import VERSION

OK, FAULT, REPAIRED = "ok", "fault", "repaired"


def _finding(status: str, check: str, subject: object, detail: str) -> Row:
    return {"status": status, "check": check, "subject": str(subject), "detail": detail}


def environment() -> Iterator[Row]:
    yield _finding(OK, "version", "ulamgraph", VERSION)
    yield _finding(OK, "version", "python", platform.python_version())
    for package in "numpy", "scipy", "numba", "duckdb", "distributed":
        try:
            yield _finding(OK, "version", package, version(package))
        except PackageNotFoundError:
            yield _finding(OK, "version", package, "not installed")
    found, reason = engine.status()
    if found:
        yield _finding(OK, "engine", engine.GRAPH_TOOL, reason)
    else:
        yield _finding(OK, "engine", engine.SCIPY, f"{reason}; {engine.HOW_TO_GET}")


class Doctor:
    def __init__(self, folder: Folder, repair: bool) -> None:
        self._folder, self._repair, self._catalog = folder, repair, Catalog(folder)
        self._status = REPAIRED if repair else FAULT
        self._readable = True

    def findings(self) -> Iterator[Row]:
        folder = self._folder
        if not folder.root.exists():
            yield _finding(OK, "store", folder.root, "there is no store here yet")
            return
        yield from self._check_catalog()
        if self._readable:
            journal.settle(folder)
        rows = self._rows()
        paths = sorted(
            {
                *folder.graphs(),
                *(
                    folder.graph(i)
                    for i, row in rows.items()
                    if row["path"] and RUN_ID.fullmatch(i)
                ),
            }
        )
        with progress.task("Checking files", len(paths), "files") as advance:
            for path in paths:
                yield from self._check_graph(path, rows.get(path.stem))
                advance(1)
        for path in folder.checkpoints():
            yield from self._check_checkpoint(path)
        for path in sorted(folder.root.glob("groups/[!.]*.npz")):
            yield from self._check_groups(path)
        yield _finding(OK, "store", folder.root, f"{len(self._rows())} runs in the catalog")

    def _rows(self) -> dict[str, Row]:
        return {row["run_id"]: row for row in self._catalog.runs()} if self._readable else {}

    def _aside(self, path: Path) -> str:
        if not self._repair:
            return ""
        self._folder.prepare()
        return f"; set aside as {files.set_aside(path, self._folder.root)}"

    def _check_catalog(self) -> Iterator[Row]:
        path = self._folder.catalog
        if not path.exists():
            if not any(
                not self._folder.intent(graph.stem).exists() for graph in self._folder.graphs()
            ):
                return
            detail = "the catalog is missing"
        else:
            try:
                self._catalog.runs()
                with self._catalog.reading() as connection:  # Reading a block tests its checksum.
                    for table in (
                        connection.exec_driver_sql(
                            "SELECT table_name FROM duckdb_tables() WHERE schema_name = 'main'"
                        )
                        .scalars()
                        .all()
                    ):
                        quoted = table.replace('"', '""')
                        connection.exec_driver_sql(
                            f'SELECT max(hash(COLUMNS(*))) FROM "{quoted}"'
                        ).all()
                return
            except CorruptCatalogError as error:
                detail = f"the catalog is damaged ({error.fault})"
        if self._repair:  # Files from a newer version must stop the repair before it starts.
            for graph in self._folder.graphs():
                _read(graph)
        for part in sorted(path.parent.glob(f"{path.name}*"), reverse=True):
            if part.suffix in (".duckdb", ".wal"):
                detail += self._aside(part)
        self._readable = self._repair
        yield _finding(self._status, "catalog", path, detail)

    def _check_graph(self, path: Path, row: Row | None) -> Iterator[Row]:
        if row and path.exists() and graphfile.checksum(path) == row["checksum"]:
            return
        writable = self._folder.is_writable
        with self._folder.if_idle(path.stem) if writable else nullcontext(True) as idle:
            if not idle:
                yield _finding(OK, "busy", path, "another process is working on it")
                return
            row = self._rows().get(path.stem)  # It may have changed before we had the lock.
            if not path.exists():
                if row and self._repair:
                    self._catalog.remove_run(path.stem)
                if row:
                    yield _finding(
                        self._status,
                        "missing",
                        path,
                        f"the file is gone; its spec was {row['spec']}",
                    )
            elif row is None:
                yield self._check_stray(path)
            elif graphfile.checksum(path) != row["checksum"]:
                size = path.stat().st_size
                kind = "truncated" if size < row["bytes"] else "altered"
                detail = (
                    f"{size:,} of {row['bytes']:,} bytes"
                    if kind == "truncated"
                    else "its checksum differs"
                )
                if self._repair:
                    self._catalog.remove_run(path.stem)
                yield _finding(self._status, kind, path, detail + self._aside(path))

    def _check_stray(self, path: Path) -> Row:
        network = _read(path)
        if isinstance(network, InputError):
            kind = (
                "truncated"
                if isinstance(network, FormatError) and "truncated" in str(network)
                else "altered"
            )
            return _finding(
                self._status, kind, path, "it is not a whole graph file" + self._aside(path)
            )
        assert network.spec is not None
        checksum = graphfile.checksum(path)
        if network.spec.run_id != path.stem:
            detail = f"it is not named by its run id, and {ingest_command()} takes it in"
            return _finding(self._status, "uncatalogued", path, detail + self._aside(path))
        detail = network.spec.label
        # The counts are intact by now, and they fix every other byte of the file.
        if checksum != graphfile.expected_checksum(network):
            detail += self._aside(path)
            if self._repair:
                journal.commit(self._folder, [journal.save(self._folder, network, None)])
            return _finding(self._status, "altered", path, detail + "; its counts are intact")
        if self._repair:
            journal.commit(self._folder, [journal.describe(network, path, checksum)])
        return _finding(self._status, "uncatalogued", path, detail)

    def _check_groups(self, path: Path) -> Iterator[Row]:
        if not self._folder.graph(path.stem).exists() and path.exists():
            yield _finding(self._status, "groups", path, "its run is gone" + self._aside(path))
        elif not groups.is_whole(path):
            detail = "it is damaged, and error bars will count it again" + self._aside(path)
            yield _finding(self._status, "groups", path, detail)

    def _check_checkpoint(self, path: Path) -> Iterator[Row]:
        try:
            Checkpoint(path).verify()
        except FileNotFoundError:  # Its run has just finished.
            return
        except Exception:  # zipfile answers damage with a dozen types.
            yield _finding(self._status, "checkpoint", path, "it is damaged" + self._aside(path))
        else:
            yield _finding(
                OK, "checkpoint", path, "an unfinished run, which the same ingest resumes"
            )


def _read(path: Path) -> Network | InputError:
    try:
        return graphfile.read(path)
    except InputError as error:
        if isinstance(error, NewerStoreError | NoRoomError):
            raise
        return error
