"""Shorthand for revisions.

Tables have no keys or indexes, since those block DuckDB's later ALTERs. The catalog has one
writer at a time, which deletes before it inserts, and that keeps rows unique.
"""

from typing import Any

import sqlalchemy as sa
from alembic import op

TEXT, WHOLE, REAL, FLAG, TIME = sa.String, sa.BigInteger, sa.Double, sa.Boolean, sa.DateTime


def run_table(name: str, /, **columns: Any) -> None:
    op.create_table(
        name,
        sa.Column("run_id", TEXT, nullable=False),
        *(sa.Column(column, kind) for column, kind in columns.items()),
    )


def result_table(name: str, /, **columns: Any) -> None:
    """One row an analysis."""
    run_table(name, analysis_id=TEXT, is_default=FLAG, **columns, engine=TEXT)


def long_table(name: str, /, **columns: Any) -> None:
    """Many rows an analysis, in the order of their first column."""
    run_table(name, analysis_id=TEXT, **columns)
