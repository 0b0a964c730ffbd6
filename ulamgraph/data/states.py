"""Numbers the states of a series whose labels are words, such as "dry" and "wet"."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import cached_property

import numpy as np

from ulamgraph.arrays import Floats
from ulamgraph.data.number_parsing import Numbers, is_missing, is_number
from ulamgraph.data.table import Column, Table, as_text, is_text
from ulamgraph.progress import log

#: The labels, in lower case, that name no state. Other spellings of a missing number, such as
#: "none" or "-", are common names of states.
_NO_STATE = frozenset({"", "na", "n/a", "#n/a", "<na>", "nan", "null", "\\n", "-1"})


class States:
    """The states in the label columns of all inputs, which must be added before any is read."""

    def __init__(self, fill: Sequence[float]) -> None:
        self._inputs: list[tuple[Table, Sequence[int]]] = []
        self._no_state = {"", *(f"{value:.15g}" for value in fill)}

    def add(self, table: Table, columns: Sequence[int]) -> None:
        """Include the labels in these ``columns`` of ``table``."""
        self._inputs.append((table, columns))

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The states' names in alphabetical order, or () if the labels are numbers."""
        if not any(_begins_with_words(table, columns) for table, columns in self._inputs):
            return ()
        names = {
            name
            for table, columns in self._inputs
            for _, block in table.blocks(columns)
            for column in block
            for name in map(_name_of, set(as_text(column)))
        }
        ordered = tuple(sorted(names - self._no_state, key=lambda name: (name.casefold(), name)))
        _warn_of_doubtful_names(ordered)
        return ordered

    def parser(self, table: Table, column: int) -> "Numbers | _Words":
        """Return the parser that turns one column of labels into the numbers of its states."""
        return _Words(self.names) if self.names else Numbers(table, column, are_labels=True)


class _Words:
    """Parses a column of states' names, as ``Numbers`` parses one of numbers."""

    def __init__(self, names: Sequence[str]) -> None:
        self._numbers = {name: number for number, name in enumerate(names)}

    def __call__(self, rows: Sequence[int], values: Column) -> Floats:
        """Return the number of each row's state, or NaN where it has none."""
        texts = as_text(values)
        numbers = {text: self._numbers.get(_name_of(text), np.nan) for text in set(texts)}
        return np.array([numbers[text] for text in texts], float)

    def finish(self) -> None:
        """Do nothing, since any word is a valid state."""


def _name_of(label: str) -> str:
    """Return a label without spaces around it and in Unicode's composed form, or "" for none."""
    name = unicodedata.normalize("NFC", label.strip())
    return "" if name.lower() in _NO_STATE else name


def _begins_with_words(table: Table, columns: Sequence[int]) -> bool:
    """Return whether the labels in a table's first block of rows are words, and not numbers.

    One stray word among numbers is more likely a slip, and is left to be reported as such.
    """
    _, block = next(iter(table.blocks(columns)), ((), []))
    labels = Counter(text for column in block if is_text(column) for text in as_text(column))
    n_numbers = sum(count for text, count in labels.items() if is_number(text))
    n_words = sum(n for text, n in labels.items() if not (is_number(text) or is_missing(text)))
    return n_words > min(1, n_numbers)


def _warn_of_doubtful_names(names: Sequence[str]) -> None:
    """Warn of states that may be missing values, numbers, or two spellings of one word."""
    if doubtful := [name for name in names if is_missing(name)]:
        log.warning(
            "%s is taken as a state. If it means that the state is unknown, write NA in its place.",
            _quoted(doubtful),
        )
    if any(map(is_number, names)):
        log.warning(
            "The labels mix numbers with words, such as %s. All are taken as names of states.",
            _quoted(name for name in names if not is_number(name)),
        )
    spellings = Counter(name.casefold() for name in names)
    if alike := [name for name in names if spellings[name.casefold()] > 1]:
        log.warning("%s are taken as different states, though spelt alike.", _quoted(alike))


def _quoted(names: Iterable[str]) -> str:
    """Return the first four names in quotes, with commas between them."""
    return ", ".join(repr(name[:40]) for name in list(names)[:4])
