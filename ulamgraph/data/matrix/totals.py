"""Recognises a row or column of totals, which would otherwise be taken for a state."""

import re
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ulamgraph.errors import InputError
from ulamgraph.progress import log

#: Matches the label of a row or column of totals, as pandas, R and spreadsheets write it.
TOTAL = re.compile(
    r"(?:(?:grand|row|col|column)[\W_]*)?(?:totals?|sums?)|all|margins?|Σ|∑", re.IGNORECASE
)
#: A total may be this far from the sum, relatively, since both may be rounded. It is a judgement.
_TOLERANCE = 0.02


def refuse_totals(label: str, coo: sparse.coo_array, rows: list[str], columns: list[str]) -> None:
    """Raise InputError if a table's first or last row or column holds the totals of the others.

    ``rows`` and ``columns`` are the labels, or are empty. Two of three signs must agree: a label
    such as "Total", the sums, and a line too many for a square.
    """
    totals = []
    sides = ("row", coo, rows, columns), ("column", coo.T, columns, rows)
    for side, table, labels, others in sides:
        for line in (table.shape[0] - 1, 0) if table.shape[0] > 2 else ():
            name, is_sum = labels[line] if labels else "", _sums_the_rest(table, line)
            is_spare = table.shape[0] == table.shape[1] + 1 and name not in others
            is_state = name.isdecimal() and bool(others)  # A crosstab need not be square.
            if bool(TOTAL.fullmatch(name)) + is_sum + is_spare >= 2 and not is_state:
                totals.append(f"the {side} {name!r}" if name else f"{side} {line + 1}")
                break
    if totals:
        raise InputError(
            f"The numbers in {' and '.join(totals)} of {label} are totals, and no transitions; "
            "leave them out."
        )


def warn_of_totals(label: str, links: sparse.csr_array, names: Sequence[str] | None) -> None:
    """Warn if a square matrix's last state has the name of a total, or the sums of the others."""
    last = links.shape[0] - 1
    has_sums = (
        last > 1
        and np.isclose(4 * links[last, last], links.sum(), rtol=_TOLERANCE, atol=0)
        and all(_sums_the_rest(table.tocoo(), last) for table in (links, links.T))
    )
    if has_sums or (names and TOTAL.fullmatch(names[-1])):
        log.warning(
            "The last row and column of %s look like totals, but are taken as a state. If they "
            "are totals, leave them out.",
            label,
        )


def _sums_the_rest(table: sparse.coo_array, row: int) -> bool:
    """Return whether one row of a table is the sum of its other rows."""
    is_in_row = table.row == row
    line, rest = (
        np.bincount(table.col[part], table.data[part], table.shape[1])
        for part in (is_in_row, ~is_in_row)
    )
    return bool(line.any() and np.allclose(line, rest, rtol=_TOLERANCE, atol=0))
