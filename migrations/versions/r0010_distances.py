"""Distances between all pairs, routes, survival, CheiRank and the expansion entropy."""

import sqlalchemy as sa
from alembic import op

from ulamgraph.migrations.tables import FLAG, REAL, TEXT, WHOLE, long_table, result_table

revision = "0010"
down_revision = "0009"


def upgrade() -> None:
    result_table(
        "distances",
        mean=REAL,
        mean_error=REAL,
        max=WHOLE,
        growth_rate=REAL,
        growth_low=WHOLE,
        growth_high=WHOLE,
        reachable=REAL,
        hubs=WHOLE,
        seed=WHOLE,
    )
    long_table("distances_histogram", distance=WHOLE, count=WHOLE, fraction=REAL)
    result_table(
        "path",
        links=WHOLE,
        probability=REAL,
        log10_probability=REAL,
        source=TEXT,
        target=TEXT,
        by=TEXT,
    )
    long_table("path_steps", step=WHOLE, cell=WHOLE, probability=REAL, log10_probability=REAL)
    result_table(
        "survival",
        mean=REAL,
        never=REAL,
        escape_rate=REAL,
        source=TEXT,
        target=TEXT,
        source_cells=WHOLE,
        target_cells=WHOLE,
        t=WHOLE,
    )
    long_table("survival_steps", t=WHOLE, survival=REAL, first_passage=REAL, escaped=REAL)
    op.add_column("pagerank", sa.Column("reverse", FLAG, server_default=sa.false()))
    for name in "expansion_entropy", "expansion_entropy_error":
        op.add_column("lyapunov", sa.Column(name, REAL))
