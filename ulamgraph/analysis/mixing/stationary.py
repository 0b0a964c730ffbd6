"""The stationary density, which one more transition leaves unchanged.

It is the row vector π with π P = λ0 π and Σ π = 1. In a closed system λ0 = 1. In an open system
λ0 < 1 is the largest eigenvalue of P, and the escape rate is -ln λ0.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from ulamgraph.analysis.chain import long_run_part
from ulamgraph.analysis.declaration import analysis
from ulamgraph.analysis.mixing.long_run import long_run_notes, stationary_density
from ulamgraph.analysis.result import (
    CellMap,
    ErrorFormula,
    Estimated,
    Kind,
    Rows,
    Timed,
    error_of,
    errors_in,
    long_table,
    make_rows,
    on_clock,
)
from ulamgraph.engine import SCIPY
from ulamgraph.markov.eigen.pairs import rate_of
from ulamgraph.markov.solve.linear import accuracy_notes
from ulamgraph.network import Network


@dataclass(frozen=True, eq=False, kw_only=True)
class Stationary(Estimated, Timed):
    """What ``stationary`` finds.

    Attributes:
        min, max: The least and the greatest probability of the nodes that take part.
        entropy: -Σ p ln p, in nats.
        escape_rate: -ln λ0 for one transition, which is 0 unless orbits escape.
        residual: The L1 norm of the change that one more transition makes.
        largest: Whether only the largest strongly connected component was used.
        nodes_used: The nodes that take part. The notes say why any others do not.
        closed_components: How many sets of nodes orbits never leave. 0 means an open system.
        cells: A row for each node: its ``cell`` and ``probability``, which is 0 if it was left out.
            With ``errors`` it has ``probability_error``, which is NaN where that cannot be told.
        min_error, max_error, entropy_error, escape_rate_error: Standard errors, with ``errors``.
        error_groups: How many groups gave the errors: 0 if it is exact, None if not asked for.
        escape_rate_clock, escape_rate_clock_error: The escape rate per ``clock_unit``, or None.
        clock_unit: The unit of the data's clock, such as ``"h"``; or None if it has no clock.
        engine: The library that did the work.
        notes: Sentences on what was left out, or is in doubt.

    Example:
        >>> sticky = ug.build(ug.Data([0, 0, 0, 0, 1, 1, 1, 1, 0], labels=True))
        >>> round(ug.stationary(sticky).entropy, 4)  # ln 2
        0.6931
    """

    table = "stationary"
    min: float
    min_error: float | None = error_of("min")
    max: float
    max_error: float | None = error_of("max")
    entropy: float
    entropy_error: float | None = error_of("entropy")
    escape_rate: float
    escape_rate_error: float | None = error_of("escape_rate")
    residual: float
    largest: bool
    nodes_used: int
    closed_components: int
    cells: Rows = long_table(estimates=("probability",))
    escape_rate_clock: float | None = on_clock("escape_rate", "per transition")
    escape_rate_clock_error: float | None = on_clock("escape_rate_error", "per transition")

    def _adjust_errors(self, variants: Sequence[Self], formula: ErrorFormula) -> Self:
        """Return this result without ``min_error`` if any cell's probability has no error bar.

        Such a cell was seen very seldom, so it may well hold the true minimum.
        """
        is_unsure = np.isnan(self.cells["probability_error"]).any()
        return replace(self, min_error=None) if is_unsure else self

    def _cell_map(self) -> CellMap:
        """Return the density to draw, on a log scale if its peak is over 30 times its median."""
        values = self.cells["probability"]
        is_peaked = values.max() > 30 * np.median(values[values > 0])
        kind: Kind = "log density" if is_peaked else "density"
        errors = errors_in(self.cells, "probability")
        return CellMap(values, "stationary probability", kind, "zero", errors=errors)


@analysis(revision=3)
def stationary(network: Network, largest: bool = False, errors: bool = False) -> Stationary:
    """Return the probability of each cell in the long run.

    In an open system this is the density of the orbits that have not yet escaped. If there are
    several closed components, each gets its own stationary density, weighted by the transitions
    that were seen in it; or by its number of nodes, if the network was not counted along orbits.

    Args:
        network: Any network.
        largest: Whether to use only the strongly connected component that holds the most data.
        errors: Whether to add sampling errors. That counts the run once more, and repeats the
            analysis eight times.

    Returns:
        A ``Stationary``, right to a relative 1e-8 in each cell unless a note says otherwise.

    Example:
        >>> walk = ug.build(ug.Data([0, 1, 2, 1, 0], labels=True))
        >>> ug.stationary(walk).cells["probability"].round(6).tolist()
        [0.25, 0.5, 0.25]
    """
    part = long_run_part(network, min_share=1 if largest else 0)
    solution = stationary_density(network, part)
    notes = accuracy_notes(solution.accuracy, "The stationary density")
    notes += accuracy_notes(solution.loss_accuracy, "The escape rate")
    probability = part.spread(solution.values, network.n_nodes, 0)
    density, escape_rate = probability[part.nodes], rate_of(complex(solution.loss))
    image, positive = density @ part.chain.matrix, solution.values[solution.values > 0]
    return Stationary(
        min=float(density.min()),
        max=float(density.max()),
        entropy=float(abs(positive @ np.log(positive))),
        escape_rate=escape_rate,
        residual=float(abs(image / image.sum() - density).sum()),
        largest=bool(largest),
        nodes_used=len(part.nodes),
        closed_components=int(part.chain.components.closed.sum()),
        cells=make_rows(cell=network.cells, probability=probability),
        engine=SCIPY,
        notes=(*long_run_notes(part.chain, escape_rate), *part.notes, *notes),
    )
