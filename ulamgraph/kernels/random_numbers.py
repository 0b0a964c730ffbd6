"""Random numbers that depend on what they are for, never on who draws them or when."""

import numpy as np

from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.inlining import inlined

_U = np.uint64
#: 2^64 over the golden ratio, whose multiples are spread most evenly.
GOLDEN = _U(0x9E3779B97F4A7C15)


@inlined
def scramble(value: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser."""
    value = (value ^ (value >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> _U(27))) * _U(0x94D049BB133111EB)
    return value ^ (value >> _U(31))


@inlined
def mixed(key: np.uint64, part: int) -> np.uint64:
    """A key that also depends on ``part``."""
    return scramble(key + _U(part) + GOLDEN)


@inlined
def fraction(key: np.uint64) -> float:
    """In [0, 1)."""
    return float(np.int64(key >> _U(11))) * 2.0**-53


@inlined
def stream_key(seed: int, stream: int) -> np.uint64:
    return mixed(mixed(_U(0), seed), stream)


@kernel()
def uniform(seed: int, stream: int, step: int, axis: int) -> float:
    """A number in [0, 1) for one trajectory or cell, step and axis."""
    return fraction(mixed(mixed(stream_key(seed, stream), step), axis))


@kernel()
def tick(seed: int, step: int) -> np.uint64:
    """What a system's own random numbers take of the seed and the step."""
    return mixed(stream_key(seed, -1), step)


@kernel()
def uniforms(seed: int, n_streams: int, step: int, ndim: int) -> np.ndarray:
    values = np.empty((n_streams, ndim))
    for stream in range(n_streams):
        for axis in range(ndim):
            values[stream, axis] = uniform(seed, stream, step, axis)
    return values
