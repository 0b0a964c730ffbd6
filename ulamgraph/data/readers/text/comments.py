"""Tells a text file's comments from its rows that start with a name such as ``#12``."""

from collections.abc import Callable, Iterator
from functools import cached_property
from itertools import islice

from ulamgraph.data.readers.text.dialect import Dialect, is_comment
from ulamgraph.progress import log

#: The reason that an ingest's account gives for a comment that has the shape of a row of data.
_COMMENTED_OUT = "commented out"


class Comments:
    """Judges the lines that start with #, during one pass over a file's rows.

    Such a line is data if ``Dialect.may_be_data`` says so. The exception is an unquoted ``#A`` in
    a file where other rows start with ``A``, which is a row that somebody has commented out.
    ``lines`` yields the file's lines afresh at each call.
    """

    def __init__(self, layout: Dialect, lines: Callable[[], Iterator[str]]) -> None:
        self._layout, self._lines = layout, lines
        #: The first fields that start with #, and have been taken as names.
        self._names: set[str] = set()
        #: The line number and the name of the first such row that has no quotes.
        self._first_unquoted: tuple[int, str] | None = None
        self._n_commented_out = self._first_commented_out = 0

    def skips(self, number: int, line: str) -> bool:
        """Return whether the line with this number is a comment."""
        if not is_comment(line):
            return False
        if (name := self._layout.first_field(line)) in self._names:
            return False
        is_quoted = line.lstrip().startswith('"')
        if self._layout.may_be_data(line) and (is_quoted or not self._hides_a_plain_name(line)):
            self._names.add(name)
            if not (is_quoted or self._first_unquoted):
                self._first_unquoted = number, name
            return False
        if self._layout.has_shape_of_data(line.lstrip(" \t#")):
            self._n_commented_out += 1
            self._first_commented_out = self._first_commented_out or number
        return True

    def _hides_a_plain_name(self, line: str) -> bool:
        """Return whether a line, without its first #, starts as some other row of the file does."""
        return self._layout.first_field(line.lstrip()[1:]) in self._first_fields

    @cached_property
    def _first_fields(self) -> set[str]:
        """The first fields of all the lines below the header, which takes a pass over the file."""
        return set(map(self._layout.first_field, islice(self._lines(), self._layout.skip, None)))

    @property
    def dropped(self) -> dict[str, int]:
        """The number of rows that were commented out, as ``Table.dropped`` holds it."""
        return {_COMMENTED_OUT: self._n_commented_out} if self._n_commented_out else {}

    def report(self, label: str) -> None:
        """Log how the lines that could be either comments or data were taken."""
        if self._first_unquoted:
            log.warning(
                "%s, line %d: %r is taken as a name, and its rows as data. If they are comments, "
                "put a space after the #.",
                *(label, *self._first_unquoted),
            )
        if self._n_commented_out:
            log.info(
                "%s has rows that are commented out with #, as at line %d. If the # is part of a "
                "name, put that name in double quotes.",
                *(label, self._first_commented_out),
            )
