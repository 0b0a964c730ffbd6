"""Runs ``lyapunov`` and a small ``ingest`` on each autonomous flow in the ``dysts`` package.

Both are compared with the orbit from ``reference_orbit``. To keep the results, and to resume or to
run only some flows, use ``python -m benchmarks.corpus FOLDER [FLOW...]``.
"""

import inspect
import json
import logging
import multiprocessing
import sys
import tempfile
import time
from logging.handlers import BufferingHandler
from pathlib import Path
from typing import Any

import numpy as np

import ulamgraph as ug
from benchmarks.measure import report

#: These depend on the time, though dysts does not mark them so. BickleyJet's third axis is a clock.
DRIVEN = {"Torus", "BickleyJet"}
#: One step as a share of the flow's period in dysts. It is irrational, to avoid resonance.
STEP = 2**0.5 / 10
#: The steps of the reference, of ``lyapunov`` and of ``ingest``. They take about a second each.
REFERENCE_STEPS, LYAPUNOV_STEPS, INGEST_STEPS = 70_000, 100_000, 100_000
#: The blocks of the reference orbit, whose scatter gives its errors.
BLOCKS = 20
#: Results agree within this many combined errors. Occupations also agree if they are this close.
ERRORS, CLOSE = 3, 0.01
#: The seconds that a flow may take in all.
TIMEOUT = 100


def autonomous_flows() -> list[str]:
    """Return the names of the flows that have no delay and no drive."""
    from dysts import base, flows

    return [
        name
        for name, kind in inspect.getmembers(flows, inspect.isclass)
        if base.DynSys in kind.__mro__[1:] and not kind().nonautonomous and name not in DRIVEN
    ]


def as_given(system: Any, points: np.ndarray) -> dict[str, Any]:
    """Return the arguments that a user would give. Only a flow with angles gets bounds."""
    given = {"flow": system.rhs, "start": system.ic.tolist(), "tau": STEP * system.period}
    if type(system).rhs.__qualname__ == "DynSys.rhs":
        function = getattr(system._rhs, "py_func", system._rhs)
        names = list(inspect.signature(function).parameters)[len(system.ic) + 1 :]
        given |= {"flow": function, "params": dict(zip(names, system.param_list, strict=True))}
    if angles := system.unbounded_indices:
        margin = 0.2 * np.ptp(points, axis=0)
        bounds = np.transpose([points.min(axis=0) - margin, points.max(axis=0) + margin])
        bounds[angles] = -np.pi, np.pi
        given |= {"bounds": bounds.tolist(), "periodic": angles}
    return given | {"threads": 1}


def compare_exponent(given: dict[str, Any], rates: np.ndarray) -> dict[str, Any]:
    """Compare our largest exponent with the mean of the reference's stretching rates."""
    means = [block.mean() for block in np.array_split(rates, BLOCKS)]
    exponent, error = np.mean(means), np.std(means, ddof=1) / BLOCKS**0.5
    result = ug.lyapunov(**given, steps=LYAPUNOV_STEPS)
    our_error = result.largest_error or 0.0
    return {
        "agrees": bool(abs(result.largest - exponent) <= ERRORS * np.hypot(error, our_error)),
        "ours": f"{result.largest:.4g} ± {our_error:.2g}",
        "reference": f"{exponent:.4g} ± {error:.2g}",
        "notes": list(result.notes),
    }


