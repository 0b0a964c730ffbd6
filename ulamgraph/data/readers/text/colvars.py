"""Reads the trajectories of the Colvars module, which writes a vector as ``( x , y , z )``."""

import re
from collections.abc import Iterator
from itertools import islice

from ulamgraph.data.readers.formats import File, Request
from ulamgraph.data.readers.text.delimited import TextTable, lines_of
from ulamgraph.errors import InputError

_HEADER = re.compile(r"\s*#\s*step\s+\S")
#: Colvars pads the label ``step`` to the width of its column.
_PADDED_HEADER = "# step    "
#: Matches the value of one variable: a vector or a scalar.
_VALUE = re.compile(r"\([^()]*\)|[^\s()]+")
_PUNCTUATION_TO_SPACES = str.maketrans("(,)", "   ")


def _first_row(lines: Iterator[str]) -> tuple[str, list[str]]:
    """Return the ``# step`` header above a file's first row, or "", and the values of that row."""
    header = ""
    for line in lines:
        if _HEADER.match(line):
            header = line
        elif line.strip() and not line.lstrip().startswith("#"):
            return header, _VALUE.findall(line)
    return "", []


def _labels(header: str) -> list[str]:
    """Return the labels in a header, of which the first is ``step``."""
    return header.strip().lstrip("#").split()


def is_colvars(file: File) -> bool:
    """Return whether a text file starts with Colvars' header, and a value for each label in it."""
    header, values = _first_row(islice(lines_of(file.path), 50))
    has_vector = any(value.startswith("(") for value in values)
    fits = len(values) == len(_labels(header))
    return fits and (has_vector or header.startswith(_PADDED_HEADER))


class ColvarsTable(TextTable):
    """A table of a ``.colvars.traj`` file. The vector ``v`` is the columns v.0, v.1 and so on."""

    def __init__(self, request: Request) -> None:
        header, values = _first_row(lines_of(request.path))
        self._labels = _labels(header)
        #: The names of each vector's components.
        self._vectors = {
            label: [f"{label}.{i}" for i in range(value.count(",") + 1)]
            for label, value in zip(self._labels, values, strict=True)
            if value.startswith("(")
        }
        # Chosen columns of scalars are read as in any text file, where the time must be given.
        self._marks_time = bool(self._vectors) or not request.wanted
        super().__init__(request)

    def _lines(self) -> Iterator[str]:
        """Yield the lines as plain columns. Colvars repeats its header, which must not change."""
        names = [name for label in self._labels for name in self._vectors.get(label, [label])]
        for number, line in enumerate(super()._lines(), 1):
            if "#" not in line or not _HEADER.match(line):
                yield line.translate(_PUNCTUATION_TO_SPACES) if self._vectors else line
            elif _labels(line) == self._labels:
                yield f"# {' '.join(names)}\n"
            else:
                raise InputError(
                    f"{self.label}, line {number}: the variables change to "
                    f"{', '.join(_labels(line)[1:30])}; split the file there."
                )

    def roles(self) -> tuple[list[int], list[int], list[int]]:
        """Return the columns known to be (axes, track, time): only the first, ``step``, is."""
        return [], [], [0] if self._marks_time else []

    def _find(self, text: str) -> list[int]:
        """Return the columns that ``text`` names. A vector's name stands for all its components."""
        for fold in str, str.casefold:
            for label in self._labels:
                if fold(label) == fold(text) and label in self._vectors:
                    return [self.names.index(name) for name in self._vectors[label]]
            if text in self.names:
                break
        return super()._find(text)
