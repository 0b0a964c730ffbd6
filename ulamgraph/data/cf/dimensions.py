"""Finds which dimensions of one labelled array run over its tracks, its time and its axes."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from numpy.typing import NDArray

from ulamgraph.data.cf import coordinates
from ulamgraph.data.cf.variables import Dataset, Reader, Variable
from ulamgraph.data.table import as_text, is_text
from ulamgraph.errors import InputError
from ulamgraph.phrasing import either

#: Matches the names of a dimension that runs over the axes of a point.
_AXES = re.compile(
    r"ax[ie]s|(n_?)?(dim|dimension|comp|component|coord|coordinate|feature|variable|var|column|cv|"
    r"mode|pc|tic)s?|xyz?|space|spatial",
    re.IGNORECASE,
)
#: Matches the names of a dimension that runs over the members of an ensemble.
_MEMBERS = re.compile(
    r"(member|ens|ensemble|reali[sz]ation|replica|run|walker|chain|orbit|path|trial|seed|atom|"
    r"agent|animal|individual|storm)s?(_?id)?",
    re.IGNORECASE,
)
#: Matches the labels that only an axis would have.
_AXIS_LABEL = re.compile(r"[xyz]|lon|lat|longitude|latitude", re.IGNORECASE)
#: A nameless dimension of up to this length may be axes, and not time. It is a judgement.
_FEW_STEPS = 16


class Dimensions(NamedTuple):
    """The dimensions of an array by their roles. A role that no dimension has is None."""

    track: str | None
    step: str
    axis: str | None
    #: Whether nothing but their order shows the roles of some dimensions.
    is_guessed: bool


def labels_along(dataset: Dataset, dim: str) -> list[str]:
    """Return the words with which a dimension's coordinate labels it, or [] if it has none."""
    if not (coordinate := dataset.variables.get(dim)) or set(coordinate.sizes) - {dim}:
        return []
    with dataset.open_reader() as reader:
        labels = coordinate.read(reader, {}).ravel()
    return [label.strip() for label in as_text(labels)] if is_text(labels) else []


def runs_over_axes(dataset: Dataset, dim: str) -> bool:
    """Return whether a dimension's name, or its labels, show that it runs over a point's axes."""
    if _AXES.fullmatch(dim):
        return True
    if runs_over_tracks(dataset, dim) or _time_strength(dataset, dim):
        return False
    return any(map(_AXIS_LABEL.fullmatch, labels_along(dataset, dim)))


def runs_over_tracks(dataset: Dataset, dim: str) -> bool:
    """Return whether a dimension's name, or an id along it, shows that it runs over tracks."""
    is_named = coordinates.is_track_dimension(dim) or _MEMBERS.fullmatch(dim)
    return bool(is_named or coordinates.track_id(_along(dataset, dim)))


def _along(dataset: Dataset, dim: str) -> list[Variable]:
    """Return the variables that lie along ``dim`` alone."""
    return [v for v in dataset.variables.values() if v.stored_dims == (dim,)]


def _time_strength(dataset: Dataset, dim: str) -> int:
    """Score the evidence that time runs along a dimension: 2 for its name, 1 for times along it."""
    times = coordinates.time(_along(dataset, dim)) or any(
        v.dtype.kind == "m" for v in _along(dataset, dim)
    )
    return 2 * (dim.lower() in coordinates.STEP_NAMES) + bool(times)


def _dimension_named(dataset: Dataset, array: Variable, names: Sequence[str]) -> str | None:
    """Return the dimension that the user named, by itself or by a coordinate along it alone."""
    folded = {name.casefold() for name in names}
    for dim in array.stored_dims:
        if folded & {dim.casefold(), *(v.name.casefold() for v in _along(dataset, dim))}:
            return dim
    return None


