"""A claim of the paper, and the rules that turn our measurement into a verdict on it."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace

from ulamgraph.errors import ConvergenceError, NoRoomError
from ulamgraph.paper.lab import Lab
from ulamgraph.phrasing import option, with_error
from ulamgraph.store.catalog.rows import Row

AGREES, ROUGHLY, DIFFERS = "agrees", "roughly", "differs"
NEEDS_SCALE, NO_ROOM, FAILED = "needs paper scale", "not measured", "failed"

#: These three are texts for the ``tolerance`` column, which several claims share.
ERROR_BARS = (
    "Twice the published error and our fit's, added in quadrature: the usual 95 % test. "
    "Fit errors come from the scatter about the line, and not from other seeds."
)
EXACTLY = "None: these are whole numbers that geometry fixes."
MOST = "At least 90 %, which is how we read “most” and “nearly all”."
#: Half a unit in the second decimal, to which a fraction or a formula is read.
TWO_DECIMALS = 0.005
#: A value that is off by more than this fraction never "agrees" with words such as "close to",
#: however wide its error bar. It is a judgement.
_MAX_LOOSE_DEVIATION = 0.1


def loose_tolerance(test: str, band: str = "a quarter") -> str:
    """Return the ``tolerance`` text for a claim that the paper makes in words such as "about"."""
    return f"“Agrees” within {test}; otherwise “roughly” within {band}."


@dataclass(frozen=True)
class Finding:
    """What we measured for one claim, as text, and the verdict.

    ``ratio`` is our value over the paper's. If there are several, it is the one farthest from 1.
    """

    measured: str
    verdict: str
    ratio: float | None = None


@dataclass(frozen=True)
class Pair:
    """Our value with its standard ``error``, beside the paper's value and error.

    ``rounding`` is half a unit in the last digit that the paper prints.
    """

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
        """Whether the values differ by at most two combined standard errors, or by ``rounding``."""
        allowed = max(2 * math.hypot(self.error or 0, self.published_error), self.rounding)
        return bool(abs(self.ours - self.published) <= allowed)


def verdict_if(measured: str, holds: object) -> Finding:
    """Return the finding "agrees" if ``holds`` is true, and otherwise "differs"."""
    return Finding(measured, AGREES if holds else DIFFERS)


def compare_strictly(measured: str, *pairs: Pair) -> Finding:
    """Judge a claim that gives numbers: it agrees if every pair agrees, and otherwise differs."""
    return verdict_if(measured, all(pair.agrees for pair in pairs))


def compare_loosely(measured: str, pairs: Sequence[Pair], band: float = 0.25) -> Finding:
    """Judge a claim in words such as "close to", by the ratios of our values to the paper's.

    It agrees if every pair agrees and no ratio is far from 1. Otherwise it holds "roughly" if every
    ratio is within ``band`` of 1, and else it differs.
    """
    ratios = [pair.ratio for pair in pairs]
    worst = max(ratios, key=lambda ratio: math.inf if math.isnan(ratio) else abs(ratio - 1))
    if all(pair.agrees for pair in pairs) and abs(worst - 1) <= min(_MAX_LOOSE_DEVIATION, band):
        verdict = AGREES
    else:
        verdict = ROUGHLY if abs(worst - 1) <= band else DIFFERS
    return Finding(f"{measured}; ratio {format_values(ratios, '.2f')}", verdict, worst)


def too_few_steps(steps: float, M: int) -> Finding:
    """Return the finding that a claim cannot be judged until size ``M`` is run for ``steps``.

    The number is rounded up to two digits, so that a user can type it as it is printed.
    """
    power = math.floor(math.log10(steps))
    digits = math.ceil(round(steps / 10 ** (power - 1), 6)) / 10
    return Finding(f"too few steps: M={M} needs {option('steps')} {digits:g}e{power}", NEEDS_SCALE)


def not_none(value: float | None) -> float:
    """Assert that a result's field has a value. Only tiny networks leave such fields None."""
    assert value is not None
    return value


@dataclass(frozen=True)
class Claim:
    """One statement of the paper, and the function that tests it.

    ``text`` names the quantity, ``paper`` is the published value, and ``tolerance`` says in words
    how close ours must be.
    """

    figure: int
    text: str
    paper: str
    tolerance: str
    measure: Callable[[Lab], Finding]
    #: Whether the published value belongs to the paper's own sizes.
    needs_scale: bool = False

    def row(self, lab: Lab) -> Row:
        """Measure the claim, and return its row of the report, even if a solver fails."""
        try:
            finding = self.measure(lab)
            if self.needs_scale and lab.scale.name != "paper":
                finding = replace(finding, verdict=NEEDS_SCALE)
        except NoRoomError as error:
            finding = Finding(str(error), NO_ROOM)
        except ConvergenceError as error:
            finding = Finding(str(error), FAILED)
        return verdict_row(self.figure, self.text, self.paper, self.tolerance, finding)


def verdict_row(figure: int, text: str, paper: str, tolerance: str, finding: Finding) -> Row:
    """Return one row of the table of claims that ``reproduce`` returns."""
    return {
        "claim": text,
        "paper": paper,
        "measured": finding.measured,
        "verdict": finding.verdict,
        "figure": figure,
        "tolerance": tolerance,
        "ratio": finding.ratio,
    }


class Claims(list[Claim]):
    """A list of claims that is also a decorator, which adds a measuring function as a claim."""

    def __call__(
        self, figure: int, text: str, paper: str, tolerance: str, needs_scale: bool = False
    ) -> Callable[[Callable[[Lab], Finding]], Claim]:
        def add(measure: Callable[[Lab], Finding]) -> Claim:
            self.append(Claim(figure, text, paper, tolerance, measure, needs_scale))
            return self[-1]

        return add


def format_values(values: Iterable[float], form: str = ".3g") -> str:
    """Return the numbers as text, separated by commas, each in the format ``form``."""
    return ", ".join(format(value, form) for value in values)


def format_fits(pairs: Iterable[Pair], decimals: int = 3) -> str:
    """Return our fitted values as text, such as "0.966 ± 0.020, 0.619 ± 0.007 (fit errors)"."""
    values = ", ".join(with_error(pair.ours, pair.error, decimals) for pair in pairs)
    return f"{values} (fit errors)"
