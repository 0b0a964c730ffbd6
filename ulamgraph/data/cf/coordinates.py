"""Which of a dataset's variables are its position, its time and the names of its tracks.

The CF conventions' attributes count most. Real files often lack them, so names count too.
"""

import re
from collections.abc import Callable, Iterable
from typing import Literal

from ulamgraph.data.cf.variables import Dataset, Variable

#: Names that people give to a track, or to the dimension along which tracks lie.
TRACK = re.compile(
    r"(traj|trajectory|trajectories|track|particle|drifter|buoy|float|platform)s?(_?id)?|p?ids?",
    re.IGNORECASE,
)
#: The number of a float or a buoy, as Argo and the weather services call it.
PLATFORM = re.compile(r"(wmo_)?platform_(number|code)|wmo(_?id)?", re.IGNORECASE)
#: Variables that say which positions are bad, or no longer drift.
FLAGS = re.compile(r"position_qc|mortality|drogue_status|status_codes", re.IGNORECASE)
_NAMES = {"east": ("longitude", "lon", "long"), "north": ("latitude", "lat")}


def _best(variables: Iterable[Variable], score: Callable[[Variable], int]) -> Variable | None:
    """The largest with any mark, and of those the best marked: not a start or an uncertainty."""
    return max(filter(score, variables), key=lambda v: (v.size, score(v)), default=None)


def _name(variable: Variable) -> str:
    """Without the prefix of Ariane's ``traj_lon`` and ``traj_time``."""
    return variable.name.lower().removeprefix("traj_")


def _degrees_score(variable: Variable, direction: str) -> int:
    names, units = _NAMES[direction], variable.text("units").lower()
    if variable.dtype.kind not in "iuf":
        return 0
    return (
        4 * (variable.text("standard_name").lower() == names[0])
        + 2 * (_name(variable) in names)
        + bool(re.fullmatch(f"degrees?[_ ]?({direction}|{direction[0]})", units))
    )


def degrees(dataset: Dataset, variable: Variable) -> Literal["east", "north", ""] | None:
    """None where only a name could tell. Parcels writes degrees for a flat mesh's metres too."""
    units = variable.text("units").lower()
    if str(dataset.attrs.get("parcels_mesh")) == "flat" or units.startswith(("m", "k", "rad")):
        return ""
    east, north = (_degrees_score(variable, direction) for direction in _NAMES)
    return None if {east, north} <= {0, 2} else "east" if east > north else "north"


def position(dataset: Dataset) -> list[Variable]:
    """Longitude and latitude, or else the horizontal axes of a plane; or none."""
    variables = list(dataset.variables.values())
    if str(dataset.attrs.get("featureType")).lower() == "trajectoryprofile":
        # A glider's track is that of its profiles, though each sample may have a position too.
        nominal = [v for v in variables if _is_axis(v, "x") or _is_axis(v, "y")]
        variables = nominal if len(nominal) > 1 and nominal[0].sizes else variables
    east = _best(variables, lambda v: _degrees_score(v, "east"))
    north = _best(variables, lambda v: _degrees_score(v, "north"))
    x = _best(variables, lambda v: _is_axis(v, "x"))
    y = _best(variables, lambda v: _is_axis(v, "y"))
    pairs = [[a, b] for a, b in ((east, north), (x, y)) if a and b and a is not b]
    return max(pairs, key=lambda pair: pair[0].size, default=[])


def _is_axis(variable: Variable, axis: str) -> bool:
    return (
        variable.text("axis").lower() == axis
        or variable.text("standard_name") == f"projection_{axis}_coordinate"
        or variable.text("long_name").lower() == f"particle {axis}-coordinate"  # LADiM's.
    )


def time(variables: Iterable[Variable]) -> Variable | None:
    def score(variable: Variable) -> int:
        if variable.dtype.kind not in "iufmMSUO":
            return 0
        return (
            4 * (variable.text("standard_name") == "time" or variable.text("axis").upper() == "T")
            + 2 * (_name(variable) == "time")
            + (" since " in variable.text("units").lower() or variable.dtype.kind == "M")
        )

    return max(filter(score, variables), key=lambda v: (score(v), v.size), default=None)


def is_declared_id(variable: Variable) -> bool:
    return variable.text("cf_role") in ("trajectory_id", "timeseries_id")


def track_id(variables: Iterable[Variable]) -> Variable | None:
    return _best(variables, lambda v: 2 * is_declared_id(v) + bool(TRACK.fullmatch(v.name)))
