"""The parameters of the paper's experiments, and the two scales at which they can be run."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from ulamgraph.checks import whole
from ulamgraph.errors import InputError
from ulamgraph.systems.builtin.standard import GOLDEN_K

#: The paper's kick strengths K of the standard map, by name. A ``kick`` is one of these names.
KICKS = {"5": 5.0, "7": 7.0, "7+2π": 7 + 2 * math.pi, "golden": GOLDEN_K}
#: The kicks that give strong chaos.
STRONG = ("5", "7", "7+2π")
#: The figures that need each K.
FIGURES_USING = {
    "5": {2, 8, 9},
    "7": {1, 2, 4, 8, 9},
    "7+2π": {1, 2, 8, 9},
    "golden": {5, 6, 7, 8, 9},
}
FIGURES = tuple(range(1, 12))
#: The lengths L of the cat map's torus in Figure 10.
LENGTHS = (2, 3, 4, 5)


def primes(largest: int) -> list[int]:
    """Return the prime grid sizes for the cat map, from 29 up to ``largest``.

    Each is the first prime above 1.4 times the one before. The sequence includes the paper's M =
    983 and M = 14699.
    """
    sizes, candidate = [29], 41
    while candidate <= largest:
        if all(candidate % factor for factor in range(2, math.isqrt(candidate) + 1)):
            sizes.append(candidate)
            candidate = int(1.4 * candidate)
        candidate += 1
    return sizes


@dataclass(frozen=True)
class Scale:
    """The grid sizes and run lengths of one reproduction, and the figures that it draws."""

    name: str
    #: The standard map is counted at these two sizes, and halved down to 25 and 35.
    sizes: tuple[int, int]
    #: The transitions in each run of the standard map in strong chaos, and at the golden K.
    steps: int
    golden_steps: int
    #: The largest M at which the cat map's decay rate γ1 is computed.
    largest_cat_gap: int
    #: The M, number of eigenvalues and Arnoldi dimension of the spectrum in Figure 10.
    cat_spectrum: tuple[int, int, int]
    figures: tuple[int, ...] = FIGURES

    def steps_at(self, kick: str) -> int:
        """Return the number of transitions to count for the standard map at this kick."""
        return self.golden_steps if kick == "golden" else self.steps


QUICK = Scale("quick", (800, 560), 4 * 10**9, 10**10, 179, (59, 300, 620))
PAPER = Scale("paper", (3200, 2240), 10**12, 10**12, 983, (983, 1024, 1250))


def make_scale(name: str, steps: float | None, figures: Sequence[int] | None) -> Scale:
    """Return the scale "quick" or "paper", with the user's ``steps`` and ``figures`` if given."""
    if name not in ("quick", "paper"):
        raise InputError(f"There is no scale {name!r}; choose quick or paper.")
    scale = QUICK if name == "quick" else PAPER
    if steps is not None:
        count = whole("steps", steps, 10**6)
        scale = replace(scale, steps=count, golden_steps=count)
    chosen = {whole("A figure's number", number, 1, FIGURES[-1]) for number in figures or FIGURES}
    return replace(scale, figures=tuple(sorted(chosen)))
