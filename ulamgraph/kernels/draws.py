"""Draws the random numbers of a noisy system, as hashes of the seed, the orbit and the step.

In every function, ``tick`` is a hash of the seed and the step, and ``stream`` is the number of the
orbit or of the sample point.
"""

import math

import numba
import numpy as np

from ulamgraph.compiler.cache import kernel
from ulamgraph.compiler.intrinsics import twister_states
from ulamgraph.compiler.vector_calls import stand_in
from ulamgraph.kernels.random_numbers import GOLDEN, scramble

_U = np.uint64
_log, _sin, _cos = (stand_in(f.__name__, f) for f in (math.log, math.sin, math.cos))
_inlined = numba.njit(forceinline=True, error_model="numpy")


@_inlined
def _random_bits(stream: int, tick: np.uint64, index: int) -> np.uint64:
    """Return 64 pseudo-random bits, which are a hash of the three arguments."""
    return scramble(scramble(tick + _U(stream) * GOLDEN) + _U(index) * GOLDEN)


@_inlined
def _fraction(bits: np.uint64) -> float:
    """Turn 64 random bits into a uniform number in (0, 1].

    It builds the bits of a float in [1, 2), since AVX2 cannot convert a 64-bit integer to a float.
    """
    return 2.0 - float(_U(bits >> _U(12) | _U(0x3FF0000000000000)).view(np.float64))


@_inlined
def normal(stream: int, tick: np.uint64, index: int) -> float:
    """Return standard normal number ``index`` of this orbit and step. The code vectorises.

    It uses the Box-Muller transform. An even index and the next odd one share their radius and
    angle, which are computed once.
    """
    radius = math.sqrt(-2 * _log(_fraction(_random_bits(stream, tick, -1 - (index | 1)))))
    angle = 2 * math.pi * _fraction(_random_bits(stream, tick, -1 - (index & -2)))
    return radius * (_sin(angle) if index & 1 else _cos(angle))


# A user's function draws from Numba's two Mersenne Twisters, those of np.random and of random.
# Seeding a whole twister for each step would take microseconds, so only the first few words of its
# state are written. A step that uses more words is repeated with more, and the first stay the same.

#: The number of 32-bit words in the state of a Mersenne Twister.
_ALL_WORDS = 624
#: Offsets in Numba's state: the next word's index, the words, and the flag for a cached normal.
_NEXT, _FIRST_WORD, _HAS_SPARE_NORMAL = 0, 1, 625


@_inlined
def seed_twisters(stream: int, tick: np.uint64, words: tuple[int, int]) -> tuple[int, int]:
    """Seed Numba's two Mersenne Twisters for one step, by writing ``words`` words of each state.

    Return the first word of each state, from which ``words_needed`` can tell whether a twister has
    used up and regenerated its state.
    """
    twisters = twister_states()
    for which, state in enumerate(twisters):
        state[_NEXT] = state[_HAS_SPARE_NORMAL] = 0
        for word in range(0, words[which], 2):
            bits = _random_bits(stream, tick, word + which)
            state[_FIRST_WORD + word], state[_FIRST_WORD + word + 1] = bits, bits >> _U(32)
    return twisters[0][_FIRST_WORD], twisters[1][_FIRST_WORD]


@_inlined
def words_needed(first_words: tuple[int, int], words: tuple[int, int]) -> tuple[int, int]:
    """Return how many words of each Mersenne Twister must be seeded for the step that just ran.

    The result equals ``words`` if the step drew only on seeded words. Otherwise it is larger, and
    the step must be repeated. ``first_words`` is what ``seed_twisters`` returned.
    """
    first, second = twister_states()
    return (
        max(words[0], first[_NEXT] if first[_FIRST_WORD] == first_words[0] else _ALL_WORDS),
        max(words[1], second[_NEXT] if second[_FIRST_WORD] == first_words[1] else _ALL_WORDS),
    )


@kernel(nogil=True, error_model="numpy")
def normals(streams: np.ndarray, tick: np.uint64, first: int, ndim: int) -> np.ndarray:
    """Return the ``ndim`` normal numbers from index ``first`` of each stream, as (ndim, n)."""
    values = np.empty((ndim, len(streams)))
    for axis in range(ndim):
        for i in range(len(streams)):
            values[axis, i] = normal(streams[i], tick, first + axis)
    return values
