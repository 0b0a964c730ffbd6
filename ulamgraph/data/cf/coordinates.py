"""Finds which of a dataset's variables are its time, the ids of its tracks and their counts.

The attributes of the CF (Climate and Forecast) conventions count most. Real files often lack them,
so the variables' names count too.
"""

import re
from collections.abc import Callable, Iterable

from ulamgraph.data.cf.variables import Variable

#: Matches the names that people give to a track, or to the dimension along which tracks lie.
TRACK = re.compile(
    r"(traj|trajectory|trajectories|track|particle|drifter|buoy|float|platform)s?(_?id)?|p?ids?",
    re.IGNORECASE,
)
#: Matches the names that Argo and the weather services give to the number of a float or a buoy.
PLATFORM = re.compile(r"(wmo_)?platform_(number|code)|wmo(_?id)?", re.IGNORECASE)
#: Matches the names of variables that flag positions as bad, or as no longer drifting.
FLAGS = re.compile(r"position_qc|mortality|drogue_status|status_codes", re.IGNORECASE)
#: The usual names of the variable that counts the points of each track, or of each time.
COUNT_NAMES = ("rowsize", "row_size", "particle_count")
#: The usual names of the dimension along which time runs.
STEP_NAMES = ("obs", "time", "t", "step", "steps", "frame", "frames")
#: Matches the prefix of a dimension's name such as ``ntraj`` or ``num_particles``.
_NUMBER_OF = re.compile("^(num|nb|n)_?", re.IGNORECASE)


def is_track_dimension(dim: str) -> bool:
    """Return whether a dimension is named as one along which tracks lie."""
    return bool(TRACK.fullmatch(dim) or TRACK.fullmatch(_NUMBER_OF.sub("", dim)))


def is_count(variable: Variable) -> bool:
    """Return whether a variable is marked or named as the counts of a ragged array."""
    return bool(variable.text("sample_dimension")) or variable.name.lower() in COUNT_NAMES


def is_bookkeeping(variable: Variable) -> bool:
    """Return whether a variable orders or groups the points, as a time, an id or a count does."""
    return bool(
        time([variable])
        or track_id([variable])
        or is_count(variable)
        or variable.text("instance_dimension")
        or variable.name in variable.stored_dims
    )


def best_match(variables: Iterable[Variable], score: Callable[[Variable], int]) -> Variable | None:
    """Return the largest variable with a score above 0, or None; the score breaks ties in size.

    Size comes first so that a deployment position, with one value a track, loses to the positions.
    """
    return max(filter(score, variables), key=lambda v: (v.size, score(v)), default=None)


def plain_name(variable: Variable) -> str:
    """Return a variable's name in lower case, without the prefix ``traj_`` that Ariane adds."""
    return variable.name.lower().removeprefix("traj_")


def time(variables: Iterable[Variable]) -> Variable | None:
    """Return the variable that is most clearly marked as a time, or None. Size breaks ties."""

    def score(variable: Variable) -> int:
        """Score the evidence for a time: 4 for CF attributes, 2 for its name, 1 for being dates."""
        if variable.dtype.kind not in "iufmMSUO":
            return 0
        return (
            4 * (variable.text("standard_name") == "time" or variable.text("axis").upper() == "T")
            + 2 * (plain_name(variable) == "time")
            + (" since " in variable.text("units").lower() or variable.dtype.kind == "M")
        )

    return max(filter(score, variables), key=lambda v: (score(v), v.size), default=None)


def is_declared_id(variable: Variable) -> bool:
    """Return whether a variable's ``cf_role`` attribute declares that it identifies tracks."""
    return variable.text("cf_role") in ("trajectory_id", "timeseries_id")


def track_id(variables: Iterable[Variable]) -> Variable | None:
    """Return the variable that identifies the tracks, by its ``cf_role`` or its name, or None."""
    return best_match(variables, lambda v: 2 * is_declared_id(v) + bool(TRACK.fullmatch(v.name)))
