"""A claim of the paper, the tolerances that claims share, and the verdict."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ulamgraph.errors import ConvergenceError, NoRoomError
from ulamgraph.paper.lab import Lab
from ulamgraph.store.catalog import Row

AGREES, DIFFERS, NEEDS_SCALE = "agrees", "differs", "needs paper scale"
#: What was measured, in words, and whether it is within the tolerance: None if it cannot tell.
Finding = tuple[str, bool | None]

ROUGHLY = "A quarter of the value: the paper says only “about” or “close to”."
ERROR_BARS = "Twice the published error and ours, added in quadrature: the usual 95 % test."
EXACTLY = "None: these are whole numbers that geometry fixes."
MOST = "At least 90 %, which is how we read “most” and “nearly all”."


def known(value: float | None) -> float:
    """A field of a result that is None only on networks far smaller than the paper's."""
    assert value is not None
    return value


def roughly(value: float, published: float) -> bool:
    return abs(value - published) <= abs(published) / 4


def within_errors(value: float, error: float, published: float, published_error: float) -> bool:
    return abs(value - published) <= 2 * math.hypot(error, published_error)


@dataclass(frozen=True)
class Claim:
    figure: int
    text: str
    paper: str
    tolerance: str
    measure: Callable[[Lab], Finding]
    #: Whether the published value belongs to the paper's own sizes.
    needs_scale: bool

    def row(self, lab: Lab) -> Row:
        try:
            measured, holds = self.measure(lab)
        except (NoRoomError, ConvergenceError) as error:
            measured, holds = f"not measured: {error}", None
        untested = holds is None or (self.needs_scale and lab.scale.name != "paper")
        verdict = NEEDS_SCALE if untested else AGREES if holds else DIFFERS
        return {
            "claim": self.text,
            "paper": self.paper,
            "measured": measured,
            "verdict": verdict,
            "figure": self.figure,
            "tolerance": self.tolerance,
        }


class Claims(list[Claim]):
    """A list that is filled by decorating each claim's measurement."""

    def __call__(
        self, figure: int, text: str, paper: str, tolerance: str, needs_scale: bool = False
    ) -> Callable[[Callable[[Lab], Finding]], Claim]:
        def add(measure: Callable[[Lab], Finding]) -> Claim:
            self.append(Claim(figure, text, paper, tolerance, measure, needs_scale))
            return self[-1]

        return add


def listed(values: Iterable[float], form: str = ".3g") -> str:
    return ", ".join(format(value, form) for value in values)
