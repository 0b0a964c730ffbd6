"""Converts a result's times and rates from steps to the units of the data's clock.

Data has a clock if it was read with a time column. Each time or rate NAME then gets a companion
``NAME_clock``, and its error a ``NAME_clock_error``.
"""

import re
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ulamgraph.analysis.result import Result, Rows, Timed, TimeUnit, field_names, make_rows
from ulamgraph.spec import Spec

Answer = TypeVar("Answer", bound=Result)
#: The unit of a clock whose times are plain numbers: whatever the time column is in.
_PLAIN_UNIT = "time units"


class Clock(NamedTuple):
    """One step of the data lasts ``step`` of the ``unit``, and one transition ``lag`` steps."""

    step: float
    unit: str
    lag: int

    def factor(self, unit: TimeUnit) -> float:
        """Return the number that converts a time or a rate from ``unit`` to this clock."""
        duration = self.step * (self.lag if "transition" in unit else 1)
        return 1 / duration if unit.startswith("per") else duration


def clock_of(spec: Spec | None) -> Clock | None:
    """Return the clock of a run's data, in the unit of its time step; or None if it has none."""
    step = str(spec.reading.get("dt")) if spec else ""
    parts = re.fullmatch(r"(\d+\.?\d*(?:e[+-]?\d+)?)([a-z]*)", step)
    if not (spec and parts and float(parts[1])):
        return None
    return Clock(float(parts[1]), parts[2] or _PLAIN_UNIT, spec.lag)


def is_on_clock(name: str) -> bool:
    """Return whether a column holds a converted time or rate, or the error of one."""
    return name.endswith(("_clock", "_clock_error"))


def with_clock(result: Answer, spec: Spec | None) -> Answer:
    """Return ``result`` with its times and rates also on the clock of ``spec``, if it has one."""
    if not isinstance(result, Timed) or (clock := clock_of(spec)) is None:
        return result
    changes: dict[str, Any] = {"clock_unit": clock.unit}
    for field in fields(result):
        marks = field.metadata
        if marks.get("times"):
            rows = getattr(result, field.name)
            changes[field.name] = with_clock_columns(rows, marks["times"], clock)
        elif "converts" in marks and (value := getattr(result, marks["converts"])) is not None:
            changes[field.name] = value * clock.factor(marks["unit"])
    return replace(result, **changes)


def with_clock_columns(rows: Rows, times: Mapping[str, TimeUnit], clock: Clock) -> Rows:
    """Return ``rows`` with a converted copy of each of the columns ``times`` and of its error."""
    columns = {name: rows[name] for name in rows.dtype.names or ()}
    with np.errstate(over="ignore", under="ignore"):
        for name, unit in times.items():
            for suffix in "", "_error":
                if name + suffix in columns:
                    columns[f"{name}_clock{suffix}"] = rows[name + suffix] * clock.factor(unit)
    return make_rows(**columns)


def clock_summary(result: Result) -> dict[str, object]:
    """Return the result's converted scalars and their unit, or nothing if there is no clock.

    Errors are included only if they were asked for.
    """
    if not (isinstance(result, Timed) and result.clock_unit):
        return {}
    has_errors = getattr(result, "error_groups", None) is not None
    names = [name for name in field_names(result, "clock") if is_on_clock(name)]
    values = {n: getattr(result, n) for n in names if has_errors or not n.endswith("_error")}
    return values | {"clock_unit": result.clock_unit}