def compare_occupation(given: dict[str, Any], points: np.ndarray) -> dict[str, Any]:
    """Compare the share of time in each cell by the total variation distance, ½ Σ |p - q|.

    Its noise is half the sum of the cells' standard errors, for both sides together. The outside of
    the box counts as one more cell.
    """
    ndim = points.shape[1]
    M = max(2, round(512 ** (1 / ndim)))
    with tempfile.TemporaryDirectory() as folder:
        run = ug.Store(folder).ingest(**given, M=M, method="trajectory", steps=INGEST_STEPS)
        network = run.network
    low, high = np.array(network.grid.bounds).T

    def cells_of(positions: np.ndarray) -> np.ndarray:
        index = np.floor((positions - low) / (high - low) * M).astype(int)
        index[:, given.get("periodic", [])] %= M
        is_inside = ((index >= 0) & (index < M)).all(axis=1)
        return np.where(is_inside, index @ M ** np.arange(ndim), M**ndim)

    ours = np.bincount(cells_of(network.grid.centres(network.cells)), network.visits, M**ndim + 1)
    blocks = np.array_split(cells_of(points), BLOCKS)
    shares = np.array([np.bincount(block, minlength=len(ours)) / len(block) for block in blocks])
    distance = abs(ours / ours.sum() - shares.mean(axis=0)).sum() / 2
    noise = shares.std(axis=0, ddof=1).sum() / 2 * ((1 + len(points) / ours.sum()) / BLOCKS) ** 0.5
    return {
        "agrees": bool(distance <= max(ERRORS * noise, CLOSE)),
        "ours": f"distance {distance:.2g}",
        "reference": f"noise {noise:.2g}, outside the box {shares[:, -1].mean():.2g}",
    }


def compare_occupation_twice(given: dict[str, Any], points: np.ndarray) -> dict[str, Any]:
    """Compare with the default 128 orbits and, if that disagrees, with two longer ones.

    On a regular attractor all the orbits keep in step, so they sample no more than one does.
    """
    if (first := compare_occupation(given, points))["agrees"]:
        return first
    second = compare_occupation(given | {"trajectories": 2}, points)
    verdict = "agree" if second["agrees"] else "disagree too"
    return first | {"ours": f"{first['ours']}; two orbits {verdict}, at the {second['ours']}"}


def measure(name: str, path: Path) -> None:
    """Make both comparisons for one flow, and write each to ``path`` as soon as it is known."""
    from dysts import flows

    from benchmarks.reference_orbit import reference_orbit

    system, outcomes = getattr(flows, name)(), {}
    points, rates = reference_orbit(system, STEP * system.period, REFERENCE_STEPS)
    given, logger = as_given(system, points), logging.getLogger("ulamgraph")
    logger.setLevel(logging.INFO)
    for command, compare, reference in (
        ("lyapunov", compare_exponent, rates),
        ("ingest", compare_occupation_twice, points),
    ):
        messages, began = BufferingHandler(10**6), time.process_time()
        logger.handlers = [messages]
        try:
            outcome = compare(given, reference)
        except Exception as error:  # A refusal or a crash is a result too.
            outcome = {"agrees": False, "ours": f"{type(error).__name__}: {error}"}
        outcomes[command] = outcome | {
            "messages": [record.getMessage() for record in messages.buffer],
            "seconds": time.process_time() - began,
            "reference_steps": len(points),
        }
        path.write_text(json.dumps(outcomes, indent=1))


def run(folder: Path, names: list[str] | None = None) -> None:
    """Measure each flow that has no result in ``folder``, and report those that do not agree."""
    paths = {name: folder / f"{name}.json" for name in names or autonomous_flows()}
    waiting = [name for name, path in paths.items() if not path.exists()]
    while waiting:
        with multiprocessing.get_context("spawn").Pool(1) as worker:
            try:
                while waiting:
                    name = waiting.pop(0)
                    paths[name].write_text("{}")
                    worker.apply_async(measure, (name, paths[name])).get(TIMEOUT)
            except multiprocessing.TimeoutError:
                continue  # Leaving the block ends the worker, and the next flow gets a new one.
    for command in ("lyapunov", "ingest"):
        agreeing = 0
        for name, path in paths.items():
            outcome = json.loads(path.read_text()).get(command, {"ours": "timed out"})
            if outcome.get("agrees"):
                agreeing += 1
            else:
                report(f"`{command}`, {name}", outcome["ours"], outcome.get("reference", ""))
        report(f"`{command}` on the flows of dysts", f"{agreeing} of {len(paths)} agree")


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(exist_ok=True)
    run(Path(sys.argv[1]), sys.argv[2:])
