"""Decides which runs belong on one curve of a comparison, and which are averaged in one row."""

from collections.abc import Iterable
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

from ulamgraph import systems
from ulamgraph.spec import Spec

#: Runs that differ in any of these are of different systems, even with the same parameters.
_STEP_SETTINGS = ("tau", "t0", "noise")


class Curve(NamedTuple):
    """Identifies one system in a comparison: what all the runs on its curve against size share.

    Those runs may differ in size, and in how they were sampled. ``traits`` holds the other settings
    that tell systems apart, such as the lag or the bounds, as (name, text) pairs.
    """

    map: str
    params: tuple[tuple[str, float], ...]
    traits: tuple[tuple[str, str], ...]


def curve_of(spec: Spec) -> Curve:
    """Return the ``Curve`` that a run belongs to. Empty traits are left out."""
    system, grid = systems.built_in(spec), spec.grid
    has_custom_start = spec.start is not None and spec.start != (system and system.start)
    traits = {
        "lag": str(spec.lag),
        **{name: f"{value:.15g}" for name in _STEP_SETTINGS if (value := getattr(spec, name))},
        "tolerance": f"{spec.tolerance:.15g}" if spec.tolerance else "",
        "math": spec.math or "libm",
        "content": spec.content or "",
        "start": ",".join(map(repr, spec.start or ())) * has_custom_start,
        "reading": ",".join(f"{k}:{v}" for k, v in sorted(spec.reading.items()) if k != "lag"),
    }
    if grid:
        traits["cells"] = str(grid.to_dict().get("kind", ""))
        default_grid = system.grid(2) if system else None
        ratios = [Fraction(size, grid.shape[0]) for size in grid.shape]
        default_ratios = (
            [Fraction(size, 2) for size in default_grid.shape] if default_grid else [1] * grid.ndim
        )
        periodic_axes = [name for name, flag in zip(grid.names, grid.periodic, strict=True) if flag]
        traits["aspect"] = ":".join(map(str, ratios)) * (ratios != default_ratios)
        if not (default_grid and default_grid.bounds == grid.bounds):
            traits["bounds"] = ",".join(f"{low!r}:{high!r}" for low, high in grid.bounds)
        if not system:
            traits["periodic"] = ",".join(periodic_axes) or "none"
    return Curve(
        spec.map,
        tuple(sorted(spec.params.items())),
        tuple((name, text) for name, text in traits.items() if text),
    )


def row_key(spec: Spec) -> str:
    """Return a key that is equal for runs that differ only in seed, and so may be averaged."""
    return replace(spec, seed=None).run_id


def curve_names(curves: Iterable[Curve]) -> dict[Curve, str]:
    """Return a short name for each curve, for tables and legends.

    A name has the parameters, whatever else tells the curve from the others, and any unusual start,
    aspect ratio, time step or noise.
    """
    traits = {curve: dict(curve.traits) for curve in curves}
    maps_differ = len({curve.map for curve in traits}) > 1
    kinds = dict.fromkeys((curve.map, curve.traits) for curve in traits)
    peers = {name: [dict(each) for other, each in kinds if other == name] for name, _ in kinds}
    for digits in (6, 17):  # Print every digit only if two names would otherwise be equal.
        names = {}
        for curve, curve_traits in traits.items():
            params = ", ".join(f"{name}={value:.{digits}g}" for name, value in curve.params)
            parts = [curve.map if maps_differ or not params else "", params]
            for trait, text in curve_traits.items():
                if trait in ("start", "aspect", *_STEP_SETTINGS) or any(
                    peer.get(trait) != text for peer in peers[curve.map]
                ):
                    parts.append(text[:6] if trait == "content" else f"{trait}={text}")
            names[curve] = " ".join(filter(None, parts))
        if len(set(names.values())) == len(names):
            break
    return names
