"""Three findings of ours that go beyond the paper, from the distances between all pairs."""

from collections.abc import Iterator
from typing import NamedTuple

from ulamgraph.analysis.structure.distances import distances
from ulamgraph.paper.lab import Lab
from ulamgraph.paper.scale import FIGURES_USING, STRONG
from ulamgraph.phrasing import with_error

HEADING = "Beyond the paper: our own findings"


class Addition(NamedTuple):
    """One of our findings: what it is about, and a line of figures for each system."""

    title: str
    lines: list[str]


def additions(lab: Lab) -> Iterator[Addition]:
    """Yield our findings, at the kicks whose networks the chosen figures have built."""
    built = [kick for kick, figures in FIGURES_USING.items() if figures & {*lab.scale.figures}]
    if strong := [kick for kick in STRONG if kick in built]:
        yield Addition(
            "The slope of the mean distance between all pairs against ln N_d, beside 1/h",
            [_slope_line(lab, kick) for kick in strong],
        )
    if "golden" in built:
        ours, theirs = (lab.law("golden", law) for law in ("distance_power", "erdos_power"))
        yield Addition(
            "The power of the mean distance at the golden K, beside the 1/3 that the paper argues",
            [
                f"all pairs {with_error(ours['value'], ours['error'], 3)}; one hub "
                f"{theirs['value']:.3f}; N_d from {ours['fit_low']:,} to {ours['fit_high']:,}"
            ],
        )
    if strong:
        yield Addition(
            "The growth of a neighbourhood for each link, beside the expansion entropy and h",
            [_growth_line(lab, kick) for kick in strong],
        )


def _slope_line(lab: Lab, kick: str) -> str:
    """Return the slopes for all pairs and for the paper's hub, and 1/h, at one kick."""
    ours, theirs = (lab.law(kick, law) for law in ("distance_log", "erdos_log"))
    return (
        f"K={kick}: all pairs {with_error(ours['value'], ours['error'], 3)}; 1/h "
        f"{1 / lab.lyapunov_exponents(kick).entropy:.3f}; one hub {theirs['value']:.3f}; N_d from "
        f"{ours['fit_low']:,} to {ours['fit_high']:,}"
    )


def _growth_line(lab: Lab, kick: str) -> str:
    """Return the growth rate in the largest network, and the two entropies, at one kick."""
    rate, exponents = lab.analyse_finest(kick, distances).growth_rate, lab.lyapunov_exponents(kick)
    expansion = with_error(exponents.expansion_entropy, exponents.expansion_entropy_error, 3)
    return (
        f"K={kick}: growth {'too fast to fit' if rate is None else f'{rate:.3f}'} at "
        f"M={lab.standard_runs(kick)[-1].spec.M}; expansion entropy {expansion}; "
        f"h {exponents.entropy:.3f}"
    )
