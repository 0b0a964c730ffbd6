"""Writes runs and the results of their analyses to the catalog, and reads them back."""

import json
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from hashlib import sha256
from pathlib import Path
from typing import Any, cast

import numpy as np
import sqlalchemy as sa

from ulamgraph.analysis.clock import is_on_clock
from ulamgraph.analysis.declaration import Analysis
from ulamgraph.analysis.result import (
    ERROR_NOTE,
    Result,
    Rows,
    error_columns,
    estimates_in,
    field_names,
    make_rows,
    summary,
)
from ulamgraph.spec import Spec
from ulamgraph.store.catalog import schema
from ulamgraph.store.catalog.connection import connect, raw_connection
from ulamgraph.store.folder import Folder
from ulamgraph.version import VERSION

#: One row of a table, by column name. The column's SQL type decides the type of each value.
Row = dict[str, Any]
#: The rows that describe one run, by table.
Entry = dict[str, list[Row]]
_RUN_TABLES = ("runs", "run_params", "run_axes", "run_inputs")
#: The ``_stamp`` of each catalog when this process last saw that it had the current revision.
_CURRENT: dict[Path, object] = {}


@dataclass(frozen=True)
class Question:
    """Identifies one analysis of one run. ``options`` holds only those that are not defaults."""

    run_id: str
    analysis: Analysis
    options: Row
    #: Whether error bars are wanted. A result has the same id and rows with or without them.
    errors: bool = False

    @property
    def id(self) -> str:
        """The ``analysis_id`` in the catalog: a hash of the run id, analysis and options."""
        text = json.dumps([self.run_id, self.analysis.name, self.options], sort_keys=True)
        return sha256(text.encode()).hexdigest()[:16]


#: A question, its result, and the seconds that computing it took.
Answer = tuple[Question, Result, float]


def now() -> str:
    """Return the current time in UTC, as the text of an SQL timestamp."""
    return datetime.now(UTC).replace(tzinfo=None).isoformat(" ")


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
            yield connection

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
        """Return the rows of the ``runs`` table, oldest first: all, or ``only`` those of some
        specs.

        Each row also has ``is_last``, which says whether the last ingest built or reused the run,
        and ``inputs``, the paths of its data files.
        """
        if not self._folder.catalog.exists():
            return []
        run_ids = ", ".join(f"'{spec.run_id}'" for spec in only)  # Hashes need no escaping.
        query = f"""
            SELECT *, run_id IN (FROM last_ingest) AS is_last,
                (SELECT list(path ORDER BY number) FROM run_inputs i
                 WHERE i.run_id = runs.run_id) AS inputs
            FROM runs {f"WHERE run_id IN ({run_ids})" if only else ""}
            ORDER BY created_at, run_id"""
        with self.reading(timeout) as connection:
            return [dict(row) for row in connection.exec_driver_sql(query).mappings()]

    def add_runs(self, entries: Sequence[Entry], last: Sequence[str] = ()) -> None:
        """Insert or replace the rows of these runs, in one transaction.

        If ``last`` has any run ids, they replace the record of the last ingest.
        """
        with self.writing() as connection:
            for entry in entries:
                for table in _RUN_TABLES:
                    _delete(connection, table, run_id=entry["runs"][0]["run_id"])
                    _insert(connection, table, entry[table])
            if last:
                _delete(connection, "last_ingest")
                _insert(connection, "last_ingest", [{"run_id": run_id} for run_id in last])

    def update_inputs(self, specs: Sequence[Spec], paths: Sequence[Path]) -> None:
        """Record that the data files of the runs ``specs`` are at ``paths``, if there are any."""
        texts = [str(path) for path in paths]
        moved = [row["run_id"] for row in self.runs(only=specs) if row["inputs"] != texts]
        if not (texts and moved):
            return
        with self.writing() as connection:
            for run_id in moved:
                _delete(connection, "run_inputs", run_id=run_id)
                rows = [{"run_id": run_id, "number": i, "path": p} for i, p in enumerate(texts)]
                _insert(connection, "run_inputs", rows)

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
                _delete(connection, table, run_id=run_id)

    def record(self, answers: Sequence[Answer]) -> None:
        """Write these results in one transaction, in place of any earlier ones."""
        with self.writing() as connection:
            for answer in answers:
                _record(connection, *answer)

    def recall(self, questions: Sequence[Question]) -> list[Result | None]:
        """Return the recorded result of each question, or None where it must be computed."""
        with self.reading() as connection:
            return [_recall(connection, question) for question in questions]


