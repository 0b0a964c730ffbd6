"""Sampling errors, beside the columns that are estimates."""

import sqlalchemy as sa
from alembic import op

from ulamgraph.migrations.tables import REAL, WHOLE

revision = "0006"
down_revision = "0005"

_ESTIMATES = {
    "erdos": "mean std",
    "weights": "exponent_sampling",
    "spectrum": "lambda_1 gamma_1 escape_rate",
    "spectrum_eigenvalues": "re im modulus gamma timescale",
    "stationary": "min max entropy escape_rate",
    "stationary_cells": "probability",
    "hitting": "mean max",
    "hitting_cells": "time probability time_if_hit",
    "committor": "mean",
    "committor_cells": "probability",
}


def upgrade() -> None:
    for table, names in _ESTIMATES.items():
        for name in names.split():
            op.add_column(table, sa.Column(f"{name}_error", REAL))
        if "_" not in table:
            op.add_column(table, sa.Column("error_groups", WHOLE))
