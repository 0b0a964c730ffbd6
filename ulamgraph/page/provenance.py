"""Describes where a page's network came from: its run, and the commands that rebuild it."""

import shlex
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from ulamgraph import systems
from ulamgraph.estimators.matrix import GivenMatrix
from ulamgraph.estimators.registry import estimator_for
from ulamgraph.network import matches_recipe
from ulamgraph.page.fitting import Shown
from ulamgraph.page.packing import Record
from ulamgraph.partitions.base import Partition, box_options
from ulamgraph.spec import Spec
from ulamgraph.store.run import Run
from ulamgraph.version import VERSION

#: Pairs of an option's name and value. None and False omit the option, and True makes a bare flag.
Options = Iterator[tuple[str, object]]


def provenance(shown: Shown) -> Record:
    """Return the page's record of its origin: title, run id, commands, source and version.

    Files are named without their folders, since a page gets shared and paths may be private.
    """
    asked, spec, commands = shown.asked, shown.asked.spec, []
    if isinstance(asked, Run):
        commands = [ingest_command(asked.spec, asked.inputs), f"ulamgraph view {asked.run_id}"]
    elif spec and matches_recipe(asked):
        commands = [ingest_command(spec, [])]
    else:
        spec = None
    part = "a halving of " if shown.is_halved else ""
    return {
        "title": shown.network.spec.label if spec and shown.network.spec else "A network",
        "run": f"{part}run {asked.run_id}" if isinstance(asked, Run) else None,
        "commands": commands,
        "source": spec and spec.source,
        "stepTime": spec.step_time if spec else 1,
        "version": VERSION,
    }


def ingest_command(spec: Spec, paths: Sequence[str]) -> str:
    """Return the ``ulamgraph ingest`` command that builds a run with the id of ``spec``.

    ``paths`` are the run's input files. FILE stands for a file whose name was not recorded.
    """
    words, remark = [PurePath(path).name for path in paths], ""
    options: Iterable[tuple[str, object]] = ()
    if estimator_for(spec).reads_data:
        words, options = words or ["FILE"], _data_options(spec)
    elif isinstance(estimator_for(spec), GivenMatrix):
        words, options = words or ["FILE"], [("matrix", True)]
        remark = "  # if it goes from row to column"
    elif spec.map in systems.BUILT_IN or spec.map.startswith("user:"):
        options = _system_options(spec)
    else:
        words = words or ["FILE"]
    for name, value in options:
        if value is not None and value is not False:
            flag = "--" + name.replace("_", "-")
            words += [flag] if value is True else [flag, _value_text(value)]
    return shlex.join(["ulamgraph", "ingest", *words]) + remark


def _system_options(spec: Spec) -> Options:
    """Yield the ``ingest`` options, as (name, value), that rebuild a run of a map or a flow."""
    system, grid = systems.built_in(spec), spec.grid
    assert grid is not None
    name = spec.map if system else f"FILE.py:{spec.map.removeprefix('user:')}"
    yield "flow" if spec.tau else "map", name
    for key, value in spec.params.items():
        has_flag = system and key in ("K", "L")
        yield (key, value) if has_flag else ("param", f"{key}={_value_text(value)}")
    shape = [size * (spec.sampled_at or grid.shape[0]) // grid.shape[0] for size in grid.shape]
    is_usual_shape = system and list(system.grid(shape[0]).shape) == shape
    yield "M", _size_text(shape[:1] if is_usual_shape else shape)
    yield "min_M", spec.sampled_at and min(grid.shape)
    if system is None:
        yield from _typed_cell_options(grid, box_options(grid))
    elif grid.bounds != system.grid(2).bounds:
        yield from _typed_cell_options(grid, {"bounds": grid.bounds})
    if system and bool(grid.fold) != system.folded_by_default:
        yield "fold" if grid.fold else "no_fold", True
    yield "method", spec.method
    takes = estimator_for(spec).options
    for key in "steps", "trajectories", "samples", "seed", "noise":
        yield key, getattr(spec, key) if key in takes else None
    yield "start", None if system and spec.start == system.start else spec.start
    for key in "tau", "t0", "tolerance":
        yield key, getattr(spec, key)
    yield "math", (spec.math or "libm") if "math" in takes else None


def _data_options(spec: Spec) -> Options:
    """Yield the ``ingest`` options, as (name, value), that rebuild a run of data."""
    for key, value in spec.reading.items():
        for each in value if key == "fill" else [value]:
            yield key, each
    if spec.grid is not None:
        yield from _typed_cell_options(spec.grid, spec.grid.data_options)


def _typed_cell_options(grid: Partition, options: Mapping[str, Any]) -> Options:
    """Yield ``options`` with M, bounds and periodic converted to their command-line form."""
    for name, value in options.items():
        if name == "M":
            value = _size_text(value)
        elif name == "bounds":
            value = [f"{_value_text(low)}:{_value_text(high)}" for low, high in value]
        elif name == "periodic":
            value = [grid.names[axis] for axis in value] or None
        yield name, value


def _size_text(shape: Sequence[int]) -> str:
    """Return a grid's shape as the value of --M: "64" if all axes are equal, else "64x32"."""
    return str(shape[0]) if len(set(shape)) == 1 else "x".join(map(str, shape))


def _value_text(value: object) -> str:
    """Return an option's value as a user would type it, without losing any digit."""
    if isinstance(value, list | tuple):
        return ",".join(map(_value_text, value))
    if isinstance(value, int) and value >= 10**6 and len(digits := str(value).rstrip("0")) < 3:
        return f"{digits}e{len(str(value)) - len(digits)}"
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
