"""Which runs belong on one curve of a comparison, and which in one row."""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from ulamgraph import systems
from ulamgraph.spec import Spec

#: What makes another system of the same function and parameters.
_OWN = ("tau", "t0", "noise")


class Curve(NamedTuple):
    """What the runs on one curve share. They may differ in size, and in how they were sampled.

    Each trait is text that can go in a name, and is empty where the run has the usual value.
    """

    map: str
    params: tuple[tuple[str, float], ...]
    traits: tuple[tuple[str, str], ...]


def curve_of(spec: Spec) -> Curve:
    system, grid = systems.built_in(spec), spec.grid
    is_own_start = spec.start is not None and spec.start != (system and system.start)
    traits = {
        "lag": str(spec.lag),
        **{name: f"{value:.15g}" for name in _OWN if (value := getattr(spec, name))},
        "tolerance": f"{spec.tolerance:.15g}" if spec.tolerance else "",
        "math": spec.math or "libm",
        "content": spec.content or "",
        "start": ",".join(map(repr, spec.start or ())) * is_own_start,
        "reading": ",".join(f"{k}:{v}" for k, v in sorted(spec.reading.items()) if k != "lag"),
    }
    if grid:
        traits["cells"] = str(grid.to_dict().get("kind", ""))
        usual = system.grid(2) if system else None
        ratios = [Fraction(size, grid.shape[0]) for size in grid.shape]
        usual_ratios = [Fraction(size, 2) for size in usual.shape] if usual else [1] * grid.ndim
        wraps = [name for name, flag in zip(grid.names, grid.periodic, strict=True) if flag]
        traits["aspect"] = ":".join(map(str, ratios)) * (ratios != usual_ratios)
        if not (usual and usual.bounds == grid.bounds):
            traits["bounds"] = ",".join(f"{low!r}:{high!r}" for low, high in grid.bounds)
        if not system:
            traits["periodic"] = ",".join(wraps) or "none"
    return Curve(
        spec.map,
        tuple(sorted(spec.params.items())),
        tuple((name, text) for name, text in traits.items() if text),
    )


def row_of(spec: Spec) -> str:
    """Equal for runs that differ in nothing but the seed, and so may be averaged."""
    return replace(spec, seed=None).run_id


def names(curves: Iterable[Curve]) -> dict[Curve, str]:
    """A short name for each: what tells it from the others, and any unusual start or aspect."""
    traits = {curve: dict(curve.traits) for curve in curves}
    maps_differ = len({curve.map for curve in traits}) > 1
    for digits in (6, 17):
        named = {}
        for curve, own in traits.items():
            peers = [theirs for other, theirs in traits.items() if other.map == curve.map]
            params = ", ".join(f"{name}={value:.{digits}g}" for name, value in curve.params)
            parts = [curve.map if maps_differ or not params else "", params]
            for trait, text in own.items():
                if trait in ("start", "aspect", *_OWN) or any(
                    peer.get(trait) != text for peer in peers
                ):
                    parts.append(text[:6] if trait == "content" else f"{trait}={text}")
            named[curve] = " ".join(filter(None, parts))
        if len(set(named.values())) == len(named):
            break
    return named
