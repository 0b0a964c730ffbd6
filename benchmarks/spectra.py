"""Spectra against dense LAPACK and plain ``eigs``."""

from benchmarks.measure import apart, race, timed


def _warm_up():
    """Compiles the product for each width of block."""
    import ulamgraph as ug

    for kick, M, count in (1, 210, 2), (7, 210, 2), (7, 70, 40):
        ug.spectrum(ug.build(ug.StandardMap(kick), M=M, method="exact"), count)


def _network(name):
    from dataclasses import replace

    import ulamgraph as ug

    if name == "standard":
        return ug.build(ug.StandardMap(7), M=100, method="exact")
    if name == "cat 4":
        return ug.build(ug.CatMap(4), M=89, fold=True)
    cat = ug.build(ug.CatMap(3), M=131, fold=True)
    return replace(cat, spec=None) if name == "plain cat" else cat


def moduli(name, count):
    import ulamgraph as ug

    _warm_up()
    network = _network(name)
    return timed(lambda: ug.spectrum(network, count).eigenvalues["modulus"].tolist())


def _by_scipy(name, count, is_dense):
    """One solve, for the eigenvalues alone, which confirms none of them."""
    import numpy as np
    from scipy.sparse.linalg import eigs

    matrix = _network(name).to_scipy().T.tocsr()
    start = np.random.default_rng(0).random(matrix.shape[0])

    def solve():
        values = (
            np.linalg.eigvals(matrix.toarray())
            if is_dense
            else eigs(matrix, count, v0=start, tol=1e-12, return_eigenvectors=False)
        )
        return sorted(abs(values).tolist(), reverse=True)[:count]

    return timed(solve)


def race_if_equal(what, ours, name, theirs, target):
    assert len(ours.value) >= len(theirs.value)
    assert max(abs(a - b) for a, b in zip(ours.value, theirs.value, strict=False)) < 1e-7
    race(what, ours, name, theirs, target)


def many(folder):
    eigs = apart(_by_scipy, "cat", 300, False)
    for what, name in (
        ("300 eigenvalues, cat map, M=131", "cat"),
        ("… without its sectors", "plain cat"),
    ):
        race_if_equal(what, apart(moduli, name, 300), "plain `eigs`", eigs, 1)
    ours, dense = apart(moduli, "standard", 1000), apart(_by_scipy, "standard", 1000, True)
    race_if_equal("1,000 eigenvalues of 5,000 nodes, K=7", ours, "dense LAPACK", dense, 1)


def ingest(store, kick, M, steps):
    import ulamgraph as ug

    system = ug.StandardMap(ug.GOLDEN_K if kick == "golden" else kick)
    return timed(lambda: ug.Store(store).ingest(system, M=M, steps=steps) and None)


def gap(store):
    import ulamgraph as ug

    _warm_up()
    network = ug.Store(store).run().network
    return timed(lambda: ug.spectrum(network, 2).gamma_1)
