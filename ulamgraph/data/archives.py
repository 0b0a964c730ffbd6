"""Recognises the columns of well-known archives of tracks, in a table of any format."""

import re
from typing import NamedTuple

from ulamgraph.data.table import Table


class _Archive(NamedTuple):
    """The names of an archive's columns, in lower case and with "_" between their words."""

    position: tuple[str, str]
    #: The first of these that a table has names the track.
    tracks: tuple[str, ...]
    time: str


_MOVEBANK = _Archive(
    ("location_long", "location_lat"),
    ("individual_local_identifier", "individual_id", "tag_local_identifier", "tag_id"),
    "timestamp",
)
_IBTRACS = _Archive(("lon", "lat"), ("sid",), "iso_time")


def archive_roles(table: Table) -> tuple[list[int], list[int], list[int]]:
    """Return the columns that are (axes, track, time), if the table has all those of an archive."""
    names = [re.sub(r"[\W_]+", "_", name.strip().lower()) for name in table.names]
    for archive in _MOVEBANK, _IBTRACS:
        tracks = [names.index(name) for name in archive.tracks if name in names]
        if tracks and {*archive.position, archive.time} <= set(names):
            position = [names.index(name) for name in archive.position]
            return position, tracks[:1], [names.index(archive.time)]
    return [], [], []
