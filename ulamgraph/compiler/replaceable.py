"""Lists the functions that ``elementary`` can replace. Importing this module loads no Numba."""

import math
from collections.abc import Callable

import numpy as np

_NAMES = "sin cos tan exp expm1 sinh cosh tanh log log2 log10 log1p atan atan2"
#: Maps a function of ``math`` or NumPy to the name of its replacement in ``elementary``.
REPLACEABLE: dict[Callable[..., object], str] = {
    function: name
    for name in _NAMES.split()
    for function in (getattr(math, name), getattr(np, name.replace("atan", "arctan")))
}
