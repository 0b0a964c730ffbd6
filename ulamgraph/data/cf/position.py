"""Finds which of a dataset's variables are the position of its points.

Files also hold other variables in degrees: bounds, errors, a model's mesh, and where each track
began.
"""

import re
from collections.abc import Sequence
from functools import partial
from itertools import product
from typing import Literal, NamedTuple

from ulamgraph.data.cf.coordinates import (
    STEP_NAMES,
    best_match,
    is_bookkeeping,
    is_count,
    is_track_dimension,
    plain_name,
    time,
    track_id,
)
from ulamgraph.data.cf.variables import Dataset, Variable

#: The attributes in which a variable names others that only describe it: the edges of its cells,
#: the nodes of its mesh, and its errors and flags.
RELATIONS = (
    *("bounds", "climatology", "node_coordinates", "edge_coordinates", "face_coordinates"),
    "ancillary_variables",
)
#: Matches the names of variables of cell edges, which files often fail to declare.
_BOUNDS = re.compile(r".+_(bnds|bounds|vertices)|(bounds|vertices)_.+", re.IGNORECASE)
_DIRECTION_NAMES = {"east": ("longitude", "lon", "long"), "north": ("latitude", "lat")}


class _Pair(NamedTuple):
    """Two variables that could be the position."""

    x: Variable
    y: Variable
    #: The evidence for both, in the bits of ``_degrees_score``. It is 0 for a pair on a plane.
    score: int


