"""Seeded chains with rare events, and oracles for them that share nothing with the solvers."""

from decimal import Decimal, localcontext

import numpy as np
from scipy import sparse

import ulamgraph as ug


def network_of(moves, loss=0.0):
    """From the probabilities of moves between nodes, and of escape. The rest is a stay."""
    n = moves.shape[0]
    loss = np.broadcast_to(loss, n).astype(float)
    stay = 1 - moves.sum(axis=1) - loss
    links = sparse.csr_array(moves + sparse.diags_array(np.where(stay > 1e-14, stay, 0)))
    links.eliminate_zeros()
    links.sort_indices()
    return ug.Network(None, np.arange(n), links, loss if loss.any() else None)


def ladder(up, down):
    """The moves of a walk on a line: ``up[i]`` from i to i + 1, and ``down[i]`` back."""
    return sparse.diags_array(
        [np.asarray(up, float), np.asarray(down, float)], offsets=[1, -1]
    ).tocsr()


def landscape(shape, seed, depth, swirl=0.0):
    """A Metropolis walk among three wells, and its energies. ``swirl`` breaks detailed balance."""
    random, node = np.random.default_rng(seed), np.arange(np.prod(shape)).reshape(shape)
    place = np.indices(shape).reshape(len(shape), -1).T / (np.array(shape) - 1)
    centres = (
        random.permuted(np.tile([0, 1, 2], (len(shape), 1)), axis=1).T
        + random.random((3, len(shape)))
    ) / 3
    distances = np.linalg.norm(place[:, None] - centres, axis=2)
    energy = depth * (4 * distances + 0.1 * random.random(3)).min(axis=1)
    ends = [
        (np.delete(node, last, axis).ravel(), np.delete(node, -1 - last, axis).ravel())
        for axis in range(len(shape))
        for last in (-1, 0)
    ]
    sources, targets = np.concatenate(ends, axis=1)
    rates = np.exp(np.minimum(energy[sources] - energy[targets], 0)) * 0.4 / len(shape)
    rates *= 1 - swirl * random.random(len(rates))
    if swirl and len(shape) == 1:  # A line needs longer jumps to hold a loop.
        sources, targets = np.append(sources, node[2:]), np.append(targets, node[:-2])
        rates = np.append(rates, 0.05 * np.exp(np.minimum(energy[2:] - energy[:-2], 0)))
    return sparse.csr_array((rates, (sources, targets)), (node.size, node.size)), energy


class Exact:
    """Textbook elimination of 1 - P - shift, with so many digits that subtracting is safe."""

    def __init__(self, moves, loss=0.0, shift=0, absorbing=(), digits=120):
        self.digits, n = digits, moves.shape[0]
        loss = np.broadcast_to(loss, n)
        self.rows = [{} for _ in range(n)]
        with localcontext(prec=digits):
            for i, row in enumerate(self.rows):
                own = slice(*moves.indptr[i : i + 2])
                if i not in absorbing:
                    row.update(
                        (int(j), -Decimal(p))
                        for j, p in zip(moves.indices[own], moves.data[own], strict=True)
                    )
                row[i] = (
                    1
                    if i in absorbing
                    else Decimal(float(loss[i])) - sum(row.values()) - Decimal(shift)
                )
            width = int(abs(moves.tocoo().row - moves.tocoo().col).max())
            for k, pivot in enumerate(self.rows):
                later = [(j, value) for j, value in pivot.items() if j > k]
                for row in self.rows[k + 1 : k + 1 + width]:
                    if k in row:
                        row[k] = factor = row[k] / pivot[k]
                        for j, value in later:
                            row[j] = row.get(j, 0) - factor * value

    def solve(self, source, left=False):
        x, n = [Decimal(value) for value in source], len(source)
        with localcontext(prec=self.digits):
            for k, row in enumerate(self.rows):
                if left:
                    x[k] /= row[k]
                    for j in (j for j in row if j > k):
                        x[j] -= x[k] * row[j]
                else:
                    x[k] -= sum(value * x[j] for j, value in row.items() if j < k)
            for k in reversed(range(n)):
                row = self.rows[k]
                if left:
                    for j in (j for j in row if j < k):
                        x[j] -= x[k] * row[j]
                else:
                    x[k] = (x[k] - sum(value * x[j] for j, value in row.items() if j > k)) / row[k]
        return np.array(x)

    def parity(self):
        """The sign of the determinant, which changes as the shift passes a real eigenvalue."""
        return sum(row[k] < 0 for k, row in enumerate(self.rows))


def unit(n, node):
    return (np.arange(n) == node).astype(float)


def exact_density(moves, loss=0.0, near=0.0, digits=120):
    """The left eigenvector whose gap is ``near``, and that gap, by inverse iteration."""
    shift = Decimal(near) - Decimal(10) ** (-digits // 2)
    exact, density = Exact(moves, loss, shift, digits=digits), np.full(moves.shape[0], Decimal(1))
    for _ in range(40 if near else 7):
        before, density = density, exact.solve(density, left=True)
        with localcontext(prec=digits):
            gap, density = shift + 1 / density.sum(), density / density.sum()
            if (abs(density - before) <= abs(density) * Decimal("1e-30")).all():
                break
    return density.astype(float), float(gap)


def gaps_below(moves, loss, gap, digits=120):
    """For a reversible chain, how many eigenvalues of 1 - P are below ``gap`` (Sylvester)."""
    return Exact(moves, loss, gap, digits=digits).parity()


def assert_right(found, exact, tolerance=1e-8):
    """In every component that float64 can hold."""
    np.testing.assert_allclose(found, np.asarray(exact).astype(float), rtol=tolerance, atol=1e-305)


def assert_rate(moves, loss, row):
    """The determinant changes sign within 1e-8 of a real eigenvalue's gap."""
    gap = -np.expm1(-row["gamma"] / 2)
    below, above = (gaps_below(moves, loss, gap * (1 + side)) for side in (-1e-8, 1e-8))
    assert (below % 2, above % 2) == (row["rank"] % 2, (row["rank"] + 1) % 2)
    return below
