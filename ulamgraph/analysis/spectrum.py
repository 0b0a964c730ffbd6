"""The leading eigenvalues of the transfer operator, and its modes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.analysis import eigen
from ulamgraph.analysis.chain import Chain, chain, reached_from
from ulamgraph.analysis.linear import solve_shifted
from ulamgraph.analysis.result import (
    Result,
    Rows,
    long_table,
    make_rows,
    require_stored,
    unrecorded,
)
from ulamgraph.checks import whole
from ulamgraph.engine import SCIPY
from ulamgraph.errors import ConvergenceError, InputError
from ulamgraph.network import Network

Block = tuple[NDArray[np.int64], eigen.Pairs]


@dataclass(frozen=True, eq=False, kw_only=True)
class Spectrum(Result):
    """``lambda_1`` is the second largest modulus, and ``gamma_1`` is -2 ln of it.

    ``escape_rate`` is -ln λ0, for each transition. ``eigenvalues`` has ``rank`` (0 for λ0),
    ``re``, ``im``, ``modulus``, ``gamma``, ``timescale`` and ``residual``. ``modes[rank]`` is a
    density per node.
    """

    table = "spectrum"
    lambda_1: float | None
    gamma_1: float | None
    escape_rate: float
    requested: int
    reliable: int
    arnoldi_dim: int | None
    largest: bool
    nodes_used: int
    closed_components: int
    solver: str
    eigenvalues: Rows = long_table()
    modes: dict[int, NDArray[np.complex128]] | None = unrecorded()

    @property
    def values(self) -> NDArray[np.complex128]:
        """The eigenvalues as complex numbers."""
        return self.eigenvalues["re"] + 1j * self.eigenvalues["im"]


def spectrum(
    network: Network,
    count: int = 6,
    arnoldi_dim: int | None = None,
    largest: bool = False,
    modes: Sequence[int] = (),
) -> Spectrum:
    """Up to ``count`` eigenvalues by falling modulus, with multiplicity: those that are reliable.

    ``largest`` uses the largest strongly connected component alone. ``modes`` are the ranks
    whose eigenvectors to keep. Raises ``ConvergenceError`` if λ1 cannot be found.
    """
    require_stored(network, "spectrum")
    count = whole("count", count, 1)
    if arnoldi_dim is not None:
        arnoldi_dim = whole(f"arnoldi-dim, for a count of {count},", arnoldi_dim, max(count, 2) + 2)
    for rank in modes:
        whole(f"A mode, among {count} eigenvalues,", rank, 0, count - 1)
    used = chain(network, share=float(largest))
    wanted = min(max(count, 2), len(used.nodes))
    blocks, ceiling = solve_blocks(used, wanted, arnoldi_dim)
    owners = [(block, i) for block in blocks for i in range(len(block[1].values))]
    values = np.array([pairs.values[i] for (_, pairs), i in owners], complex)
    order = [i for i in eigen.by_modulus(values) if abs(values[i]) >= ceiling - 1e-9][:wanted]
    # Under a ceiling well inside the circle, rounding hides λ1, and more iterations cannot help.
    if not order or (len(order) < min(2, wanted) and ceiling > 0.9 * abs(values[order[0]])):
        raise ConvergenceError(
            "The leading eigenvalues did not converge, or are too ill-conditioned to trust; "
            f"try a larger --arnoldi-dim than {arnoldi_dim or 'the default'}, or a smaller M."
        )
    values, closed = values[order], int(used.components.closed.sum())
    values.imag[abs(values.imag) < 1e-12] = 0
    modulus = abs(values)
    if closed:  # Perron and Frobenius know these better than rounding does.
        modulus[modulus > 1 - 1e-13] = 1
        values[:closed] = modulus[:closed] = 1
    with np.errstate(divide="ignore"):
        rate = abs(np.log(modulus))
        timescale = (network.spec.lag if network.spec else 1) / rate
    residuals = np.array([owners[i][0][1].residuals[owners[i][1]] for i in order])
    rows = make_rows(
        rank=np.arange(len(order)),
        re=values.real,
        im=values.imag,
        modulus=modulus,
        gamma=2 * rate,
        timescale=timescale,
        residual=residuals,
    )[:count]

    notes = [*used.notes, *long_run_notes(closed, rate[0])]
    if ((modulus == 1) & (values.real < 1 - 1e-13)).any():
        notes.append("The chain is periodic, so a density cycles for ever and does not relax.")
    if len(rows) < min(count, wanted):
        notes.append(
            f"Only {len(rows)} of the {count} eigenvalues are reliable. The next, of modulus up to "
            f"{min(ceiling, 1):.3g}, is ill-conditioned or needs a larger --arnoldi-dim."
        )
    elif len(rows) < count:
        notes.append(f"The chain has only {wanted} node(s), and as many eigenvalues.")
    if missing := [rank for rank in modes if rank >= len(rows)]:
        raise InputError(
            f"There is no mode {missing[0]}: only ranks 0 to {len(rows) - 1} are reliable."
        )
    kept = {}
    for rank in map(int, modes):
        kept[rank] = np.full(network.n_nodes, np.nan, complex)
        kept[rank][used.nodes] = whole_mode(used, *owners[order[rank]])
    return Spectrum(
        lambda_1=float(modulus[1]) if len(order) > 1 else None,
        gamma_1=float(2 * rate[1]) if len(order) > 1 else None,
        escape_rate=float(rate[0]),
        requested=count,
        reliable=len(rows),
        arnoldi_dim=arnoldi_dim,
        largest=bool(largest),
        nodes_used=len(used.nodes),
        closed_components=closed,
        solver=max(blocks, key=lambda block: len(block[0]))[1].solver,
        eigenvalues=rows,
        modes=kept or None,
        engine=SCIPY,
        notes=tuple(notes),
    )


def long_run_notes(closed: int, escape_rate: float) -> list[str]:
    if closed > 1:
        return [
            f"The chain has {closed:,} closed components, so the stationary state is not unique; "
            "--largest takes the largest alone."
        ]
    if closed == 0:
        return [
            f"The system is open: the escape rate is {escape_rate:.8g} a transition (λ0 = "
            f"{math.exp(-escape_rate):.8g})."
        ]
    return []


def _known(value: float) -> eigen.Pairs:
    return eigen.Pairs(
        np.array([value], complex), np.zeros(1), lambda _: np.ones(1, complex), 0.0, "dense"
    )


def solve_blocks(used: Chain, count: int, dimension: int | None) -> tuple[list[Block], float]:
    """Each strongly connected block's eigenvalues, and the modulus above which none is missing.

    The matrix is block-triangular, so these are its eigenvalues. Solving blocks apart gets
    their multiplicity right, and spares the solver the long nilpotent tails between them.
    """
    parts, diagonal = used.components, used.matrix.diagonal()
    alone = np.flatnonzero(parts.size[parts.label] == 1)
    alone = alone[np.argsort(-diagonal[alone], kind="stable")[:count]]
    blocks = [(np.array([node]), _known(diagonal[node])) for node in alone]
    labels = np.flatnonzero(parts.size > 1)
    labels = labels[np.lexsort((-parts.size[labels], ~parts.closed[labels]))]
    # Each closed block has the eigenvalue 1, which leaves fewer places for the rest.
    room = max(1, count - max(0, int(parts.closed.sum()) - 1))
    moduli, ceiling = diagonal[alone], 0.0
    for members in parts.members(labels):
        block = used.block(members)
        if np.count_nonzero(moduli >= block.sum(axis=1).max() - 1e-13) >= count and room == 1:
            continue
        pairs = eigen.solve(block, min(room, len(members)), dimension)
        if len(pairs.values) < min(room, len(members)):
            ceiling = max(ceiling, pairs.ceiling)
        blocks.append((members, pairs))
        moduli = np.sort(np.append(moduli, abs(pairs.values)))[-count:]
    return blocks, ceiling


def whole_mode(used: Chain, block: Block, index: int) -> NDArray[Any]:
    """A block's eigenvector with what it feeds downstream, turned so that its peak is positive."""
    members, pairs = block
    mode = np.zeros(len(used.nodes), complex)
    mode[members] = pairs.vector(index)
    if not used.components.closed[used.components.label[members[0]]]:
        own = np.isin(np.arange(len(mode)), members)
        below = np.flatnonzero(reached_from(used.matrix, own) & ~own)
        if len(below):
            inflow = (mode @ used.matrix)[below]
            mode[below] = solve_shifted(used.block(below).T.tocsr(), inflow, pairs.values[index])
    peak = mode[np.argmax(abs(mode))]
    return mode * abs(peak) / peak / np.linalg.norm(mode)
