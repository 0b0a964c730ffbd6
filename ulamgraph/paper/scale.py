"""How large a reproduction is."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ulamgraph.checks import whole
from ulamgraph.errors import InputError
from ulamgraph.systems.builtin.standard import GOLDEN_K

KICKS = {"5": 5.0, "7": 7.0, "7+2π": 7 + 2 * math.pi, "golden": GOLDEN_K}
STRONG = ("5", "7", "7+2π")
#: The figures that need each K.
USERS = {"5": {2, 8, 9}, "7": {1, 2, 4, 8, 9}, "7+2π": {1, 2, 8, 9}, "golden": {5, 6, 7, 8, 9}}
FIGURES = tuple(range(1, 12))
LENGTHS = (2, 3, 4, 5)


def primes(largest: int) -> list[int]:
    """From 29, each the first prime past 1.4 times the last. It meets the paper's 983 and 14699."""
    found, candidate = [29], 41
    while candidate <= largest:
        if all(candidate % factor for factor in range(2, math.isqrt(candidate) + 1)):
            found.append(candidate)
            candidate = int(1.4 * candidate)
        candidate += 1
    return found


@dataclass(frozen=True)
class Scale:
    name: str
    #: The standard map is counted at these two sizes, and halved down to 25 and 35.
    sizes: tuple[int, int]
    steps: int
    golden_steps: int
    largest_cat_gap: int
    #: The M, count and Arnoldi dimension of the cat map's cloud of eigenvalues.
    cloud: tuple[int, int, int]
    figures: tuple[int, ...] = FIGURES

    def steps_at(self, kick: str) -> int:
        return self.golden_steps if kick == "golden" else self.steps


QUICK = Scale("quick", (800, 560), 4 * 10**9, 10**10, 179, (59, 300, 620))
PAPER = Scale("paper", (3200, 2240), 10**12, 10**12, 983, (983, 1024, 1250))


def make_scale(name: str, steps: float | None, figures: Sequence[int] | None) -> Scale:
    if name not in ("quick", "paper"):
        raise InputError(f"There is no scale {name!r}; choose quick or paper.")
    scale = QUICK if name == "quick" else PAPER
    if steps is not None:
        count = whole("steps", steps, 10**6)
        scale = replace(scale, steps=count, golden_steps=count)
    chosen = {whole("A figure's number", number, 1, FIGURES[-1]) for number in figures or FIGURES}
    return replace(scale, figures=tuple(sorted(chosen)))
