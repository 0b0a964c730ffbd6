"""Lyapunov exponents."""

from ulamgraph.migrations.tables import REAL, TEXT, WHOLE, long_table, result_table

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    estimates = [
        name + end for name in ("largest", "dimension", "entropy") for end in ("", "_error")
    ]
    result_table(
        "lyapunov", **dict.fromkeys(estimates, REAL), escape_rate=REAL, time=REAL, start=TEXT
    )
    long_table("lyapunov_exponents", rank=WHOLE, exponent=REAL, error=REAL)
