"""The catalog's transactions, each of which reads or writes some runs or some results."""

import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import sqlalchemy as sa

from ulamgraph.analysis.result import Result
from ulamgraph.spec import Spec
from ulamgraph.store.catalog import results, schema
from ulamgraph.store.catalog.connection import connect
from ulamgraph.store.catalog.results import Answer, Question
from ulamgraph.store.catalog.rows import Row, delete, insert, one_of
from ulamgraph.store.folder import Folder

#: The rows that describe one run, by table.
Entry = dict[str, list[Row]]
_RUN_TABLES = ("runs", "run_params", "run_axes", "run_inputs")
#: The ``_stamp`` of each catalog when this process last saw that it had the current revision.
_CURRENT: dict[Path, object] = {}


def run_id_of(entry: Entry) -> str:
    """Return the id of the run that ``entry`` describes."""
    return str(entry["runs"][0]["run_id"])


def _stamp(path: Path) -> object:
    """Return a value that changes when the catalog at ``path`` or its write-ahead log does."""
    status = path.stat()
    has_log = path.with_name(f"{path.name}.wal").exists()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns, has_log


class Catalog:
    """The DuckDB catalog of one store. Each method opens a connection and closes it again."""

    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    @contextmanager
    def reading(self, timeout: float | None = None) -> Iterator[sa.Connection]:
        """Yield a read-only connection to the catalog, upgrading an old schema first.

        This never creates a store. If there is no catalog, the connection is to an empty temporary
        one. If the catalog is old and cannot be written, it is to an upgraded temporary copy.
        """
        path = self._folder.catalog
        if path.exists():
            with connect(path, False, timeout) as connection:
                if schema.is_current(connection, path):
                    _CURRENT[path] = _stamp(path)
                    yield connection
                    return
            if self._folder.is_writable:
                self._create_or_upgrade()
                with connect(path, False, timeout) as connection:
                    yield connection
                return
        with tempfile.TemporaryDirectory() as scratch:
            temporary = Path(scratch, path.name)
            if path.exists():
                for part in path.parent.glob(f"{path.name}*"):
                    shutil.copyfile(part, Path(scratch, part.name))
                schema.upgrade(temporary, backups=None)
            else:
                schema.create(temporary)
            with connect(temporary, False) as connection:
                yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """Yield a connection inside one write transaction, creating the catalog if need be."""
        path = self._folder.catalog
        if path.exists():
            self.require_usable()  # Opening a newer store to write could change it.
        else:
            self._create_or_upgrade()
        with connect(path, True) as connection, connection.begin():
            is_current = schema.is_current(connection, path)
            yield connection
        if is_current:
            _CURRENT[path] = _stamp(path)

    def require_usable(self, timeout: float | None = None) -> None:
        """Raise if the catalog is from a newer ulamgraph or is damaged, and upgrade an old one.

        Opening it is slow, so that is skipped if it is unchanged since this process last read it.
        """
        path = self._folder.catalog
        if path.exists() and _stamp(path) != _CURRENT.get(path):
            with self.reading(timeout):
                pass

    def _create_or_upgrade(self) -> None:
        """Create the catalog, or migrate it to the latest schema, while holding its lock."""
        self._folder.prepare()
        with self._folder.locked("catalog", "preparing the catalog"):
            if self._folder.catalog.exists():
                schema.upgrade(self._folder.catalog, self._folder.root / "backups")
            else:
                schema.create(self._folder.catalog)

    def runs(self, timeout: float | None = None, only: Sequence[Spec] = ()) -> list[Row]:
        """Return the rows of the ``runs`` table, oldest first, for all specs or ``only`` some.

        Each row also has ``is_last``, which says whether the last ingest built or reused the run,
        and ``inputs``, the paths of its data files.
        """
        if not self._folder.catalog.exists():
            return []
        wanted = one_of("run_id", (spec.run_id for spec in only)) if only else "true"
        query = f"""
            SELECT *, run_id IN (FROM last_ingest) AS is_last,
                (SELECT list(path ORDER BY number) FROM run_inputs i
                 WHERE i.run_id = runs.run_id) AS inputs
            FROM runs WHERE {wanted}
            ORDER BY created_at, run_id"""
        with self.reading(timeout) as connection:
            return [dict(row) for row in connection.exec_driver_sql(query).mappings()]

    def add_runs(self, entries: Sequence[Entry], last: Sequence[str] = ()) -> None:
        """Insert or replace the rows of these runs, in one transaction.

        If ``last`` has any run ids, they replace the record of the last ingest.
        """
        by_id = {run_id_of(entry): entry for entry in entries}
        with self.writing() as connection:
            for table in _RUN_TABLES if entries else ():
                delete(connection, table, "run_id", by_id)
                insert(connection, table, (row for entry in by_id.values() for row in entry[table]))
            if last:
                connection.exec_driver_sql("DELETE FROM last_ingest")
                insert(connection, "last_ingest", ({"run_id": run_id} for run_id in last))

    def update_inputs(self, specs: Sequence[Spec], paths: Sequence[Path]) -> None:
        """Record that the data files of the runs ``specs`` are at ``paths``, if there are any."""
        texts = [str(path) for path in paths]
        moved = [row["run_id"] for row in self.runs(only=specs) if row["inputs"] != texts]
        if not (texts and moved):
            return
        with self.writing() as connection:
            delete(connection, "run_inputs", "run_id", moved)
            for run_id in moved:
                rows = [{"run_id": run_id, "number": i, "path": p} for i, p in enumerate(texts)]
                insert(connection, "run_inputs", rows)

    def remove_run(self, run_id: str) -> None:
        """Delete the rows of a run and of its results. Tables that users added are not touched."""
        with self.writing() as connection:
            kinds = connection.exec_driver_sql("SELECT DISTINCT kind FROM analyses").scalars().all()
            tables = connection.exec_driver_sql(
                "SELECT table_name FROM duckdb_columns() WHERE column_name = 'analysis_id' "
                "AND table_oid IN (SELECT table_oid FROM duckdb_tables())"
            ).scalars()
            result_tables = [table for table in tables.all() if table.partition("_")[0] in kinds]
            for table in *_RUN_TABLES, "last_ingest", "analyses", *result_tables:
                delete(connection, table, "run_id", [run_id])

    def record(self, answers: Sequence[Answer]) -> None:
        """Write these results in one transaction, in place of any earlier ones."""
        with self.writing() as connection:
            results.record(connection, answers)

    def recall(self, questions: Sequence[Question]) -> list[Result | None]:
        """Return the recorded result of each question, or None where it must be computed."""
        with self.reading() as connection:
            return results.recall(connection, questions)
