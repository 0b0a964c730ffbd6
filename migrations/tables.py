"""Helpers with which a revision creates its tables.

Tables have no keys or indexes, since those block DuckDB's later ALTERs. The catalog has one
writer at a time, which deletes before it inserts, and that keeps rows unique.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

TEXT, WHOLE, REAL, FLAG, TIME = sa.String, sa.BigInteger, sa.Double, sa.Boolean, sa.DateTime


def run_table(name: str, /, **columns: Any) -> None:
    """Create a table with a ``run_id`` column, followed by ``columns`` (name = SQL type)."""
    op.create_table(
        name,
        sa.Column("run_id", TEXT, nullable=False),
        *(sa.Column(column, kind) for column, kind in columns.items()),
    )


def result_table(name: str, /, **columns: Any) -> None:
    """Create the table for an analysis's scalar fields, with one row for each recorded result."""
    run_table(name, analysis_id=TEXT, is_default=FLAG, **columns, engine=TEXT)


def long_table(name: str, /, **columns: Any) -> None:
    """Create a table with many rows for each recorded result, such as a histogram.

    The rows are read back sorted, so the first of ``columns`` should give their order.
    """
    run_table(name, analysis_id=TEXT, **columns)
