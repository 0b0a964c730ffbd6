"""Computes the statistics of an orbit's passages from a source set to a target set.

This is transition path theory (Metzner, Schütte and Vanden-Eijnden, Multiscale Model. Simul. 7,
2009). Nothing here needs detailed balance. The backward committor is solved for directly, and not
taken as 1 less the forward committor, so small values keep their digits.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ulamgraph.arrays import Mask
from ulamgraph.markov.chain import ACCURACY, Chain, Wide
from ulamgraph.markov.graph import reached_from
from ulamgraph.markov.solve.density import perron_density
from ulamgraph.markov.solve.elimination import Solution
from ulamgraph.markov.solve.iteration import wide_product
from ulamgraph.markov.solve.linear import SMALLEST, Equations
from ulamgraph.markov.solve.passage import arrival

#: Above this flux, values below the range of float64 are too small to affect any answer.
_ORDINARY_FLUX = 1e-280


@dataclass(frozen=True)
class Reaction:
    """Holds the committors, flux, rate and duration of passages from a source to a target.

    Times are in steps. ``accuracy`` is the worst relative error of any figure.
    """

    #: The stationary density; of an open chain, that of the orbits which have not escaped.
    density: Wide
    #: The share of that density which escapes in one step.
    loss: float
    #: The forward committor: the probability of reaching the target before the source.
    forward: Wide
    #: The backward committor: the probability of having come from the source, not the target.
    #: It is NaN where the density is too small to be known.
    backward: Wide
    #: For each node, the probability of being there on the way from the source to the target.
    on_the_way: Wide
    #: The number of passages for each step of an orbit.
    flux: np.longdouble
    #: The flux, over the share of the density that was last in the source.
    rate: np.longdouble
    #: The mean number of steps that a passage spends between the two sets.
    duration: np.longdouble
    accuracy: float


def reaction(chain: Chain, source: Mask, target: Mask) -> Reaction:
    """Return the transition path statistics from ``source`` to ``target``.

    The chain must be strongly connected, and have nodes of both sets. An open chain is held steady:
    each orbit that escapes is replaced by one drawn from the density, which has then come from
    neither set.
    """
    settled, between = perron_density(chain), ~(source | target)
    density, ahead = settled.values, arrival(chain, target, source)
    from_source = _density_from_source(chain, source, between, density)
    on_the_way = from_source.values * ahead.probability * between
    flux = (density * wide_product(chain.moves, ahead.probability))[source].sum()
    errors = settled.accuracy, ahead.accuracy, from_source.accuracy(SMALLEST)
    wide_errors = settled.wide_accuracy, ahead.wide_accuracy, from_source.accuracy()
    of_density, of_forward, of_last = errors if flux > _ORDINARY_FLUX else wide_errors
    with np.errstate(all="ignore"):
        is_known = (density >= SMALLEST) | (max(wide_errors) <= ACCURACY / 4)
        backward = np.where(is_known, np.minimum(from_source.values / density, 1), np.nan)
        return Reaction(
            density=density,
            loss=settled.loss,
            forward=ahead.probability,
            backward=np.where(between, backward, source),
            on_the_way=on_the_way,
            flux=flux,
            rate=flux / from_source.values.sum(),
            duration=on_the_way.sum() / flux,
            # The duration is a ratio, with the density and the committor on both its sides.
            accuracy=2 * (of_density + of_forward) + of_last if flux > 0 else np.inf,
        )


def _density_from_source(chain: Chain, source: Mask, between: Mask, density: Wide) -> Solution:
    """Return the part m of ``density`` whose orbits were in the source more lately than the target.

    Solves m = m P on the nodes ``between`` the sets, with m = density on the source and m = 0 on
    the target.
    """
    values, error = density * source, np.zeros(len(chain), np.longdouble)
    until_stop = sparse.csr_array(chain.moves @ sparse.diags_array(between.astype(float)))
    until_stop.eliminate_zeros()
    fed = np.flatnonzero(reached_from(until_stop, source) & between)
    inflow = wide_product(until_stop.T.tocsr(), values)[fed]
    if (scale := inflow.max(initial=0)) > 0:
        solution = Equations(chain.within(fed), left=True).solve(inflow / scale)
        values[fed], error[fed] = scale * solution.values, scale * solution.error
    return Solution(values, error)
