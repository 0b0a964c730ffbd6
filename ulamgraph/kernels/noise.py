"""Random numbers that depend on what they are for, never on who draws them or when."""

import numba
import numpy as np

_U = np.uint64


@numba.njit(cache=True, inline="always")
def scramble(value: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser."""
    value = (value ^ (value >> _U(30))) * _U(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> _U(27))) * _U(0x94D049BB133111EB)
    return value ^ (value >> _U(31))


@numba.njit(cache=True)
def uniform(seed: int, stream: int, step: int, axis: int) -> float:
    """A number in [0, 1) for one trajectory or cell, step and axis."""
    value = _U(0)
    for part in (_U(seed), _U(stream), _U(step), _U(axis)):
        value = scramble(value + part + _U(0x9E3779B97F4A7C15))
    return float(value >> _U(11)) * 2.0**-53


@numba.njit(cache=True)
def uniforms(seed: int, n_streams: int, step: int, ndim: int) -> np.ndarray:
    values = np.empty((n_streams, ndim))
    for stream in range(n_streams):
        for axis in range(ndim):
            values[stream, axis] = uniform(seed, stream, step, axis)
    return values
