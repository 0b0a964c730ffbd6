"""Drops the rows that share a time with a neighbour and add nothing: exact copies, and padding."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, pairwise

import numpy as np

from ulamgraph.data.table import PADDING, REPEATED, Piece


def without_repeats(
    pieces: Iterable[Piece], dropped: Counter[str] | None = None
) -> Iterator[Piece]:
    """Yield sorted pieces without their copies and padding, and count those in ``dropped``.

    A copy has the track, the time and the values of the row before. Padding lacks a value, and has
    the track and the time of the row before or after. Rows with no time are all kept.
    """
    before = None
    for piece, after in pairwise(chain(pieces, [None])):
        assert piece is not None
        rows = _between(before, piece, after) if piece.time is not None else None
        before = piece
        if rows is None:
            yield piece
            continue
        assert rows.time is not None
        ties = (np.diff(rows.time) == 0) & (np.diff(rows.track_numbers()) == 0)
        is_padding = (ties[:-1] | ties[1:]) & ~np.isfinite(piece.points).all(axis=0)
        is_copy = ties[:-1] & (piece.points == rows.points[:, :-2]).all(axis=0) & ~is_padding
        if dropped is not None:
            dropped.update({PADDING: int(is_padding.sum()), REPEATED: int(is_copy.sum())})
        if (is_kept := ~(is_padding | is_copy)).any():
            yield piece.part(is_kept)


def _between(before: Piece | None, piece: Piece, after: Piece | None) -> Piece | None:
    """Return ``piece`` with the row before it and the row after it, or None if no time repeats.

    Where there is no such row, one with no time stands in.
    """
    timeless = Piece(piece.points[:, :1], None, np.full(1, np.nan))
    parts = [
        before.part(slice(-1, None)) if before else timeless,
        piece,
        after.part(slice(1)) if after else timeless,
    ]
    time = np.concatenate([np.asarray(part.time) for part in parts])
    if not (time[1:] == time[:-1]).any():
        return None
    track = np.concatenate([part.track_numbers() for part in parts])
    return Piece(np.hstack([part.points for part in parts]), track, time)
