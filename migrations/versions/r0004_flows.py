"""How a run's system was stepped: a flow's times and tolerance, its noise, and its math."""

import sqlalchemy as sa
from alembic import op

from ulamgraph.migrations.tables import REAL, TEXT

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for name in "tau", "t0", "tolerance", "noise":
        op.add_column("runs", sa.Column(name, REAL))
    op.add_column("runs", sa.Column("math", TEXT))
