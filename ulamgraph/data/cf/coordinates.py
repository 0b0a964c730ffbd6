"""Finds which of a dataset's variables are its position, its time and the ids of its tracks.

The attributes of the CF (Climate and Forecast) conventions count most. Real files often lack them,
so the variables' names count too.
"""

import re
from collections.abc import Callable, Iterable
from typing import Literal

from ulamgraph.data.cf.variables import Dataset, Variable

#: Matches the names that people give to a track, or to the dimension along which tracks lie.
TRACK = re.compile(
    r"(traj|trajectory|trajectories|track|particle|drifter|buoy|float|platform)s?(_?id)?|p?ids?",
    re.IGNORECASE,
)
#: Matches the names that Argo and the weather services give to the number of a float or a buoy.
PLATFORM = re.compile(r"(wmo_)?platform_(number|code)|wmo(_?id)?", re.IGNORECASE)
#: Matches the names of variables that flag positions as bad, or as no longer drifting.
FLAGS = re.compile(r"position_qc|mortality|drogue_status|status_codes", re.IGNORECASE)
_DIRECTION_NAMES = {"east": ("longitude", "lon", "long"), "north": ("latitude", "lat")}


def _best_match(variables: Iterable[Variable], score: Callable[[Variable], int]) -> Variable | None:
    """Return the largest variable with a score above 0, or None; the score breaks ties in size.

    Size comes first so that a deployment position, with one value a track, loses to the positions.
    """
    return max(filter(score, variables), key=lambda v: (v.size, score(v)), default=None)


def _plain_name(variable: Variable) -> str:
    """Return a variable's name in lower case, without the prefix ``traj_`` that Ariane adds."""
    return variable.name.lower().removeprefix("traj_")


def _degrees_score(variable: Variable, direction: str) -> int:
    """Score the evidence that a variable is a longitude ("east") or a latitude ("north").

    Its ``standard_name`` adds 4, its name 2 and its units 1, so 0 means that there is no evidence.
    """
    names, units = _DIRECTION_NAMES[direction], variable.text("units").lower()
    if variable.dtype.kind not in "iuf":
        return 0
    return (
        4 * (variable.text("standard_name").lower() == names[0])
        + 2 * (_plain_name(variable) in names)
        + bool(re.fullmatch(f"degrees?[_ ]?({direction}|{direction[0]})", units))
    )


def degrees(dataset: Dataset, variable: Variable) -> Literal["east", "north", ""] | None:
    """Return "east" for a longitude, "north" for a latitude, and "" for a variable in other units.

    Returns None if the attributes do not say, so that only the name could tell. Parcels labels the
    metres of a flat mesh as degrees, so its ``parcels_mesh`` attribute overrides the units.
    """
    units = variable.text("units").lower()
    if str(dataset.attrs.get("parcels_mesh")) == "flat" or units.startswith(("m", "k", "rad")):
        return ""
    east, north = (_degrees_score(variable, direction) for direction in _DIRECTION_NAMES)
    # A score of 2 comes from the name alone.
    return None if {east, north} <= {0, 2} else "east" if east > north else "north"


def position(dataset: Dataset) -> list[Variable]:
    """Return the variables [longitude, latitude], or [x, y] on a plane, or [] if there are none.

    If the dataset has both pairs, the pair with more values wins.
    """
    variables = list(dataset.variables.values())
    if str(dataset.attrs.get("featureType")).lower() == "trajectoryprofile":
        # A glider's track is that of its profiles, though each sample may have a position too.
        nominal = [v for v in variables if _is_axis(v, "x") or _is_axis(v, "y")]
        variables = nominal if len(nominal) > 1 and nominal[0].sizes else variables
    east = _best_match(variables, lambda v: _degrees_score(v, "east"))
    north = _best_match(variables, lambda v: _degrees_score(v, "north"))
    x = _best_match(variables, lambda v: _is_axis(v, "x"))
    y = _best_match(variables, lambda v: _is_axis(v, "y"))
    pairs = [[a, b] for a, b in ((east, north), (x, y)) if a and b and a is not b]
    return max(pairs, key=lambda pair: pair[0].size, default=[])


def _is_axis(variable: Variable, axis: str) -> bool:
    """Return whether a variable's attributes mark it as the horizontal ``axis``, "x" or "y"."""
    return (
        variable.text("axis").lower() == axis
        or variable.text("standard_name") == f"projection_{axis}_coordinate"
        or variable.text("long_name").lower() == f"particle {axis}-coordinate"  # From LADiM.
    )


def time(variables: Iterable[Variable]) -> Variable | None:
    """Return the variable that is most clearly marked as a time, or None. Size breaks ties."""

    def score(variable: Variable) -> int:
        """Score the evidence for a time: 4 for CF attributes, 2 for its name, 1 for being dates."""
        if variable.dtype.kind not in "iufmMSUO":
            return 0
        return (
            4 * (variable.text("standard_name") == "time" or variable.text("axis").upper() == "T")
            + 2 * (_plain_name(variable) == "time")
            + (" since " in variable.text("units").lower() or variable.dtype.kind == "M")
        )

    return max(filter(score, variables), key=lambda v: (score(v), v.size), default=None)


def is_declared_id(variable: Variable) -> bool:
    """Return whether a variable's ``cf_role`` attribute declares that it identifies tracks."""
    return variable.text("cf_role") in ("trajectory_id", "timeseries_id")


def track_id(variables: Iterable[Variable]) -> Variable | None:
    """Return the variable that identifies the tracks, by its ``cf_role`` or its name, or None."""
    return _best_match(variables, lambda v: 2 * is_declared_id(v) + bool(TRACK.fullmatch(v.name)))
