"""Almost-invariant sets, hitting times, committors, small-world measures and PageRank."""

from ulamgraph.migrations.tables import REAL, TEXT, WHOLE, long_table, result_table

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    result_table("sets", k=WHOLE, mean_stay=REAL, nodes_used=WHOLE)
    long_table("sets_summary", label=WHOLE, n_cells=WHOLE, probability=REAL, stay=REAL)
    long_table("sets_cells", cell=WHOLE, label=WHOLE)
    result_table("hitting", mean=REAL, max=REAL, never=WHOLE, target=TEXT, target_cells=WHOLE)
    long_table("hitting_cells", cell=WHOLE, time=REAL, probability=REAL, time_if_hit=REAL)
    result_table(
        "committor",
        mean=REAL,
        undecided=WHOLE,
        source=TEXT,
        target=TEXT,
        source_cells=WHOLE,
        target_cells=WHOLE,
    )
    long_table("committor_cells", cell=WHOLE, probability=REAL)
    result_table(
        "smallworld",
        clustering=REAL,
        mean_distance=REAL,
        mean_distance_error=REAL,
        components=WHOLE,
        largest_component=WHOLE,
        random_clustering=REAL,
        random_mean_distance=REAL,
        random_mean_distance_error=REAL,
        random_components=WHOLE,
        random_largest_component=WHOLE,
        sources=WHOLE,
        seed=WHOLE,
    )
    long_table("smallworld_cells", cell=WHOLE, clustering=REAL)
    result_table("pagerank", damping=REAL, min=REAL, max=REAL, top_cell=WHOLE)
    long_table("pagerank_cells", cell=WHOLE, pagerank=REAL)
