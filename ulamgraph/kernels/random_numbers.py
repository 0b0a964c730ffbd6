"""Counter-based random numbers: each is a hash of the seed, a stream, a step and an axis.

A stream is a trajectory or a cell. There is no generator state, so the numbers do not depend on
which thread draws them, or in what order.
"""

import numpy as np

from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.inlining import inlined

_U = np.uint64
#: 2^64 divided by the golden ratio. Its multiples modulo 2^64 are very evenly spread.
GOLDEN = _U(0x9E3779B97F4A7C15)


@inlined
def scramble(value: np.uint64) -> np.uint64:
    """Return a 64-bit hash of ``value``, by the finaliser of SplitMix64."""
    value = (value ^ (value >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> _U(27))) * _U(0x94D049BB133111EB)
    return value ^ (value >> _U(31))


@inlined
def mixed(key: np.uint64, part: int) -> np.uint64:
    """Return a new 64-bit key that is a hash of ``key`` and the integer ``part``."""
    return scramble(key + _U(part) + GOLDEN)


@inlined
def fraction(key: np.uint64) -> float:
    """Turn the top 53 bits of ``key`` into a uniform number in [0, 1)."""
    return float(np.int64(key >> _U(11))) * 2.0**-53


@inlined
def stream_key(seed: int, stream: int) -> np.uint64:
    """Return the hash of ``seed`` and ``stream``, from which that stream's numbers are derived."""
    return mixed(mixed(_U(0), seed), stream)


@kernel()
def uniform(seed: int, stream: int, step: int, axis: int) -> float:
    """Return the uniform random number in [0, 1) for one stream, step and axis."""
    return fraction(mixed(mixed(stream_key(seed, stream), step), axis))


@kernel()
def tick(seed: int, step: int) -> np.uint64:
    """Return the hash of ``seed`` and ``step`` from which ``draws`` derives a system's noise."""
    return mixed(stream_key(seed, -1), step)


@kernel()
def uniforms(seed: int, n_streams: int, step: int, ndim: int) -> np.ndarray:
    """Return uniform random numbers in [0, 1) for one step, with shape (n_streams, ndim)."""
    values = np.empty((n_streams, ndim))
    for stream in range(n_streams):
        for axis in range(ndim):
            values[stream, axis] = uniform(seed, stream, step, axis)
    return values
