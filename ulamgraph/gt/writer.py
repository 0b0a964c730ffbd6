"""Writes a ``.gt`` file as a stream of blocks, so that no second copy of a graph is held."""

import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ulamgraph import gt

#: This many vertices are written at a time, so that the temporary arrays stay in the cache.
BLOCK = 16384
#: The ``dtype`` of a property whose values are strings.
TEXT = "text"


class Property(NamedTuple):
    """Describes a vertex or edge property, whose int64, float64 or text values come in blocks."""

    key: int
    name: str
    dtype: str
    blocks: Iterable[NDArray[np.number] | Sequence[str]]


def chunks(
    indptr: NDArray[np.integer],
    targets: NDArray[np.integer],
    strings: dict[str, Callable[[], str]],
    properties: Sequence[Property],
) -> Iterator[bytes | memoryview]:
    """Yield the bytes of a little-endian ``.gt`` file, for a directed graph in CSR form.

    ``strings`` maps the name of each graph property to a function that returns its text.
    """
    n = len(indptr) - 1
    yield gt.MAGIC + b"\x01\x00" + _string("graph-tool binary file written by ulamgraph")
    yield struct.pack("<BQ", 1, n)
    for first in range(0, n, BLOCK):
        yield _bytes(_adjacency(indptr[first : first + BLOCK + 1], targets, gt.index_width(n)))
    yield struct.pack("<Q", len(strings) + len(properties))
    for name, text in strings.items():
        yield bytes([gt.GRAPH]) + _string(name) + bytes([gt.STRING]) + _string(text())
    for key, name, dtype, blocks in properties:
        value_type = gt.STRING if dtype == TEXT else gt.SCALAR_TYPES.index(dtype)
        yield bytes([key]) + _string(name) + bytes([value_type])
        if dtype == TEXT:
            yield from (b"".join(map(_string, block)) for block in blocks)
        else:
            yield from (_bytes(np.ascontiguousarray(block, "<" + dtype)) for block in blocks)


def _adjacency(
    indptr: NDArray[np.integer], targets: NDArray[np.integer], width: int
) -> NDArray[np.number]:
    """Encode each vertex's uint64 degree and then its neighbours, in words of ``width`` bytes."""
    header = 8 // width
    word = f"<u{width}"
    offsets = indptr.astype(np.int64) - indptr[0]
    degrees = np.diff(offsets).astype("<u8")
    places = (offsets[:-1] + header * np.arange(len(degrees)))[:, None] + np.arange(header)
    words = np.empty(offsets[-1] + header * len(degrees), word)
    is_target = np.ones(len(words), bool)
    is_target[places] = False
    words[places] = degrees.view(word).reshape(-1, header)
    words[is_target] = targets[indptr[0] : indptr[-1]].astype(word)
    return words


def _string(text: str) -> bytes:
    """Encode a string as its uint64 length in bytes, followed by its UTF-8."""
    data = text.encode()
    return struct.pack("<Q", len(data)) + data


def _bytes(array: NDArray[np.number]) -> memoryview:
    """Return the bytes of a contiguous array, without copying them."""
    return array.view(np.uint8).data
