"""Spectra against the first release, dense LAPACK and plain ``eigs``."""

from benchmarks.measure import against, apart, race, report, timed
from benchmarks.release import in_release


def _warm_up():
    """Compiles the product for each width of block."""
    import ulamgraph as ug

    for kick, M, count in (1, 210, 2), (7, 70, 40):
        ug.spectrum(ug.build(ug.StandardMap(kick), M=M, method="exact"), count)


def _network(name):
    from dataclasses import replace

    import ulamgraph as ug

    if name == "standard":
        return ug.build(ug.StandardMap(7), M=100, method="exact")
    cat = ug.build(ug.CatMap(3), M=131, fold=True)
    return replace(cat, spec=None) if name == "plain cat" else cat


def _moduli(name, count):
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

    def moduli():
        values = (
            np.linalg.eigvals(matrix.toarray())
            if is_dense
            else eigs(matrix, count, v0=start, tol=1e-12, return_eigenvectors=False)
        )
        return sorted(abs(values).tolist(), reverse=True)[:count]

    return timed(moduli)


def _race(what, ours, name, theirs, target):
    assert len(ours.value) >= len(theirs.value)
    assert max(abs(a - b) for a, b in zip(ours.value, theirs.value, strict=False)) < 1e-7
    race(what, ours, name, theirs, target)


def many(folder):
    what, release = "300 eigenvalues, cat map, M=131", in_release(folder, _moduli, "cat", 300)
    _race(what, apart(_moduli, "cat", 300), "release", release, 5)
    general = apart(_moduli, "plain cat", 300)
    _race("… without its sectors", general, "release", release, 5)
    _race("… against ARPACK", general, "plain `eigs`", apart(_by_scipy, "cat", 300, False), 1)
    ours, dense = apart(_moduli, "standard", 1000), apart(_by_scipy, "standard", 1000, True)
    _race("1,000 eigenvalues of 5,000 nodes, K=7", ours, "dense LAPACK", dense, 1)


def _ingest(store, kick, M, steps):
    import ulamgraph as ug

    system = ug.StandardMap(ug.GOLDEN_K if kick == "golden" else kick)
    return timed(lambda: ug.Store(store).ingest(system, M=M, steps=steps) and None)


def _gap(store):
    import ulamgraph as ug

    _warm_up()
    network = ug.Store(store).run().network
    return timed(lambda: ug.spectrum(network, 2).eigenvalues["modulus"].tolist())


def gaps(folder, M=3200):
    """The release makes the store, since it could not open today's."""
    for kick, steps in (7, 4 * 10**9), ("golden", 10**10):
        store = str(folder / f"K={kick}")
        in_release(folder, _ingest, store, kick, M, steps)
        release, ours = in_release(folder, _gap, store), apart(_gap, store)
        _race(f"γ1, K={kick}, M={M}", ours, "release", release, 3)
        report("… its memory", "", "", against(ours.gigabytes, 4, False, " GB"))
