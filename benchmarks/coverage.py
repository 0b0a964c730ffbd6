"""Error bars: how often two errors either side hold the mean over many seeds, and what they cost.

Coverage does not depend on the machine. Costs are ratios of processor time on one thread.
"""

import logging
import time
from collections import defaultdict
from functools import partial
from itertools import pairwise

from benchmarks.measure import against, report

SEEDS = 100
LOW, HIGH = 88, 99
WELLS = {"source": [(-2, -0.8)], "target": [(0.8, 2)]}
SEA = {"source": [(0.1, 0.2), (0, 0.1)], "target": [(0.7, 0.9), (0.3, 0.5)]}
GOLDEN = {"source": [(0, 0.1), (0, 0.05)], "target": [(0.4, 0.6), (0.15, 0.3)]}


def diffusions(n_paths, length, seed=0):
    """dx = 4x(1 - x²) dt + 0.9 dW, seen every 0.05. Its slowest timescale is about 170 of those."""
    import numpy as np

    random = np.random.default_rng(seed)
    x, paths = random.choice([-1.0, 1.0], n_paths), np.empty((length, n_paths))
    for row in paths:
        for kick in 0.9 * np.sqrt(0.025) * random.standard_normal((2, n_paths)):
            x += 0.1 * x * (1 - x * x) + kick
        row[:] = x
    return paths.T


def _standard(K, **options):
    import ulamgraph as ug

    system = ug.StandardMap(K=ug.GOLDEN_K if K == "golden" else K)
    return lambda seed: ug.build(system, seed=seed, threads=1, **options)


def _wells(n_tracks, length, seeds, shape=None):
    import ulamgraph as ug

    paths = diffusions(seeds * n_tracks, length).reshape(seeds, n_tracks, length)
    shape = shape or (lambda tracks: ug.Data(list(tracks), lag=2))
    return lambda seed: ug.build(shape(paths[seed]), M=24, bounds=[(-2.4, 2.4)])


def _shuffled_pairs(tracks):
    """One pair from every tenth row, in order of their starts, as a table of them might be."""
    import numpy as np

    import ulamgraph as ug

    pairs = np.column_stack([tracks[0, :-2:10], tracks[0, 2::10]])
    return ug.Data(pairs[np.argsort(pairs[:, 0])], pairs=True)


def _overlapping_pairs(tracks):
    """Every pair at a lag of 20, one track after another, with nothing to tell the tracks apart."""
    import numpy as np

    import ulamgraph as ug

    return ug.Data(np.column_stack([tracks[:, :-20].ravel(), tracks[:, 20:].ravel()]), pairs=True)


def cases(seeds):
    """For each: what makes a seed's network, and the regions to ask about."""
    return {
        "K = 7, 128 trajectories": (partial(_standard, 7, M=16, steps=2 * 10**6), SEA),
        "K = 7, one trajectory": (partial(_standard, 7, M=16, steps=10**6, trajectories=1), SEA),
        "K = 7, cells": (partial(_standard, 7, M=16, method="cells", samples=200), SEA),
        "Golden K, 128 trajectories": (partial(_standard, "golden", M=24, steps=10**7), GOLDEN),
        "Two wells, one series": (partial(_wells, 1, 40_000, seeds), WELLS),
        "Two wells, 100 short tracks": (partial(_wells, 100, 300, seeds), WELLS),
        "Two wells, sorted pairs": (partial(_wells, 1, 100_000, seeds, _shuffled_pairs), WELLS),
        "Two wells, overlaps": (partial(_wells, 600, 60, seeds, _overlapping_pairs), WELLS),
    }


def estimates(network, source, target):
    """By name: each estimate and its error, as arrays over the ranks or over all the cells."""
    import numpy as np

    import ulamgraph as ug

    spectrum = ug.spectrum(network, count=4, errors=True)
    density = ug.stationary(network, errors=True)
    times = ug.hitting(network, target, errors=True)
    committor = ug.committor(network, source, target, errors=True)
    flux = ug.flux(network, source, target, errors=True)
    distances = ug.erdos(network, engine="scipy", errors=True)
    weights = ug.weights(network, engine="scipy", errors=True)

    def plain(result, name, error="error"):
        return np.array([[getattr(result, name)], [getattr(result, f"{name}_{error}")]], float)

    def column(rows, name, size):
        found = np.full((2, size), np.nan)
        found[:, rows[rows.dtype.names[0]]] = rows[name], rows[f"{name}_error"]
        return found

    n_cells = network.grid.n_cells
    return {
        "γ1": plain(spectrum, "gamma_1"),
        "timescales 1-3": column(spectrum.eigenvalues, "timescale", 4)[:, 1:],
        "entropy": plain(density, "entropy"),
        "density": column(density.cells, "probability", n_cells),
        "mean hitting time": plain(times, "mean"),
        "hitting times": column(times.cells, "time_if_hit", n_cells),
        "committors": column(committor.cells, "probability", n_cells),
        "mean committor": plain(committor, "mean"),
        "flux": plain(flux, "flux"),
        "rate": plain(flux, "rate"),
        "duration": plain(flux, "duration"),
        "backward committors": column(flux.cells, "backward_committor", n_cells),
        "reactive density": column(flux.cells, "reactive_density", n_cells),
        "least density": plain(density, "min"),
        "greatest density": plain(density, "max"),
        "longest hitting time": plain(times, "max"),
        "mean N_E": plain(distances, "mean"),
        "weight exponent": plain(weights, "exponent", "sampling_error"),
    }