def _degrees_score(variable: Variable, direction: str) -> int:
    """Score the evidence that a variable is a longitude ("east") or a latitude ("north").

    Its ``standard_name`` adds 4, its name 2 and its units 1, so 0 means that there is no evidence.
    """
    names, units = _DIRECTION_NAMES[direction], variable.text("units").lower()
    if variable.dtype.kind not in "iuf":
        return 0
    return (
        4 * (variable.text("standard_name").lower() == names[0])
        + 2 * (plain_name(variable) in names)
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


def find_position(dataset: Dataset, wanted: Sequence[str] = ()) -> list[Variable]:
    """Return the variables [longitude, latitude], or [x, y] on a plane, or [] if there are none.

    Of several pairs, one that the user named among ``wanted`` wins. Next comes one that changes
    along tracks, then one with more values, and then the one that is more clearly marked.
    """
    named = {name.casefold() for name in wanted}
    pairs = _pairs(
        dataset, {name for name in descriptions(dataset) if name.casefold() not in named}
    )
    clock = time(dataset.variables.values())

    def rank(pair: _Pair) -> tuple[int, ...]:
        # Copernicus gives the time, the longitude and the latitude a dimension each.
        is_aligned = clock and pair.x.stored_shape == pair.y.stored_shape == (clock.size,)
        moves = pair.x.sizes == pair.y.sizes and follows_tracks(dataset, pair.x)
        return (
            sum(axis.name.casefold() in named for axis in pair[:2]),
            bool(moves or is_aligned) and pair.x.size > 1 and len(pair.x.sizes) < 3,
            not any(_surrounds(dataset, pair, other) for other in pairs),
            pair.x.size,
            pair.score,
        )

    return list(max(pairs, key=rank)[:2]) if pairs else []


def rival_position(dataset: Dataset, chosen: Sequence[Variable]) -> list[Variable]:
    """Return another pair that is as large and as clearly marked as the ``chosen`` one, or []."""
    if not (score := _degrees_score(chosen[0], "east")):
        return []
    others = [v for v in dataset.variables.values() if v.sizes == chosen[0].sizes]
    left_out = descriptions(dataset) | {axis.name for axis in chosen}
    others = [v for v in others if v.name not in left_out]
    east, north = (
        best_match(others, partial(_degrees_score, direction=d)) for d in _DIRECTION_NAMES
    )
    return [east, north] if east and north and _degrees_score(east, "east") >= score else []


def _pairs(dataset: Dataset, left_out: set[str]) -> list[_Pair]:
    """Return the candidates for the position, among the variables that are not ``left_out``.

    They are the best pair on each set of dimensions, and the largest on any, as on a grid.
    """
    variables = [v for v in dataset.variables.values() if v.name not in left_out]
    if str(dataset.attrs.get("featureType")).lower() == "trajectoryprofile":
        # A glider's track is that of its profiles, though each sample may have a position too.
        nominal = [v for v in variables if _is_axis(v, "x") or _is_axis(v, "y")]
        variables = nominal if len(nominal) > 1 and nominal[0].sizes else variables
    groups: dict[frozenset[str], list[Variable]] = {}
    for variable in variables:
        groups.setdefault(frozenset(variable.sizes), []).append(variable)
    pairs = []
    for group in *groups.values(), variables:
        east, north = (
            best_match(group, partial(_degrees_score, direction=d)) for d in _DIRECTION_NAMES
        )
        if east and north and east is not north:
            score = _degrees_score(east, "east") | _degrees_score(north, "north")
            pairs.append(_Pair(east, north, score))
        x, y = (best_match(group, partial(_is_axis, axis=axis)) for axis in "xy")
        if x and y and x is not y:
            pairs.append(_Pair(x, y, 0))
    return pairs


def _surrounds(dataset: Dataset, pair: _Pair, centre: _Pair) -> bool:
    """Return whether ``pair`` holds several places round each point of ``centre``, as corners do.

    That is so if it is less clearly marked, and has a further dimension that is neither a time's
    nor a track's.
    """
    dims, centre_dims = set(pair.x.sizes), set(centre.x.sizes)
    is_weaker = 0 < pair.score < centre.score == pair.score | centre.score
    if not (is_weaker and centre_dims < dims and follows_tracks(dataset, centre.x)):
        return False
    further = dims - centre_dims
    along = [v for v in dataset.variables.values() if further & set(v.sizes)]
    is_named = any(dim.lower() in STEP_NAMES or is_track_dimension(dim) for dim in further)
    return not (is_named or time(along) or track_id(along))


def _is_axis(variable: Variable, axis: str) -> bool:
    """Return whether a variable's attributes mark it as the horizontal ``axis``, "x" or "y"."""
    return (
        variable.text("axis").lower() == axis
        or variable.text("standard_name") == f"projection_{axis}_coordinate"
        or variable.text("long_name").lower() == f"particle {axis}-coordinate"  # From LADiM.
    )


def descriptions(dataset: Dataset) -> set[str]:
    """Return the names of the variables that only describe others, as bounds and errors do.

    A variable that has the standard name of a position or of time stays what it is, even if a
    measurement lists it as ancillary.
    """
    variables = dataset.variables
    names = {name for name, v in variables.items() if _BOUNDS.fullmatch(name) and len(v.sizes) > 1}
    for variable, relation in product(variables.values(), RELATIONS):
        listed = [variables[name] for name in variable.text(relation).split() if name in variables]
        if relation == "ancillary_variables":
            listed = [v for v in listed if not (is_bookkeeping(v) or _is_named_position(v))]
        names.update(v.name for v in listed)
    return names


def _is_named_position(variable: Variable) -> bool:
    """Return whether a variable has the name or the standard name of a position."""
    return (
        _is_axis(variable, "x")
        or _is_axis(variable, "y")
        or any(_degrees_score(variable, direction) > 1 for direction in _DIRECTION_NAMES)
    )


def follows_tracks(dataset: Dataset, variable: Variable) -> bool:
    """Return whether anything shows that a variable changes along tracks.

    A model's mesh does not, and nor does a value for each track, such as where it was deployed.
    """
    variables, dims = dataset.variables.values(), set(variable.sizes)
    counts = [v for v in variables if is_count(v) and len(v.sizes) == 1]
    if any(dims == set(v.sizes) for v in counts) or all(map(is_track_dimension, dims)):
        return False
    if any(dim.lower() in STEP_NAMES or is_track_dimension(dim) for dim in dims):
        return True
    along = [v for v in variables if v.sizes and set(v.sizes) <= dims]
    is_sample = any({v.text("sample_dimension")} == dims for v in counts)
    return bool(is_sample or time(along) or track_id(along))
