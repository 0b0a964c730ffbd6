"""Each almost-invariant set's share of the visits, beside its stationary probability."""

import sqlalchemy as sa
from alembic import op

from ulamgraph.migrations.tables import REAL

revision = "0009"
down_revision = "0008"


def upgrade() -> None:
    op.add_column("sets_summary", sa.Column("visit_share", REAL))