def coverage(samples):
    """From (seeds, 2, entries): the % of errors that cover, and the % of entries that had none.

    The first is None if nearly all had none, and the pair is None if no entry counts.
    An entry counts if nine seeds in ten have it, and if it varies: a target's time is always 0.
    """
    import numpy as np

    values, errors = np.transpose(samples, (1, 0, 2))
    is_usual = np.isfinite(values).mean(axis=0) >= 0.9
    values, errors = np.ma.masked_invalid(values[:, is_usual]), errors[:, is_usual]
    varies = values.std(axis=0) > 1e-7 * abs(values.mean(axis=0))
    values, errors = values[:, varies], np.ma.masked_invalid(errors[:, varies])
    covers = abs(values - values.mean(axis=0)) <= 2 * errors
    if not values.count():
        return None
    is_told = covers.count() >= 0.1 * values.count()  # A handful of seeds would measure nothing.
    return 100 * covers.mean() if is_told else None, 100 * (1 - covers.count() / values.count())


def _seconds(function, *arguments, **options):
    began = time.process_time()
    return function(*arguments, **options), time.process_time() - began


def costs():
    import ulamgraph as ug
    from ulamgraph.estimators.resampling.recounting import groups_of

    walk = diffusions(400, 10_000).ravel()
    builds = {
        "K = 7, M = 100": partial(ug.build, "standard", M=100, steps=2 * 10**8),
        "one trajectory": partial(ug.build, "standard", M=100, steps=2 * 10**7, trajectories=1),
        "Hénon": partial(ug.build, "henon", M=200, steps=5 * 10**7),
        "Lorenz": partial(ug.build, flow="lorenz", tau=0.1, M=20, steps=2 * 10**6),
        "cells": partial(ug.build, "standard", M=100, method="cells", samples=4000),
        "data": partial(ug.build, walk, M=100),
    }
    for name, build in builds.items():
        groups_of(build(threads=1))  # Compiles.
        network, alone = _seconds(build, threads=1)
        again = _seconds(groups_of, network)[1]
        verdict = against(again / alone, 2, at_least=False)
        report(f"Counting in groups: {name}", f"{again:.2g} s", f"build: {alone:.2g} s", verdict)
    network = ug.build("standard", M=60, steps=2 * 10**7, threads=1)
    groups_of(network)
    for analysis, options in [
        (ug.spectrum, {}),
        (ug.stationary, {}),
        (ug.hitting, {"target": SEA["target"]}),
        (ug.committor, SEA),
        (ug.flux, SEA),
    ]:
        plain = sorted(_seconds(analysis, network, **options)[1] for _ in range(5))[2]
        taken = sorted(_seconds(analysis, network, **options, errors=True)[1] for _ in range(3))[1]
        verdict = against(taken / plain, 10, at_least=False)
        report(f"`{analysis.__name__} --errors`", f"{taken:.2g} s", f"{plain:.2g} s", verdict)


def measure(name, seeds=SEEDS):
    prepare, regions = cases(seeds)[name]
    network_of, samples = prepare(), defaultdict(list)
    for seed in range(seeds):
        for estimate, found in estimates(network_of(seed), **regions).items():
            samples[estimate].append(found)
    found = {estimate: pair for estimate, own in samples.items() if (pair := coverage(own))}
    shares = {estimate: share for estimate, (share, _) in found.items() if share is not None}
    missed = [estimate for estimate, share in shares.items() if not LOW <= share <= HIGH]
    report(
        f"Coverage over {seeds} seeds: {name}",
        ", ".join(
            estimate
            + ("" if share is None else f" {share:.0f} %")
            + f" ({unknown:.0f} % withheld)" * bool(unknown >= 0.5)
            for estimate, (share, unknown) in found.items()
        ),
        verdict=f"target {LOW} to {HIGH} %" + f" MISSED by {', '.join(missed)}" * bool(missed),
    )


def verdicts(seeds=SEEDS):
    """How often ``validate`` passes a true Markov chain, and one with two of its states lumped."""
    import numpy as np

    import ulamgraph as ug

    random, states = np.random.default_rng(0), np.zeros((20_000, seeds), int)
    limits = np.cumsum([[0.98, 0.02, 0], [0.3, 0.4, 0.3], [0, 0.02, 0.98]], axis=1)[:, :2]
    for before, row in pairwise(states):
        row[:] = (random.random((seeds, 1)) > limits[before]).sum(axis=1)
    for name, labels in ("a Markov chain", states), ("a lumped chain", states // 2):
        found = [ug.validate(ug.build(ug.Data(own, labels=True))).verdict for own in labels.T]
        report(f"`validate` over {seeds} seeds: {name}", f"{found.count('pass')} pass")


def run(folder):
    logging.getLogger("ulamgraph").setLevel(logging.ERROR)  # Short runs find new cells to the end.
    for name in cases(SEEDS):
        measure(name)
    verdicts()
    costs()
