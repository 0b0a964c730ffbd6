"""Measures the expansion entropy: the growth rate of the mean stretching of volumes.

Let V_k(t) be the factor by which an orbit stretches a k-dimensional volume in a time t. The mean of
ln V_k grows as the sum of k Lyapunov exponents. The expansion entropy takes the mean first:

    H = max over k of lim (1/t) ln <V_k(t)> - κ,

where κ is the escape rate. For a smooth system it estimates the topological entropy.

Ever rarer orbits carry that mean as t grows, so a long time with too few orbits reads low. We slide
windows of several lengths T along the orbits, and take the slope of ln <V_k> from T/2 to T, for the
longest T to which enough windows contribute. The ends of a window are faded over T/4. That leaves
the limit as it is, and averages out stretching that is soon undone, as near a flow's fixed point.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ulamgraph import progress
from ulamgraph.analysis.lyapunov.stretching import Stretching
from ulamgraph.analysis.lyapunov.tangent_orbits import Swarm
from ulamgraph.arrays import Floats
from ulamgraph.blas import blas_threads

# These values are judgements. The benchmark group "expansion" measures how well they serve.
#: Time is cut into blocks, in which orbits separate by about this many e-folds, or single steps.
_E_FOLDS_A_BLOCK = 0.5
#: The windows' lengths T, and the distance from one window to the next, in blocks.
_LENGTHS, _STRIDE = (2, 4, 8, 16, 32, 64), 4
#: Each orbit is followed for about this many blocks. If more are affordable, the orbits are copied.
_BLOCKS, _MOST_ORBITS = 512, 2048
#: Copies of one orbit are independent once the dither has grown by this many e-folds.
_E_FOLDS_TO_PART = 40
#: A mean is used if it rests, in effect, on this many windows that do not overlap.
_ENOUGH_WINDOWS = 50
#: The orbits are cut into this many independent samples, whose scatter gives the error.
_SAMPLES = 16
#: The logarithm of a block's stretching is raised to this, where a step flattens a volume to 0.
_FLAT = -1e3


class Expansion(NamedTuple):
    """The expansion entropy for one step, its error, and any notes."""

    entropy: float
    error: float
    notes: list[str]


def measure_expansion(swarm: Swarm, stretching: Stretching) -> Expansion:
    """Follow a settled ``swarm`` further, for up to half the steps that gave ``stretching``.

    The error adds in quadrature the sampling error, the change from the next shorter window, and
    the errors of the Jacobians, of the slow time and of the escape rate.
    """
    length, largest = stretching.length // 2, max(stretching.exponents[0], 1 / stretching.steps)
    period = swarm.cull_every or 1
    block = max(1, min(round(_E_FOLDS_A_BLOCK / largest), 2 * length // _BLOCKS) // period) * period
    parting = math.ceil(_E_FOLDS_TO_PART / largest)
    copies = min(_MOST_ORBITS // swarm.n_orbits, length // (parting + _BLOCKS * block))
    if copies > 1:
        swarm = swarm.multiplied(copies)
        swarm.advance(parting)
    n_blocks = min(max(10, length // block), _BLOCKS)
    lengths = [T for T in _LENGTHS if n_blocks >= 2.5 * T]
    with blas_threads(1):  # Its idle threads would spin on the cores that the orbits need.
        log_sums = _sum_over_windows(swarm, lengths, block, n_blocks)
    estimates = [_growth_rate(log_sums[..., k], lengths) for k in range(log_sums.shape[-1])]
    k = int(np.argmax([rate - error for rate, error, _ in estimates]))
    rate, error, is_converged = estimates[k]
    entropy, error = rate / block - float(stretching.escape_rates.mean()), error / block
    if entropy < -3 * error:  # Every volume shrinks, so a point, with k = 0, grows fastest.
        return Expansion(0.0, 0.0, [])
    weights = 1.0 * (np.arange(len(estimates)) <= k)
    others = stretching.bias(weights), *stretching.unseen @ weights, stretching.escape_error
    note = (
        "A few steps with extreme stretching dominate its mean, so the expansion entropy is only "
        "a lower bound. Raise the number of steps; if it keeps growing, it is infinite."
    )
    return Expansion(max(0.0, entropy), math.hypot(error, *others), [] if is_converged else [note])


def _sum_over_windows(swarm: Swarm, lengths: list[int], block: int, n_blocks: int) -> Floats:
    """Advance the swarm by ``n_blocks`` of ``block`` steps, and return sums over its windows.

    The result has the shape (3, lengths, samples, k). It holds the logarithms of the sums of
    V_k(T/2), V_k(T) and V_k(T)². A clone's window includes the past of its ancestors.
    """
    ndim, depth = swarm.sums.shape[1], lengths[-1] + lengths[-1] // 4
    shapes = np.array([[_window(T // by, T // 4, depth) for T in lengths] for by in (2, 1)])
    history = np.zeros((depth, ndim, swarm.n_orbits))
    log_sums = np.full((3, len(lengths), _SAMPLES, ndim), -np.inf)
    with progress.task("Measuring the expansion entropy", n_blocks, "blocks") as done:
        for time in range(n_blocks):
            swarm.clear()
            swarm.advance(block)
            clones = np.flatnonzero((ancestors := swarm.ancestors) != np.arange(swarm.n_orbits))
            history[..., clones] = history[..., ancestors[clones]]
            volumes = np.fmax(swarm.sums, _FLAT).cumsum(axis=1)
            history[time % depth] = volumes.swapaxes(0, 1).reshape(ndim, -1)
            if time >= depth - 1 and time % _STRIDE == 0:
                by_age = shapes[..., (time - np.arange(depth)) % depth]
                logs = by_age.reshape(-1, depth) @ history.reshape(depth, -1)
                logs = logs.reshape(2, len(lengths), ndim, _SAMPLES, -1)
                top = logs.max(axis=-1)
                scaled = np.exp(logs - top[..., None])
                squares = 2 * top[1] + np.log((scaled[1] ** 2).sum(axis=-1))
                sums = np.array([*top + np.log(scaled.sum(axis=-1)), squares])
                log_sums = np.logaddexp(log_sums, sums.swapaxes(2, 3))
            done(1)
    return log_sums


def _window(length: int, fade: int, depth: int) -> Floats:
    """Return the weights of the last ``depth`` blocks in a window whose ends are faded linearly."""
    fade = max(1, fade)
    weights = np.convolve(np.ones(length), np.ones(fade) / fade)
    return np.pad(weights, (0, depth - len(weights)))


def _growth_rate(log_sums: Floats, lengths: list[int]) -> tuple[float, float, bool]:
    """Return the growth of ln <V> in a block, its error, and whether enough windows contributed.

    ``log_sums`` is the part (3, lengths, samples) of ``_sum_over_windows`` for one k. The sampling
    error is that of a jackknife over the samples.
    """
    spans = np.array(lengths) / 2
    half, whole, squares = logsumexp(log_sums, axis=2)
    rates = (whole - half) / spans
    left_out = np.array([logsumexp(np.delete(log_sums, i, 2), axis=2) for i in range(_SAMPLES)])
    errors = (left_out[:, 1] - left_out[:, 0]).std(axis=0) * math.sqrt(_SAMPLES - 1) / spans
    # Clones and copies that have not parted count once in the scatter, but not in (Σ V)² / Σ V².
    scatter = left_out[:, 1].var(axis=0) * (_SAMPLES - 1)
    n_windows = np.exp(2 * whole - squares) * np.minimum(1, _STRIDE / np.array(lengths))
    is_enough = (n_windows >= _ENOUGH_WINDOWS) & (scatter <= 1 / _ENOUGH_WINDOWS)
    best = int(np.flatnonzero(is_enough).max(initial=0))
    drift = rates[best] - rates[best - 1 if best else 1]
    return float(rates[best]), math.hypot(errors[best], drift), bool(is_enough.any())
