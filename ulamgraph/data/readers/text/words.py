"""Finds the delimiter and the header of a text file that holds only words, as states can be."""

from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice

from ulamgraph.data.readers.text.dialect import Dialect, has_all_names, is_comment, split
from ulamgraph.progress import log

#: The lines from which the delimiter is guessed. It is a judgement.
_SAMPLE_LINES = 400


def sniff_words(
    lines: Iterator[str], wanted: Sequence[str], delimiter: str | None = None
) -> Dialect | None:
    """Return the dialect of a file of words with these ``lines``, or None if it has no rows.

    The header is the row that has the ``wanted`` names. If none are wanted, it is the first row,
    unless one of that row's words comes again and so is a state. A ``delimiter`` is not guessed.
    """
    start = list(islice(lines, _SAMPLE_LINES))
    numbers = [
        n for n, line in enumerate(start) if line.strip(" \t\r\n,;") and not is_comment(line)
    ]
    if not numbers:
        return None
    sample = [start[number] for number in numbers]
    delimiter = delimiter or _guess_delimiter(sample)
    rows = [[field.strip() for field in next(split([line], delimiter))] for line in sample]
    for number, row in zip(numbers, rows, strict=True):
        if has_all_names(row, wanted):
            return Dialect(delimiter, number + 1, row)
    width = Counter(map(len, rows)).most_common(1)[0][0]
    first, row = next(pair for pair in zip(numbers, rows, strict=True) if len(pair[1]) == width)
    words, below = set(row) - {""}, split(chain(start[first + 1 :], lines), delimiter)
    if any(field.strip() in words for other in below for field in other):
        return Dialect(delimiter, first, [""] * width)
    log.info("The first row, %s, is taken as a header, since it does not recur.", ", ".join(row))
    return Dialect(delimiter, first + 1, row)


def _guess_delimiter(lines: Sequence[str]) -> str | None:
    """Return the delimiter that splits the lines, or None if they have a single column.

    A state's name may have a space in it, so spaces count only if they split every line alike.
    """
    for delimiter in "\t;|, ":
        widths = Counter(len(next(split([line], delimiter))) for line in lines)
        width, n_agreeing = widths.most_common(1)[0]
        if width > 1 and n_agreeing > (len(lines) - 1 if delimiter == " " else len(lines) / 2):
            return delimiter
    return None
