"""The elementary functions that have a vectorising version. Importing this loads no Numba."""

import math
from collections.abc import Callable

import numpy as np

_NAMES = "sin cos tan exp expm1 sinh cosh tanh log log2 log10 log1p atan atan2"
#: Each function that we have a vectorising version of, and that version's name.
REPLACEABLE: dict[Callable[..., object], str] = {
    function: name
    for name in _NAMES.split()
    for function in (getattr(math, name), getattr(np, name.replace("atan", "arctan")))
}
