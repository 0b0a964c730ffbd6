"""The catalog's transactions: runs and results in, and out again."""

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

import duckdb
import numpy as np
import sqlalchemy as sa

from ulamgraph.analysis.declaration import Analysis
from ulamgraph.analysis.result import (
    ERROR_NOTE,
    Result,
    error_columns,
    estimates_in,
    field_names,
    make_rows,
    summary,
)
from ulamgraph.spec import Spec
from ulamgraph.store.catalog import schema
from ulamgraph.store.catalog.connection import connect
from ulamgraph.store.folder import Folder
from ulamgraph.version import VERSION

#: By column. SQL, and not Python, decides the type of each value.
Row = dict[str, Any]
#: The rows that describe one run, by table.
Entry = dict[str, list[Row]]
_RUN_TABLES = ("runs", "run_params", "run_axes", "run_inputs")


@dataclass(frozen=True)
class Question:
    """One analysis of one run. ``options`` are those that differ from the defaults."""

    run_id: str
    analysis: Analysis
    options: Row
    #: Whether errors are wanted. They are recorded in the same rows as the answer without them.
    errors: bool = False

    @property
    def id(self) -> str:
        text = json.dumps([self.run_id, self.analysis.name, self.options], sort_keys=True)
        return sha256(text.encode()).hexdigest()[:16]


def now() -> str:
    return datetime.now(UTC).replace(tzinfo=None).isoformat(" ")


class Catalog:
    def __init__(self, folder: Folder) -> None:
        self._folder = folder

    @contextmanager
    def reading(self, wait: float | None = None) -> Iterator[sa.Connection]:
        """Never creates a store. One that is absent, or old and read-only, gets a stand-in."""
        path = self._folder.catalog
        if path.exists():
            with connect(path, False, wait) as connection:
                if schema.is_current(connection, path):
                    yield connection
                    return
            if self._folder.is_writable:
                self._bring_up_to_date()
                with connect(path, False, wait) as connection:
                    yield connection
                return
        with tempfile.TemporaryDirectory() as scratch:
            stand_in = Path(scratch, path.name)
            if path.exists():
                for part in path.parent.glob(f"{path.name}*"):
                    shutil.copyfile(part, Path(scratch, part.name))
                schema.upgrade(stand_in, backups=None)
            else:
                schema.create(stand_in)
            with connect(stand_in, False) as connection:
                yield connection

    @contextmanager
    def writing(self) -> Iterator[sa.Connection]:
        """One transaction."""
        if self._folder.catalog.exists():
            with self.reading():  # Opening a newer store for writing could already change it.
                pass
        else:
            self._bring_up_to_date()
        with connect(self._folder.catalog, True) as connection, connection.begin():
            yield connection

    def _bring_up_to_date(self) -> None:
        self._folder.prepare()
        with self._folder.locked("catalog", "preparing the catalog"):
            if self._folder.catalog.exists():
                schema.upgrade(self._folder.catalog, self._folder.root / "backups")
            else:
                schema.create(self._folder.catalog)

    def runs(self, wait: float | None = None, only: Sequence[Spec] = ()) -> list[Row]:
        """Oldest first, each with ``is_last`` for the last ingest's, and its ``inputs``.

        ``only`` spares reading the whole table, where just those runs are wanted.
        """
        if not self._folder.catalog.exists():
            return []
        run_ids = ", ".join(f"'{spec.run_id}'" for spec in only)  # Hashes, and not users' text.
        query = f"""
            SELECT *, run_id IN (FROM last_ingest) AS is_last,
                (SELECT list(path ORDER BY number) FROM run_inputs i
                 WHERE i.run_id = runs.run_id) AS inputs
            FROM runs {f"WHERE run_id IN ({run_ids})" if only else ""}
            ORDER BY created_at, run_id"""
        with self.reading(wait) as connection:
            return [dict(row) for row in connection.exec_driver_sql(query).mappings()]

    def add_runs(self, entries: Sequence[Entry], last: Sequence[str] = ()) -> None:
        with self.writing() as connection:
            for entry in entries:
                for table in _RUN_TABLES:
                    _delete(connection, table, run_id=entry["runs"][0]["run_id"])
                    _insert(connection, table, entry[table])
            if last:
                _delete(connection, "last_ingest")
                _insert(connection, "last_ingest", [{"run_id": run_id} for run_id in last])

    def update_inputs(self, specs: Sequence[Spec], paths: Sequence[Path]) -> None:
        """Where the data of these runs was last seen, if it was in files."""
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
        """With its results. Tables that users added are theirs, and stay as they are."""
        with self.writing() as connection:
            kinds = connection.exec_driver_sql("SELECT DISTINCT kind FROM analyses").scalars().all()
            tables = connection.exec_driver_sql(
                "SELECT table_name FROM duckdb_columns() WHERE column_name = 'analysis_id' "
                "AND table_oid IN (SELECT table_oid FROM duckdb_tables())"
            ).scalars()
            results = [table for table in tables.all() if table.partition("_")[0] in kinds]
            for table in *_RUN_TABLES, "last_ingest", "analyses", *results:
                _delete(connection, table, run_id=run_id)

    def record(self, question: Question, result: Result, seconds: float) -> None:
        keys = {"run_id": question.run_id, "analysis_id": question.id}
        about = {
            "kind": result.table,
            "options": json.dumps(question.options, sort_keys=True),
            "notes": "\n".join(result.notes) or None,
            "created_at": now(),
            "duration": seconds,
            "ulamgraph_version": VERSION,
            "revision": question.analysis.revision,
        }
        plain = {"is_default": not question.options} | summary(result)
        with self.writing() as connection:
            if not _select(connection, "runs", run_id=question.run_id):
                return  # It was removed while we worked.
            for table, row in ("analyses", about), (result.table, plain):
                _delete(connection, table, **keys)
                _insert(connection, table, [keys | row])
            raw = raw_connection(connection)
            for name in field_names(result, "rows"):
                table, rows = f"{result.table}_{name}", getattr(result, name)
                _delete(connection, table, **keys)
                raw.register(
                    "incoming", {c: np.ascontiguousarray(rows[c]) for c in rows.dtype.names}
                )
                raw.execute(
                    f"INSERT INTO {table} BY NAME "
                    f"SELECT {literal(question.run_id)} AS run_id, "
                    f"{literal(question.id)} AS analysis_id, * FROM incoming"
                )
                raw.unregister("incoming")

    def recall(self, questions: Sequence[Question]) -> list[Result | None]:
        with self.reading() as connection:
            return [_recall(connection, question) for question in questions]


