"""Reads the ``.xvg`` files of GROMACS and Grace, whose ``@`` lines label the columns."""

import re
from collections.abc import Iterator
from itertools import islice, takewhile

from ulamgraph.data.readers.formats import File, Request
from ulamgraph.data.readers.text.delimited import SAMPLE_LINES, TextTable, lines_of
from ulamgraph.errors import InputError

_COMMAND = re.compile(r"\s*@\s*(title|[xy]axis|type|legend|s\d+|with|target)\s", re.IGNORECASE)
_LEGEND = re.compile(r'\s*@\s*(?:s(\d+)\s+legend|legend\s+string\s+(\d+))\s+"(.*)"', re.IGNORECASE)
_AXIS_LABEL = re.compile(r'\s*@\s*([xy])axis\s+label\s+"(.*)"', re.IGNORECASE)
#: Grace's codes for subscripts, superscripts and fonts, as in ``Rg\sX\N``.
_MARKUP = re.compile(r"\\f\{[^}]*\}|\\[sSNx0-9]")
_UNIT = re.compile(r"\s+\([^()]*\)$")


def _preamble(lines: Iterator[str]) -> Iterator[str]:
    """Yield the comments and commands above a file's first row."""
    return takewhile(lambda line: line.lstrip()[:1] in ("", "#", "@"), lines)


def is_xvg(file: File) -> bool:
    """Return whether a text file has one of Grace's commands above its first row."""
    return any(map(_COMMAND.match, _preamble(islice(lines_of(file.path), SAMPLE_LINES))))


class XvgTable(TextTable):
    """A table of an ``.xvg`` file. The x axis names the first column, and the legends the others.

    If the user gave only column numbers, the columns stay nameless, as with no header.
    """

    def __init__(self, request: Request) -> None:
        super().__init__(request)
        #: The labels as the file spells them, with their markup.
        self._labels = [""] * len(self.names)
        if any(self.names):  # It has a header of its own, as any text file may.
            return
        labels = self._column_labels()
        by_number = all(re.fullmatch(r"x?\d+", name) for name in request.wanted)
        if not (request.wanted and by_number) or set(request.wanted_names) & set(labels):
            self._labels = labels
            self.names = [_MARKUP.sub("", label).strip() for label in labels]

    def _column_labels(self) -> list[str]:
        """Return each column's label, or "" if it has none.

        Legends are used only if the last belongs to the last column. Otherwise a set has several
        columns, such as a value and its error bar. A lone set takes the label of the y axis.
        """
        legends, axes, width = dict[int, str](), dict[str, str](), len(self.names)
        for line in _preamble(lines_of(self._path)):
            if match := _LEGEND.match(line):
                legends[int(match[1] or match[2]) + 1] = match[3]
            elif match := _AXIS_LABEL.match(line):
                axes[match[1].lower()] = match[2]
        if not legends and max(self._layout.numeric) == 1:
            legends = {1: axes.get("y", "")}
        elif max(legends, default=0) != width - 1:
            legends = {}
        first = axes.get("x", "") if width > 1 else axes.get("y", "")
        return [first, *(legends.get(column, "") for column in range(1, width))]

    def _lines(self) -> Iterator[str]:
        """Yield the lines, with an empty comment for each command and for the closing ``&``."""
        has_ended = False
        for number, line in enumerate(super()._lines(), 1):
            start = line.lstrip()[:1]
            has_ended |= start == "&"
            if has_ended and start not in ("", "#", "@", "&"):
                raise InputError(
                    f"{self.label}, line {number}: another data set starts after an &, and may be "
                    "an axis or a track. Save axes as columns, and tracks as separate files."
                )
            yield "#\n" if start in ("@", "&") else line

    def roles(self) -> tuple[list[int], list[int], list[int]]:
        """Return the columns known to be (axes, track, time): only an x axis of time is."""
        is_time = len(self.names) > 1 and re.match(r"(time|frames?|t)\b", self._labels[0].lower())
        return [], [], [0] if is_time else []

    def _find(self, text: str) -> list[int]:
        """Return the column that ``text`` names, which may keep the markup or omit the unit."""
        if text.casefold() not in map(str.casefold, self.names):
            columns = [
                column
                for column, (label, name) in enumerate(zip(self._labels, self.names, strict=True))
                if text.casefold() in (label.casefold(), _UNIT.sub("", name).casefold())
            ]
            if len(columns) == 1:
                return columns
        return super()._find(text)
