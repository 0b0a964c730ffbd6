"""The giant cat map, and the stiff spectrum."""

from benchmarks.measure import apart, command, race, timed


def _queue():
    from benchmarks.baselines import queue_bfs

    queue_bfs(5, 3)
    return timed(lambda: queue_bfs(14699, 3).tolist())


def giant(folder):
    command("ingest --map cat --L 3 --M 14699 --implicit", folder)
    ours, theirs = command("erdos --histogram --format csv", folder), apart(_queue)
    assert [
        int(line.split(",")[1]) for line in ours.value.splitlines() if line[0].isdigit()
    ] == theirs.value
    race("`erdos`, implicit cat map, M=14699", ours, "queue BFS", theirs, 3)


def _gap(store, M, ours):
    import numpy as np
    from scipy.sparse.linalg import eigs

    import ulamgraph as ug

    network = ug.Store(store).run(M=M).network
    if ours:
        ug.spectrum(ug.build(ug.CatMap(), M=29))  # Compiles.
        return timed(lambda: ug.spectrum(network, 2).lambda_1)
    matrix, start = network.to_scipy().T.tocsr(), np.random.default_rng(0).random(network.n_nodes)
    return timed(lambda: sorted(abs(eigs(matrix, 3, v0=start, ncv=28, tol=1e-12)[0]))[-2])


def spectrum(folder):
    """Plain ``eigs`` gets a tolerance like ours, and a dimension that suits it."""
    command("ingest --K golden --M 800 --steps 1e10", folder)
    ours, theirs = apart(_gap, folder, 800, True), apart(_gap, folder, 800, False)
    assert abs(ours.value - theirs.value) < 1e-8
    race("γ1, golden K, M=800", ours, "plain `eigs`", theirs, 3)
