"""Recurrent classes, and their basins."""

from ulamgraph.migrations.tables import FLAG, REAL, WHOLE, long_table, result_table

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    result_table("attractors", n_classes=WHOLE, n_closed=WHOLE, escape_share=REAL, nodes_used=WHOLE)
    long_table("attractors_classes", label=WHOLE, size=WHOLE, closed=FLAG, period=WHOLE, share=REAL)
    long_table("attractors_cells", cell=WHOLE, label=WHOLE, basin=WHOLE, probability=REAL)
