"""Solves first-passage problems: whether an orbit arrives in a set, and how long it takes."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ulamgraph.arrays import Mask
from ulamgraph.markov.chain import Chain, Wide
from ulamgraph.markov.graph import reaching
from ulamgraph.markov.solve.linear import SMALLEST, Equations


@dataclass(frozen=True)
class Arrival:
    """Holds each node's probability of arriving in a target, and the mean time that it takes.

    ``accuracy`` is the worst relative error of the figures that were computed.
    """

    probability: Wide
    #: Whether every orbit from the node arrives.
    is_certain: Mask
    #: The mean steps of the orbits that do arrive: NaN if none does, or too few for any float.
    steps: Wide
    accuracy: float
    #: The worst relative error of the probabilities, including those below the range of float64.
    wide_accuracy: float = 0.0


def arrival(chain: Chain, target: Mask, obstacle: Mask, with_steps: bool = False) -> Arrival:
    """Return each node's probability of reaching ``target`` before ``obstacle`` or an escape.

    Solves q = P q on the other nodes, with q = 1 on the target and q = 0 on the obstacle. With
    ``with_steps`` it also solves w = q + P w, and w / q is the mean time of the orbits that arrive.
    """
    stops = target | obstacle
    until_stop = sparse.csr_array(sparse.diags_array((~stops).astype(float)) @ chain.moves)
    until_stop.eliminate_zeros()
    can_arrive = reaching(until_stop, target)
    is_certain = ~reaching(until_stop, ~can_arrive | ((chain.loss > 0) & ~target))
    on_the_way = np.flatnonzero(can_arrive & ~target)
    probability = is_certain.astype(np.longdouble)
    steps = np.where(target, 0, np.full(len(chain), np.nan, np.longdouble))
    if not len(on_the_way):
        return Arrival(probability, is_certain, steps, 0.0)

    equations, relative_error = Equations(chain.within(on_the_way)), np.zeros(1)
    accuracy = wide_accuracy = 0.0
    if not (certain := is_certain[on_the_way]).all():
        chance = equations.solve((chain.moves @ target.astype(float))[on_the_way])
        probability[on_the_way] = np.where(certain, 1, np.minimum(chance.values, 1))
        accuracy, wide_accuracy = chance.accuracy(SMALLEST), chance.accuracy()
        with np.errstate(all="ignore"):
            relative_error = chance.error / chance.values
    if with_steps and accuracy < 1:
        weighted = equations.solve(probability[on_the_way])
        with np.errstate(all="ignore"):
            relative_error = 2 * relative_error + weighted.error / weighted.values
            is_known = (probability[on_the_way] >= SMALLEST) | (relative_error <= 1e-9)
            mean_steps = weighted.values / probability[on_the_way]
        steps[on_the_way] = np.where(is_known, mean_steps, np.nan)
        worst_error = np.nan_to_num(relative_error, nan=np.inf)[is_known].max(initial=0)
        accuracy = max(accuracy, float(worst_error))
    return Arrival(probability, is_certain, steps, accuracy, wide_accuracy)
