"""Gives a user's function its box from the orbit of a start, where no bounds are given."""

from dataclasses import replace

import numpy as np

from ulamgraph import systems
from ulamgraph.arrays import Floats
from ulamgraph.checks import finite
from ulamgraph.errors import InputError
from ulamgraph.options import Options
from ulamgraph.phrasing import either, option
from ulamgraph.progress import log
from ulamgraph.systems.base import TIME, System
from ulamgraph.systems.flow import Flow
from ulamgraph.systems.stepping.compile import python_function
from ulamgraph.systems.user.custom import CustomMap
from ulamgraph.systems.user.orbit_box import box_around, solver_orbit

#: The steps of the orbit, and the fewest for a function that is slow. Both are judgements.
_STEPS, _FEWEST_STEPS = 20_000, 1000


def with_box_of_orbit(source: object, given: Options) -> tuple[System, Options]:
    """Return the user's system in a box round the orbit of ``start``, and the options to match."""
    is_flow = "flow" in given
    if len(given.get("periodic") or ()) or (is_flow and given.get("noise")):
        cause = "A periodic axis" if len(given.get("periodic") or ()) else "A flow with noise"
        raise InputError(f"{cause} needs {option('bounds')}; one orbit cannot show them.")
    start = np.array(
        [finite("start", value) for value in np.ravel(np.array(given["start"])).tolist()]
    )
    near_start = [(x - 1e-3 * (abs(x) or 1), x + 1e-3 * (abs(x) or 1)) for x in start.tolist()]
    system = systems.resolve(source, given.get("params") or {}, near_start, (), is_flow)
    assert isinstance(system, CustomMap)
    bounds, inside = box_around(_orbit(system, start, given), list(system.box))
    ranges = ",".join(f"{low:.15g}:{high:.15g}" for low, high in bounds)
    box = either(f"bounds={bounds}", f"--bounds {ranges}")
    log.info("The orbit of the start gives the box %s.", box)
    if (inside != start).any():
        inside = np.array([float(f"{value:.9g}") for value in inside])
        log.info(
            "Orbits start where that one enters the box, at (%s).",
            ", ".join(f"{x:g}" for x in inside),
        )
    system = replace(system, axes=dict(zip(system.box, bounds, strict=True)))
    return system, given | Options(bounds=bounds, start=inside.tolist())


def _orbit(system: CustomMap, start: Floats, given: Options) -> Floats:
    """Return points (n, ndim) along the orbit of ``start``, as Python computes them."""
    function, t0 = python_function(system), given.get("t0") or 0.0
    is_driven = isinstance(system, Flow) and system.is_driven

    def value(time: float, point: Floats) -> Floats:
        params = function.params | ({TIME: time} if is_driven else {})
        return function.values_at(point[:, None], params)[:, 0]

    function.find_generators(lambda: value(t0, start))
    with function.undisturbed():
        if not np.isfinite(value(t0, start)).all():
            raise function.failure(start, **{TIME: t0} if is_driven else {})
    function.count_lines(start[:, None], function.params)
    steps = int(np.clip(function.affordable(3, 1, 3), _FEWEST_STEPS, _STEPS))
    if isinstance(system, Flow):
        return solver_orbit(value, start, t0, steps)
    # A tiny dither keeps rounding from trapping the orbit, as it would the doubling map's.
    kicks = np.random.default_rng(0).standard_normal((steps, len(start)))
    noise, points = finite(option("noise"), given.get("noise", 0)), [start]
    for step, kick in enumerate(kicks):
        if function.is_random:
            image = function.seeded_values_at(points[-1][:, None], function.params, [step])[:, 0]
        else:
            image = value(0, points[-1])
        points.append(image * (1 - 1e-14 * abs(kick)) + noise * kick)
        if not np.isfinite(image).all():
            break
    return np.array(points)
