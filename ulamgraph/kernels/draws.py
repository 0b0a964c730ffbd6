"""A system's random numbers. They follow from the seed, the orbit and the step, and nothing else.

``tick`` stands for the seed and the step, and ``stream`` for the orbit or the sample point.
"""

import math

import numba
import numpy as np

from ulamgraph.compiler.intrinsics import twister_states
from ulamgraph.compiler.vector_calls import stand_in
from ulamgraph.kernels.random_numbers import GOLDEN, scramble

_U = np.uint64
_log, _sin, _cos = (stand_in(f.__name__, f) for f in (math.log, math.sin, math.cos))
_inlined = numba.njit(forceinline=True, error_model="numpy")


@_inlined
def _bits(stream: int, tick: np.uint64, index: int) -> np.uint64:
    return scramble(scramble(tick + _U(stream) * GOLDEN) + _U(index) * GOLDEN)


@_inlined
def _fraction(bits: np.uint64) -> float:
    """In (0, 1], made from the bits of a float in [1, 2), since AVX2 converts no integer."""
    return 2.0 - float(_U(bits >> _U(12) | _U(0x3FF0000000000000)).view(np.float64))


@_inlined
def normal(stream: int, tick: np.uint64, index: int) -> float:
    """Standard normal number ``index`` of this step, by Box and Muller. It vectorises.

    An even index and the next share their radius, which is worked out once.
    """
    radius = math.sqrt(-2 * _log(_fraction(_bits(stream, tick, -1 - (index | 1)))))
    angle = 2 * math.pi * _fraction(_bits(stream, tick, -1 - (index & -2)))
    return radius * (_sin(angle) if index & 1 else _cos(angle))


# A user's function draws from Numba's two Mersenne Twisters, those of np.random and of random.
# Seeding one for each step would take microseconds. So only the next few words of its state are
# written, and a step that uses more is done again with more: the first ones stay the same.
_ALL_WORDS = 624
_NEXT, _FIRST_WORD, _HAS_SPARE_NORMAL = 0, 1, 625


@_inlined
def prime(stream: int, tick: np.uint64, words: tuple[int, int]) -> tuple[int, int]:
    """Sets the next ``words`` of each twister. Returns their first, which a twist would change."""
    twisters = twister_states()
    for which, state in enumerate(twisters):
        state[_NEXT] = state[_HAS_SPARE_NORMAL] = 0
        for word in range(0, words[which], 2):
            bits = _bits(stream, tick, word + which)
            state[_FIRST_WORD + word], state[_FIRST_WORD + word + 1] = bits, bits >> _U(32)
    return twisters[0][_FIRST_WORD], twisters[1][_FIRST_WORD]


@_inlined
def needed(mark: tuple[int, int], words: tuple[int, int]) -> tuple[int, int]:
    """``words`` again if the step drew only on those that ``prime`` set, and otherwise more."""
    first, second = twister_states()
    return (
        max(words[0], first[_NEXT] if first[_FIRST_WORD] == mark[0] else _ALL_WORDS),
        max(words[1], second[_NEXT] if second[_FIRST_WORD] == mark[1] else _ALL_WORDS),
    )
