"""A claim of the paper, the tests that claims share, and the verdict."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from ulamgraph.errors import ConvergenceError, NoRoomError
from ulamgraph.paper.lab import Lab
from ulamgraph.phrasing import option, with_error
from ulamgraph.store.catalog.transactions import Row

AGREES, ROUGHLY, DIFFERS = "agrees", "roughly", "differs"
NEEDS_SCALE, NO_ROOM, FAILED = "needs paper scale", "not measured", "failed"

ERROR_BARS = (
    "Twice the published error and our fit's, added in quadrature: the usual 95 % test. "
    "Fit errors come from the scatter about the line, and not from other seeds."
)
EXACTLY = "None: these are whole numbers that geometry fixes."
MOST = "At least 90 %, which is how we read “most” and “nearly all”."
#: Half a unit in the second decimal, to which a fraction or a formula is read.
TWO_DECIMALS = 0.005
#: A fit that cannot tell a value from one this share away confirms no loose words.
_VAGUE = 0.1


def loose(test: str, band: str = "a quarter") -> str:
    """The tolerance of a claim in loose words."""
    return f"“Agrees” within {test}; otherwise “roughly” within {band}."


@dataclass(frozen=True)
class Finding:
    """``ratio`` is ours over the paper's; of several, the one that is farthest from 1."""

    measured: str
    verdict: str
    ratio: float | None = None


@dataclass(frozen=True)
class Pair:
    """Our value and the paper's. ``rounding`` is half a unit in its last printed digit."""

    ours: float
    published: float
    error: float | None = None
    published_error: float = 0
    rounding: float = 0

    @property
    def ratio(self) -> float:
        return float(self.ours / self.published)

    @property
    def agrees(self) -> bool:
        allowed = max(2 * math.hypot(self.error or 0, self.published_error), self.rounding)
        return bool(abs(self.ours - self.published) <= allowed)


def judged(measured: str, holds: object) -> Finding:
    return Finding(measured, AGREES if holds else DIFFERS)


def strictly(measured: str, *pairs: Pair) -> Finding:
    """For published numbers."""
    return judged(measured, all(pair.agrees for pair in pairs))


def loosely(measured: str, pairs: Sequence[Pair], band: float = 0.25) -> Finding:
    """For words such as "close to". A ratio within ``band`` of 1 holds roughly."""
    ratios = [pair.ratio for pair in pairs]
    worst = max(ratios, key=lambda ratio: math.inf if math.isnan(ratio) else abs(ratio - 1))
    if all(pair.agrees for pair in pairs) and abs(worst - 1) <= min(_VAGUE, band):
        verdict = AGREES
    else:
        verdict = ROUGHLY if abs(worst - 1) <= band else DIFFERS
    return Finding(f"{measured}; ratio {listed(ratios, '.2f')}", verdict, worst)


def needing_steps(steps: float, M: int) -> Finding:
    """Rounded up, so that the number can be typed as it stands."""
    power = math.floor(math.log10(steps))
    digits = math.ceil(round(steps / 10 ** (power - 1), 6)) / 10
    return Finding(f"too few steps: M={M} needs {option('steps')} {digits:g}e{power}", NEEDS_SCALE)


def known(value: float | None) -> float:
    """A field of a result that is None only on networks far smaller than the paper's."""
    assert value is not None
    return value


@dataclass(frozen=True)
class Claim:
    figure: int
    text: str
    paper: str
    tolerance: str
    measure: Callable[[Lab], Finding]
    #: Whether the published value belongs to the paper's own sizes.
    needs_scale: bool = False

    def row(self, lab: Lab) -> Row:
        try:
            found = self.measure(lab)
            if self.needs_scale and lab.scale.name != "paper":
                found = replace(found, verdict=NEEDS_SCALE)
        except NoRoomError as error:
            found = Finding(str(error), NO_ROOM)
        except ConvergenceError as error:
            found = Finding(str(error), FAILED)
        return verdict_row(self.figure, self.text, self.paper, self.tolerance, found)


def verdict_row(figure: int, text: str, paper: str, tolerance: str, found: Finding) -> Row:
    return {
        "claim": text,
        "paper": paper,
        "measured": found.measured,
        "verdict": found.verdict,
        "figure": figure,
        "tolerance": tolerance,
        "ratio": found.ratio,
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


def fitted(pairs: Iterable[Pair], decimals: int = 3) -> str:
    values = ", ".join(with_error(pair.ours, pair.error, decimals) for pair in pairs)
    return f"{values} (fit errors)"
