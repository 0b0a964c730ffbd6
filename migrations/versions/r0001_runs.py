"""Runs, and the analyses of the paper."""

from ulamgraph.migrations.tables import (
    FLAG,
    REAL,
    TEXT,
    TIME,
    WHOLE,
    long_table,
    result_table,
    run_table,
)

revision = "0001"
down_revision = None


def upgrade() -> None:
    run_table(
        "runs",
        map=TEXT,
        method=TEXT,
        K=REAL,
        L=WHOLE,
        M=WHOLE,
        steps=WHOLE,
        n_nodes=WHOLE,
        n_links=WHOLE,
        path=TEXT,
        params=TEXT,
        shape=TEXT,
        folded=FLAG,
        implicit=FLAG,
        trajectories=WHOLE,
        samples=WHOLE,
        seed=WHOLE,
        start=TEXT,
        lag=WHOLE,
        transitions=WHOLE,
        escapes=WHOLE,
        bytes=WHOLE,
        checksum=TEXT,
        created_at=TIME,
        duration=REAL,
        ulamgraph_version=TEXT,
        numba_version=TEXT,
        numpy_version=TEXT,
        spec=TEXT,
        source=TEXT,
    )
    run_table("run_params", name=TEXT, value=REAL)
    run_table("run_axes", axis=WHOLE, name=TEXT, low=REAL, high=REAL, cells=WHOLE, periodic=FLAG)
    run_table("run_inputs", number=WHOLE, path=TEXT)
    run_table("last_ingest")
    run_table(
        "analyses",
        analysis_id=TEXT,
        kind=TEXT,
        options=TEXT,
        notes=TEXT,
        created_at=TIME,
        duration=REAL,
        ulamgraph_version=TEXT,
    )

    result_table(
        "erdos",
        mean=REAL,
        std=REAL,
        max=WHOLE,
        unreachable=WHOLE,
        reached=WHOLE,
        hub=TEXT,
        hub_cell=WHOLE,
        within=TEXT,
    )
    long_table("erdos_histogram", distance=WHOLE, count=WHOLE)
    result_table(
        "links", direction=TEXT, mean=REAL, std=REAL, min=WHOLE, max=WHOLE, odd_fraction=REAL
    )
    long_table("links_histogram", degree=WHOLE, count=WHOLE)
    result_table(
        "weights",
        exponent=REAL,
        exponent_error=REAL,
        prefactor=REAL,
        prefactor_error=REAL,
        fit_low=REAL,
        fit_high=REAL,
        fit_points=WHOLE,
        smallest=REAL,
    )
    long_table("weights_histogram", weight=REAL, count=WHOLE, fraction=REAL)
    result_table(
        "spectrum",
        lambda_1=REAL,
        gamma_1=REAL,
        escape_rate=REAL,
        requested=WHOLE,
        reliable=WHOLE,
        arnoldi_dim=WHOLE,
        largest=FLAG,
        nodes_used=WHOLE,
        closed_components=WHOLE,
        solver=TEXT,
    )
    long_table(
        "spectrum_eigenvalues",
        rank=WHOLE,
        re=REAL,
        im=REAL,
        modulus=REAL,
        gamma=REAL,
        timescale=REAL,
        residual=REAL,
    )
    result_table("evolve", start=TEXT, start_cell=WHOLE, t=WHOLE)
    long_table("evolve_steps", t=WHOLE, cells_touched=WHOLE, l1_distance=REAL, mass=REAL)
    result_table(
        "stationary",
        min=REAL,
        max=REAL,
        entropy=REAL,
        escape_rate=REAL,
        residual=REAL,
        largest=FLAG,
        nodes_used=WHOLE,
        closed_components=WHOLE,
    )
    long_table("stationary_cells", cell=WHOLE, probability=REAL)