def _recall(connection: sa.Connection, question: Question) -> Result | None:
    kind = question.analysis.result
    about = _select(connection, "analyses", analysis_id=question.id)
    plain = _select(connection, kind.table, analysis_id=question.id)
    if not (about and plain) or about["revision"] != question.analysis.revision:
        return None
    if question.errors and plain["error_groups"] is None:
        return None
    unwanted = set() if question.errors else error_columns(kind)
    values = {name: plain[name] for name in field_names(kind) if name not in unwanted}
    for name in field_names(kind, "rows"):
        table = f"{kind.table}_{name}"
        errors = {column: f"{column}_error" for column in estimates_in(kind, name)}
        skipped = ", ".join(
            ["run_id", "analysis_id", *(() if question.errors else errors.values())]
        )
        query = (
            f"SELECT * EXCLUDE ({skipped}) FROM {table} WHERE analysis_id = {literal(question.id)}"
        )
        columns = raw_connection(connection).execute(query + " ORDER BY ALL").fetchnumpy()
        order = [own for c in columns if c not in errors.values() for own in (c, errors.get(c))]
        columns = {column: columns[column] for column in order if column in columns}
        values[name] = make_rows(
            **{c: np.ma.filled(v, np.nan) if np.ma.is_masked(v) else v for c, v in columns.items()}
        )
    notes = (about["notes"] or "").splitlines()
    return kind(
        **values, notes=tuple(n for n in notes if question.errors or not n.startswith(ERROR_NOTE))
    )


def raw_connection(connection: sa.Connection) -> duckdb.DuckDBPyConnection:
    """DuckDB's own connection, which moves whole arrays where SQLAlchemy would move rows."""
    return cast(duckdb.DuckDBPyConnection, connection.connection.driver_connection)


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
    return " AND ".join(f"{name} = {literal(value)}" for name, value in keys.items()) or "true"


def _select(connection: sa.Connection, table: str, **keys: str) -> sa.RowMapping | None:
    return connection.exec_driver_sql(f'FROM "{table}" WHERE {_where(keys)}').mappings().first()


def _delete(connection: sa.Connection, table: str, **keys: str) -> None:
    quoted = table.replace('"', '""')  # Users can add tables of any name.
    connection.exec_driver_sql(f'DELETE FROM "{quoted}" WHERE {_where(keys)}')


def _insert(connection: sa.Connection, table: str, rows: list[Row]) -> None:
    for row in rows:
        columns, values = '", "'.join(row), ", ".join(map(literal, row.values()))
        connection.exec_driver_sql(f'INSERT INTO "{table}" ("{columns}") VALUES ({values})')
