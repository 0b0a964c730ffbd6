"""Writes the results of analyses to the catalog's tables, and reads them back.

All the results of one analysis are handled together, with one statement for each table.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from hashlib import sha256
from itertools import pairwise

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
from ulamgraph.store.catalog.connection import raw_connection
from ulamgraph.store.catalog.rows import Row, delete, insert, literal, literals, now, select
from ulamgraph.version import VERSION

#: Up to this many numbers are written out in SQL. Passing DuckDB an array makes it import pandas,
#: if that is installed, which takes half a second.
_FEW_VALUES = 5000


@dataclass(frozen=True)
class Question:
    """Identifies one analysis of one run. ``options`` holds only those that are not defaults."""

    run_id: str
    analysis: Analysis
    options: Row
    #: Whether error bars are wanted. A result has the same id and rows with or without them.
    errors: bool = False

    @cached_property
    def id(self) -> str:
        """The ``analysis_id`` in the catalog: a hash of the run id, analysis and options."""
        text = json.dumps([self.run_id, self.analysis.name, self.options], sort_keys=True)
        return sha256(text.encode()).hexdigest()[:16]


#: A question, its result, and the seconds that computing it took.
Answer = tuple[Question, Result, float]


def record(connection: sa.Connection, answers: Sequence[Answer]) -> None:
    """Write these results in place of any earlier ones, unless their run has been removed."""
    stored_runs = select(connection, "runs", "run_id", {answer[0].run_id for answer in answers})
    by_id = {answer[0].id: answer for answer in answers if answer[0].run_id in stored_runs}
    by_table: dict[str, list[Row]] = defaultdict(list)
    tables_of_rows: dict[str, dict[str, Rows]] = defaultdict(dict)
    for analysis_id, (question, result, seconds) in by_id.items():
        keys = {"run_id": question.run_id, "analysis_id": analysis_id}
        metadata = {
            "kind": result.table,
            "options": json.dumps(question.options, sort_keys=True),
            "notes": "\n".join(result.notes) or None,
            "created_at": now(),
            "duration": seconds,
            "ulamgraph_version": VERSION,
            "revision": question.analysis.revision,
        }
        by_table["analyses"].append(keys | metadata)
        by_table[result.table].append(keys | {"is_default": not question.options} | summary(result))
        for name in field_names(result, "rows"):
            tables_of_rows[f"{result.table}_{name}"][analysis_id] = getattr(result, name)
    for table, rows in by_table.items():
        delete(connection, table, "analysis_id", (row["analysis_id"] for row in rows))
        insert(connection, table, rows)
    for table, arrays in tables_of_rows.items():
        delete(connection, table, "analysis_id", arrays)
        for dtype in dict.fromkeys(array.dtype for array in arrays.values()):
            alike = [(by_id[key][0], rows) for key, rows in arrays.items() if rows.dtype == dtype]
            _insert_arrays(connection, table, alike)


def _insert_arrays(
    connection: sa.Connection, table: str, arrays: Sequence[tuple[Question, Rows]]
) -> None:
    """Insert a table-valued field, such as a histogram, of each question's result.

    NaN becomes NULL.
    """
    questions, parts = zip(*arrays, strict=True)
    names = [name for name in parts[0].dtype.names if not is_on_clock(name)]
    if sum(map(len, parts)) * len(names) <= _FEW_VALUES:
        rows = (
            {"run_id": question.run_id, "analysis_id": question.id}
            | {name: None if v != v else v for name, v in zip(names, values, strict=True)}
            for question, part in arrays
            for values in part[names].tolist()
        )
        return insert(connection, table, rows)
    columns = {name: np.concatenate([rows[name] for rows in parts]) for name in names}
    numbers = np.arange(1, len(parts) + 1, dtype=np.int32)  # SQL's lists start at 1.
    raw = raw_connection(connection)
    raw.register("incoming", columns | {"_number": numbers.repeat([len(rows) for rows in parts])})
    raw.execute(
        f"INSERT INTO {table} BY NAME SELECT "
        f"[{literals(question.run_id for question in questions)}][_number] AS run_id, "
        f"[{literals(question.id for question in questions)}][_number] AS analysis_id, "
        "* EXCLUDE (_number) FROM incoming"
    )
    raw.unregister("incoming")


def recall(connection: sa.Connection, questions: Sequence[Question]) -> list[Result | None]:
    """Return the recorded result of each question, or None where it must be computed.

    That is so if there is none, if it comes from another revision of the analysis, or if it lacks
    error bars that are wanted. Error bars that are not wanted are left out.
    """
    metadata = select(connection, "analyses", "analysis_id", (each.id for each in questions))
    wanted: dict[tuple[type[Result], bool], dict[str, Row]] = defaultdict(dict)
    for question in questions:
        row = metadata.get(question.id)
        if row and row["revision"] == question.analysis.revision:
            wanted[question.analysis.result, question.errors][question.id] = row
    results = {
        (analysis_id, errors): result
        for (kind, errors), rows in wanted.items()
        for analysis_id, result in _recall_kind(connection, kind, errors, rows)
    }
    return [results.get((question.id, question.errors)) for question in questions]


def _recall_kind(
    connection: sa.Connection, kind: type[Result], errors: bool, metadata: dict[str, Row]
) -> Iterator[tuple[str, Result]]:
    """Yield the id and the result for the rows ``metadata`` of the table ``analyses``."""
    scalars = select(connection, kind.table, "analysis_id", metadata)
    ids = [key for key, row in scalars.items() if not errors or row["error_groups"] is not None]
    if not ids:
        return
    names = set(field_names(kind)) - (set() if errors else set(error_columns(kind)))
    tables = {
        field: _recall_arrays(connection, kind, field, errors, ids)
        for field in field_names(kind, "rows")
    }
    for number, key in enumerate(ids):
        values = {name: scalars[key][name] for name in names}
        values |= {field: arrays[number] for field, arrays in tables.items()}
        notes = (metadata[key]["notes"] or "").splitlines()
        notes = [note for note in notes if errors or not note.startswith(ERROR_NOTE)]
        yield key, kind(**values, notes=tuple(notes))


def _recall_arrays(
    connection: sa.Connection, kind: type[Result], field: str, errors: bool, ids: Sequence[str]
) -> list[Rows]:
    """Read one table-valued ``field``, such as a histogram, of each of the results ``ids``.

    Each error column is placed after the column that it belongs to, and NULL becomes NaN.
    """
    error_of = {column: f"{column}_error" for column in estimates_in(kind, field)}
    skipped = ", ".join(["run_id", "analysis_id", *(() if errors else error_of.values())])
    wanted = ", ".join(f"({literal(key)}, {number})" for number, key in enumerate(ids))
    query = f"""SELECT _number, stored.* EXCLUDE ({skipped}) FROM {kind.table}_{field} stored
        JOIN (VALUES {wanted}) wanted(_id, _number) ON _id = analysis_id ORDER BY ALL"""
    columns = raw_connection(connection).execute(query).fetchnumpy()
    ends = np.searchsorted(columns.pop("_number"), np.arange(len(ids) + 1))
    order = [name for c in columns if c not in error_of.values() for name in (c, error_of.get(c))]
    return [
        make_rows(**{name: _filled(columns[name][first:last]) for name in order if name in columns})
        for first, last in pairwise(ends)
    ]


def _filled(column: np.ndarray) -> np.ndarray:
    """Return a column from DuckDB as a plain array, with NaN for NULL."""
    return np.ma.filled(column, np.nan) if np.ma.is_masked(column) else np.ma.getdata(column)