def _record(connection: sa.Connection, question: Question, result: Result, seconds: float) -> None:
    """Write the result of ``question``, which took ``seconds``, in place of any earlier one."""
    keys = {"run_id": question.run_id, "analysis_id": question.id}
    metadata = {
        "kind": result.table,
        "options": json.dumps(question.options, sort_keys=True),
        "notes": "\n".join(result.notes) or None,
        "created_at": now(),
        "duration": seconds,
        "ulamgraph_version": VERSION,
        "revision": question.analysis.revision,
    }
    scalars = {"is_default": not question.options} | summary(result)
    if not _select_one(connection, "runs", run_id=question.run_id):
        return  # The run was removed while the analysis ran.
    for table, row in ("analyses", metadata), (result.table, scalars):
        _delete(connection, table, **keys)
        _insert(connection, table, [keys | row])
    raw = raw_connection(connection)
    for name in field_names(result, "rows"):
        table, rows = f"{result.table}_{name}", getattr(result, name)
        _delete(connection, table, **keys)
        columns = [column for column in rows.dtype.names if not is_on_clock(column)]
        raw.register("incoming", {c: np.ascontiguousarray(rows[c]) for c in columns})
        raw.execute(
            f"INSERT INTO {table} BY NAME "
            f"SELECT {literal(question.run_id)} AS run_id, "
            f"{literal(question.id)} AS analysis_id, * FROM incoming"
        )
        raw.unregister("incoming")


def _recall(connection: sa.Connection, question: Question) -> Result | None:
    """Read the recorded result of ``question`` from the catalog.

    Returns None if there is none, if it comes from another revision of the analysis, or if it
    lacks error bars that are wanted. Error bars that are not wanted are left out.
    """
    kind = question.analysis.result
    metadata = _select_one(connection, "analyses", analysis_id=question.id)
    scalars = _select_one(connection, kind.table, analysis_id=question.id)
    if not (metadata and scalars) or metadata["revision"] != question.analysis.revision:
        return None
    if question.errors and scalars["error_groups"] is None:
        return None
    unwanted = set() if question.errors else error_columns(kind)
    values = {name: scalars[name] for name in field_names(kind) if name not in unwanted}
    values |= {name: _recall_rows(connection, question, name) for name in field_names(kind, "rows")}
    notes = (metadata["notes"] or "").splitlines()
    return kind(
        **values, notes=tuple(n for n in notes if question.errors or not n.startswith(ERROR_NOTE))
    )


def _recall_rows(connection: sa.Connection, question: Question, field: str) -> Rows:
    """Read one table-valued ``field`` of a recorded result, such as its histogram.

    Each error column is placed after the column that it belongs to, and NULL becomes NaN.
    """
    kind = question.analysis.result
    errors = {column: f"{column}_error" for column in estimates_in(kind, field)}
    skipped = ", ".join(["run_id", "analysis_id", *(() if question.errors else errors.values())])
    query = f"""SELECT * EXCLUDE ({skipped}) FROM {kind.table}_{field}
        WHERE analysis_id = {literal(question.id)} ORDER BY ALL"""
    columns = raw_connection(connection).execute(query).fetchnumpy()
    order = [name for c in columns if c not in errors.values() for name in (c, errors.get(c))]
    columns = {name: columns[name] for name in order if name in columns}
    return make_rows(
        **{c: np.ma.filled(v, np.nan) if np.ma.is_masked(v) else v for c, v in columns.items()}
    )


def literal(value: object) -> str:
    """Return a Python value as SQL. Text is written in hexadecimal, so it needs no escaping.

    Values are not bound as parameters, because DuckDB then imports pandas to ask whether each is
    ``pandas.NA``, which would add a third of a second to every command.
    """
    if value is None:
        return "NULL"
    if isinstance(value, str):
        return f"decode(from_hex('{value.encode().hex()}'))"
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, int | np.integer):
        return str(int(value))
    return f"'{float(cast(float, value))!r}'::DOUBLE"


def _where(keys: dict[str, str]) -> str:
    """Return the SQL condition that each column in ``keys`` equals its value."""
    return " AND ".join(f"{name} = {literal(value)}" for name, value in keys.items()) or "true"


def _select_one(connection: sa.Connection, table: str, **keys: str) -> sa.RowMapping | None:
    """Return the first row of ``table`` whose columns equal ``keys``, or None."""
    return connection.exec_driver_sql(f'FROM "{table}" WHERE {_where(keys)}').mappings().first()


def _delete(connection: sa.Connection, table: str, **keys: str) -> None:
    """Delete the rows of ``table`` whose columns equal ``keys``, or all rows if none are given."""
    quoted = table.replace('"', '""')  # Users can add tables of any name.
    connection.exec_driver_sql(f'DELETE FROM "{quoted}" WHERE {_where(keys)}')


def _insert(connection: sa.Connection, table: str, rows: list[Row]) -> None:
    """Insert ``rows``, each a dict by column name, into ``table``."""
    for row in rows:
        columns, values = '", "'.join(row), ", ".join(map(literal, row.values()))
        connection.exec_driver_sql(f'INSERT INTO "{table}" ("{columns}") VALUES ({values})')
