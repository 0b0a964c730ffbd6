"""Selects, inserts and deletes rows of the catalog, many in one statement.

A statement costs about a millisecond however few rows it has.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Any, cast

import numpy as np
import sqlalchemy as sa

#: One row of a table, by column name. The column's SQL type decides the type of each value.
Row = dict[str, Any]
#: Text that can stand between quotes as it is. DuckDB reads that three times as fast.
_HARMLESS = re.compile(r"[\w .,=+-]*", re.ASCII)


def now() -> str:
    """Return the current time in UTC, as the text of an SQL timestamp."""
    return datetime.now(UTC).replace(tzinfo=None).isoformat(" ")


def literal(value: object) -> str:
    """Return a Python value as SQL. Text is written in hexadecimal if it might need escaping.

    Values are not bound as parameters, because DuckDB then imports pandas to ask whether each is
    ``pandas.NA``, which would add a third of a second to every command.
    """
    if value is None:
        return "NULL"
    if isinstance(value, str):
        if _HARMLESS.fullmatch(value):
            return f"'{value}'::VARCHAR"
        return f"decode(from_hex('{value.encode().hex()}'))"
    if isinstance(value, bool | np.bool_):
        return str(bool(value))
    if isinstance(value, int | np.integer):
        return str(int(value))
    return f"'{float(cast(float, value))!r}'::DOUBLE"


def literals(values: Iterable[object]) -> str:
    """Return Python values as SQL, with commas between them."""
    return ", ".join(map(literal, values))


def one_of(column: str, keys: Iterable[str]) -> str:
    """Return the SQL condition that ``column`` holds one of ``keys``."""
    return f"{column} IN ({literals(keys) or 'NULL'})"


def select(connection: sa.Connection, table: str, key: str, keys: Iterable[str]) -> dict[str, Row]:
    """Return the rows of ``table`` whose column ``key`` holds one of ``keys``, by that key."""
    rows = connection.exec_driver_sql(f'FROM "{table}" WHERE {one_of(key, keys)}').mappings()
    return {row[key]: dict(row) for row in rows}


def delete(connection: sa.Connection, table: str, key: str, keys: Iterable[str]) -> None:
    """Delete the rows of ``table`` whose column ``key`` holds one of ``keys``."""
    quoted = table.replace('"', '""')  # Users can add tables of any name.
    connection.exec_driver_sql(f'DELETE FROM "{quoted}" WHERE {one_of(key, keys)}')


def insert(connection: sa.Connection, table: str, rows: Iterable[Row]) -> None:
    """Insert ``rows`` into ``table``."""
    by_columns = defaultdict(list)
    for row in rows:
        by_columns['", "'.join(row)].append(f"({literals(row.values())})")
    for columns, tuples in by_columns.items():
        values = ", ".join(tuples)
        connection.exec_driver_sql(f'INSERT INTO "{table}" ("{columns}") VALUES {values}')
