"""Streaming large files, and counting labels."""

from benchmarks.measure import against, apart, command, race, report, timed


def _write(folder, n):
    """A noisy circle in two columns, as .npy and as Parquet."""
    import duckdb
    import numpy as np

    random = np.random.default_rng(0)
    points = np.lib.format.open_memmap(folder / "points.npy", "w+", float, (n, 2))
    for first in range(0, n, 10**6):
        angle = np.cumsum(random.normal(0.1, 0.05, 10**6))
        points[first : first + 10**6] = (
            np.array([np.cos(angle), np.sin(angle)]).T * (1 + 0.3 * np.sin(0.37 * angle))[:, None]
        )
    with duckdb.connect() as connection:
        connection.register("points", {"x": points[:, 0].copy(), "y": points[:, 1].copy()})
        connection.execute(
            f"SET enable_progress_bar = false; COPY points TO '{folder / 'points.parquet'}'"
        )


def _labels(states, ours):
    import numpy as np

    random = np.random.default_rng(0)
    labels = np.cumsum(random.integers(-3, 4, 2 * 10**7)) % states
    if ours:
        import ulamgraph as ug

        taken = timed(lambda: ug.build(ug.Data(labels, labels=True)).links, repeats=3)
    else:
        from deeptime.markov import TransitionCountEstimator

        estimator = TransitionCountEstimator(1, "sliding", sparse=states > 1000)
        taken = timed(lambda: estimator.fit_fetch(labels).count_matrix, repeats=3)
    return taken


def run(folder):
    taken = {}
    for n in 10**7, 10**8:
        apart(_write, folder, n)
        for suffix in "npy", "parquet":
            taken[suffix, n] = command(f"ingest {folder}/points.{suffix} --M 200", folder / suffix)
    for suffix in "npy", "parquet":
        small, large = taken[suffix, 10**7], taken[suffix, 10**8]
        verdict = against(large.seconds / small.seconds, 11, False)
        verdict += "; " + against(large.gigabytes, 1, False, " GB")
        report(
            f"Ingest of 10⁸ points, `.{suffix}`",
            f"{large.seconds:.3g} s",
            f"10⁷ points: {small.seconds:.3g} s",
            verdict,
            large.gigabytes,
        )
    for states in 1000, 10_000:
        ours, theirs = apart(_labels, states, True), apart(_labels, states, False)
        assert abs(ours.value - theirs.value).max() == 0
        race(f"Counting 2×10⁷ labels, {states:,} states", ours, "deeptime", theirs, 5)
