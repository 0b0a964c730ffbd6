"""The revision of its analysis that each result was computed under."""

import sqlalchemy as sa
from alembic import op

from ulamgraph.migrations.tables import WHOLE

revision = "0003"
down_revision = "0002"


def upgrade() -> None:
    op.add_column("analyses", sa.Column("revision", WHOLE))
    op.execute("UPDATE analyses SET revision = 1")