def find_dimensions(
    dataset: Dataset, array: Variable, track: Sequence[str], time: Sequence[str], labels: bool
) -> Dimensions | None:
    """Return the roles of an array's dimensions, or None if its labels show nothing of them.

    ``track`` and ``time`` are the names that the user gave. Dimensions that nothing identifies
    take the remaining roles in the order (track, step, axis). ``labels`` says that the values are
    states, which have one axis.
    """
    dims = list(array.stored_dims)
    roles = {"step": _dimension_named(dataset, array, time)}
    if (named := _dimension_named(dataset, array, track)) != roles["step"] and len(dims) > 1:
        roles["track"] = named
    tests = {"axis": runs_over_axes, "step": _time_strength, "track": runs_over_tracks}
    for role, test in tests.items():
        free = [dim for dim in dims if dim not in roles.values() and test(dataset, dim)]
        if role == "step":  # Tracks have times of release, too.
            free = [dim for dim in free if len(dims) == 1 or not _is_named_track(dim)]
        roles[role] = roles.get(role) or max(free, key=lambda d: test(dataset, d), default=None)
    others = [dim for dim in dims if dim not in roles.values()]
    if len(others) == len(dims):
        return None
    if not (others or roles["step"]):  # The points must lie along some dimension.
        step = roles["track"]
        return Dimensions(None, step, roles["axis"], False) if step and roles["axis"] else None
    _refuse_other_shapes(dataset, array, others)
    vacant = [role for role in ("track", "step", "axis") if not roles[role]]
    is_guessed = len(others) > 1
    if len(others) < len(vacant) and not roles["step"]:
        vacant = ["step"]
        # A short dimension beside that of the tracks may as well hold the axes of one series.
        is_guessed = (
            bool(roles["track"])
            and not roles["axis"]
            and array.sizes.get(others[0], 1) <= _FEW_STEPS
        )
    elif len(others) == 1 < len(vacant):  # Beside the time, there are either tracks or axes.
        is_axes = dims[0] == roles["step"] or bool(labels_along(dataset, others[0]))
        is_axes = is_axes and not labels
        vacant, is_guessed = (
            ["axis" if is_axes else "track"],
            array.size > 0 and others[0] in array.sizes,
        )
    roles |= zip(vacant, others, strict=False)
    assert roles["step"] is not None
    return Dimensions(roles["track"], roles["step"], roles["axis"], is_guessed)


def _is_named_track(dim: str) -> bool:
    """Return whether a dimension is named as one that runs over tracks or an ensemble."""
    return bool(coordinates.is_track_dimension(dim) or _MEMBERS.fullmatch(dim))


def _refuse_other_shapes(dataset: Dataset, array: Variable, others: Sequence[str]) -> None:
    """Raise InputError for a field on a grid, or for more dimensions than there are roles.

    ``others`` are the dimensions that have no role yet.
    """
    listing = f"{dataset.label.capitalize()} has the dimensions {', '.join(array.stored_dims)}"
    if len(others) > 1 and all(map(_AXIS_LABEL.fullmatch, others)):
        raise InputError(
            f"{listing}, as a field on a grid does. To take each value for an axis, give "
            f"array.stack(feature={others})."
        )
    if len(array.stored_dims) > 3 or any(map(_is_named_track, others)):
        raise InputError(
            f"{listing}, and can have one each for tracks, time and axes; join some with "
            "array.stack(track=[...]) or array.stack(feature=[...])."
        )


def guess_notice(label: str, dims: Dimensions) -> str:
    """Return a warning that says which roles the dimensions were given, and how to change them."""
    if dims.track and dims.axis:
        return (
            f"The tracks of {label} are taken to lie along {dims.track}, its time along "
            f"{dims.step}, and its axes along {dims.axis}. If not, rename the dimensions to "
            "track, time and axis."
        )
    if dims.track:
        return (
            f"The tracks of {label} are taken to lie along {dims.track}, and its time along "
            f"{dims.step}. If it is one track with several axes, rename the dimensions to time "
            "and axis."
        )
    flag = either(f"track={dims.axis!r}", f"--track {dims.axis}")
    return (
        f"The dimension {dims.axis} of {label} is taken to run over the axes of one track. If it "
        f"runs over tracks, give {flag}."
    )


def split_axes(
    dataset: Dataset, array: Variable, dim: str, prefix: str = ""
) -> tuple[Dataset, list[Variable]]:
    """Replace ``array`` by a variable for each index of ``dim``; return the dataset and those.

    They take their names from the dimension's labels, or else x0, x1 and so on, after ``prefix``.
    """
    place = array.stored_dims.index(dim)
    others = {name: v for name, v in dataset.variables.items() if v is not array}
    names = [prefix + label for label in labels_along(dataset, dim)]
    if len(set(names) - {"", *others} | set(names) & {dim}) < array.stored_shape[place]:
        names = [f"{prefix}x{index}" for index in range(array.stored_shape[place])]
    dims, shape, chunks = (
        sides and (*sides[:place], *sides[place + 1 :])
        for sides in (array.stored_dims, array.stored_shape, array.chunks)
    )
    axes = {
        name: replace(array, name=name, stored_dims=dims, stored_shape=shape, chunks=chunks)  # type: ignore[arg-type]
        for name in names
    }
    indices = {name: slice(index, index + 1) for index, name in enumerate(names)}

    @contextmanager
    def open_reader() -> Iterator[Reader]:
        """Open the dataset, and provide a function that reads the new variables too."""
        with dataset.open_reader() as reader:

            def read(name: str, where: tuple[slice, ...]) -> NDArray[Any]:
                if name not in axes:
                    return reader(name, where)
                where = *where[:place], indices[name], *where[place:]
                return reader(array.name, where).squeeze(place)

            yield read

    variables = axes | {name: v for name, v in others.items() if name not in axes}
    return replace(dataset, variables=variables, open_reader=open_reader), list(axes.values())
