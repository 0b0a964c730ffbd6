"""Words the note on eigenvalues that sampling noise alone could produce."""

from collections.abc import Sequence

import numpy as np

from ulamgraph.analysis.amounts import node_counts
from ulamgraph.analysis.chain import Part
from ulamgraph.markov.eigen.noise import Sampling, noisy_ranks
from ulamgraph.markov.eigen.pairs import Pair
from ulamgraph.network import Network
from ulamgraph.phrasing import option
from ulamgraph.spec import Spec


def noise_notes(network: Network, part: Part, pairs: Sequence[Pair]) -> list[str]:
    """Return a note that names the noisy ones among the eigenvalues of ``part``, if there are any.

    A network of probabilities has no counts by which to judge its noise, and gets no note. Nor
    does one whose weights span too many decades to be counts.
    """
    if (visits := node_counts(network)) is None or visits[part.nodes].min() < 0.5:
        return []
    spec = network.spec or Spec("graph", "graph")
    # A random step scatters a lattice of sample points as if they were independent.
    is_lattice = bool(spec.samples) and not (spec.noise or spec.seeded)
    ranks = noisy_ranks(part.chain, pairs, Sampling(visits[part.nodes], is_lattice, spec.lag))
    if not ranks:
        return []
    which = "eigenvalue of rank" if len(ranks) == 1 else "eigenvalues of ranks"
    return [
        f"Sampling noise alone could produce the {which} {_as_ranges(ranks)}. "
        f"Try {_remedy(spec)}, and trust only eigenvalues that stay put."
    ]


def _as_ranges(ranks: Sequence[int]) -> str:
    """Return increasing numbers as text, such as ``1, 2 and 4 to 9``."""
    items: list[str] = []
    for run in np.split(np.array(ranks), 1 + np.flatnonzero(np.diff(ranks) > 1)):
        items += [f"{run[0]} to {run[-1]}"] if len(run) > 2 else map(str, run)
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _remedy(spec: Spec) -> str:
    """Return a phrase that says how to count this run with less noise."""
    if spec.samples or spec.steps:
        amount = option("samples" if spec.samples else "steps")
        return f"ten times the {amount} or a smaller {option('M')}"
    if spec.lag > 1:
        return "more data, fewer cells or a shorter lag"
    return "more data or fewer cells"
