"""Reads a ``.gt`` file that may be damaged or hostile.

The reader is plain Python and NumPy. Every declared length is checked against the bytes that remain
before anything is allocated, and pickled properties are skipped unread.
"""

import bz2
import gzip
import lzma
import os
import struct
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, cast

import numpy as np
import zstandard
from numpy.typing import NDArray

from ulamgraph import gt, resources
from ulamgraph.arrays import Floats, Integers
from ulamgraph.errors import InputError
from ulamgraph.gt import long_double

#: The file is read, and decompressed, this many bytes at a time.
_BLOCK = 1 << 20
#: A longer name or description is taken as damage. The limit is a generous judgement.
_LONGEST_STRING = 1 << 24
#: More properties than this are taken as damage too.
_MOST_PROPERTIES = 1 << 16
#: The first bytes of each compressed format, and the function that opens it.
_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: zstandard.ZstdDecompressor().stream_reader(
        file, read_across_frames=True
    ),
}
_UNPACKING_ERRORS = (OSError, EOFError, zlib.error, lzma.LZMAError, zstandard.ZstdError)


class FormatError(InputError):
    """Raised when a file is not a complete, valid ``.gt`` file."""

    def __init__(self, path: Path, fault: str) -> None:
        super().__init__(f"{path} is not a valid .gt file: {fault}. Get an intact copy of it.")


@dataclass(frozen=True)
class _Place:
    """Records where a numeric property's values lie in the file, for reading them later."""

    offset: int
    dtype: np.dtype[np.generic]
    length: int


class GraphFile:
    """Parses a ``.gt`` file's links, and reads its numeric properties on request.

    ``indptr`` and ``targets`` hold the links in CSR form. ``strings`` holds the graph property
    named "ulamgraph", if there is one.
    """

    def __init__(self, path: Path, file: "_Bytes") -> None:
        self.path, self._file = path, file
        self.strings: dict[str, str] = {}
        self._places: dict[tuple[int, str], _Place] = {}
        header = file.take(8, "header")
        if header[:6] != gt.MAGIC:
            raise FormatError(path, "it does not start with the .gt signature")
        if header[6] != 1 or header[7] > 1:
            raise FormatError(path, f"its version {header[6]} or byte order {header[7]} is unknown")
        self._order = "<>"[header[7]]
        self._uint64 = struct.Struct(self._order + "Q")
        file.skip(self._read_length("comment"), "comment")
        self.directed = bool(file.take(1, "header")[0])
        self.indptr, self.targets = self._read_adjacency(self._read_length("vertex count"))
        n_properties = self._read_length("property count")
        if n_properties > _MOST_PROPERTIES:
            raise FormatError(path, f"it declares {n_properties:,} properties")
        for _ in range(n_properties):
            self._read_property()
        if file.has(1):
            raise FormatError(path, "it has stray bytes after its last property")

    def numeric_properties(self, key: int) -> list[str]:
        """Return the names of the numeric properties of ``gt.VERTEX`` or of ``gt.EDGE``."""
        return [name for owner, name in self._places if owner == key]

    def array(self, key: int, name: str) -> NDArray[Any] | None:
        """Read the numeric property ``name``, or return None if the file has no such property.

        ``key`` is ``gt.VERTEX`` or ``gt.EDGE``.
        """
        if (place := self._places.get((key, name))) is None:
            return None
        self._require_memory(place.length * place.dtype.itemsize)
        self._file.seek(place.offset)
        values = np.empty(place.length, place.dtype)
        self._file.fill(values)
        if place.dtype.kind == "V":
            return self._long_doubles(cast(NDArray[np.void], values), name)
        return values.astype(place.dtype.newbyteorder("="), copy=False)

    def _long_doubles(self, data: NDArray[np.void], name: str) -> Floats:
        """Convert the long doubles of the property ``name`` to float64, or raise InputError."""
        self._require_memory(6 * data.nbytes)
        # In big-endian order, the same bytes make a plausible quad and a plausible pair of doubles.
        values = long_double.decode(data) if self._order == "<" else None
        if values is None:
            raise InputError(
                f"{self.path} holds {name!r} as a long double whose format is ambiguous, or "
                "whose values do not fit a double; save that property as a double."
            )
        return values

    def _require_memory(self, size: int) -> None:
        """Raise an error unless ``size`` more bytes fit in memory."""
        if size > _BLOCK:
            resources.require_memory(size, f"Reading {self.path}", "use a larger machine")

    def _read_length(self, what: str) -> int:
        """Read the next uint64. ``what`` names it in the error if the file is truncated."""
        return int(self._uint64.unpack(self._file.take(8, what))[0])

    def _read_text(self, what: str) -> str:
        """Read the next length-prefixed string. ``what`` names it in errors."""
        size = self._read_length(what)
        if size > _LONGEST_STRING:
            raise FormatError(self.path, f"its {what} declares {size:,} bytes")
        return self._file.take(size, what).decode(errors="replace")

    def _read_adjacency(self, n: int) -> tuple[Integers, NDArray[np.int32]]:
        """Read the out-neighbours of ``n`` vertices, and return them as CSR indptr and targets."""
        if n >= 2**31:
            raise FormatError(self.path, f"it declares {n:,} vertices, and the limit is 2^31 - 1")
        self._file.need(8 * n, f"{n:,} vertices")
        self._require_memory(16 * n)
        width = gt.index_width(n)
        indptr = np.zeros(n + 1, np.int64)
        pieces = [np.empty(0, np.int32)]
        done = total = 0
        while done < n:
            # Take the vertices that lie whole in the next block, which holds at least one.
            start = self._file.tell()
            first = 8 + width * self._read_length("links")
            self._file.seek(start)
            self._file.need(first, f"links of vertex {done}")
            self._require_memory(4 * first)
            block = self._file.take_up_to(max(first, _BLOCK))
            ends = self._guess_records(block, width)[: n - done + 1]
            if len(ends) < 2:
                ends = self._walk_records(block, width, n - done)
            self._file.seek(start + int(ends[-1]))
            offsets = ends // width
            words = np.frombuffer(block, f"{self._order}u{width}", offsets[-1])
            is_target = np.ones(len(words), bool)
            is_target[offsets[:-1, None] + np.arange(8 // width)] = False
            targets = words[is_target]
            if len(targets) and targets.max() >= n:
                raise FormatError(self.path, f"a link points to vertex {targets.max()} of {n}")
            pieces.append(targets.astype(np.int32))
            indptr[done + 1 : done + len(ends)] = np.diff(offsets) - 8 // width
            done += len(ends) - 1
            total += len(targets)
            if len(pieces) % 64 == 0:
                self._require_memory(4 * total + 64 * _BLOCK)
        return np.cumsum(indptr), np.concatenate(pieces)

    def _walk_records(self, block: bytes, width: int, most: int) -> Integers:
        """Return 0 and the byte offset at which each complete vertex record in ``block`` ends.

        A record is a uint64 degree, and then that many neighbours of ``width`` bytes. This reads
        the records one by one, up to ``most`` of them.
        """
        ends, at, last, unpack = [0], 0, len(block) - 8, self._uint64.unpack_from
        for _ in range(most):
            if at > last or (at := at + 8 + width * unpack(block, at)[0]) > last + 8:
                break
            ends.append(at)
        return np.array(ends)

    def _guess_records(self, block: bytes, width: int) -> Integers:
        """Return 0 and the byte offset at which each vertex record ends, without a Python loop.

        With 4-byte little-endian indices, the upper half of a degree is a zero word and few targets
        are, so zero words suggest where records start. The guess is accepted only if the first
        starts at 0 and each ends where the next begins. Otherwise the result is empty.
        """
        if width == 4 and self._order == "<":
            words = np.frombuffer(block, "<u4", len(block) // 4)
            starts = np.flatnonzero(words[1:] == 0)
            ends = starts + 2 + words[starts]
            if len(starts) and starts[0] == 0 and np.array_equal(ends[:-1], starts[1:]):
                return 4 * np.append(0, ends[ends <= len(words)])
        return np.empty(0, np.int64)

    def _read_property(self) -> None:
        """Parse the next property map, and move past it.

        The position of a numeric property is recorded, the "ulamgraph" string is read, and any
        other property is skipped.
        """
        file = self._file
        key = file.take(1, "properties")[0]
        name = self._read_text("property name")
        kind = file.take(1, "properties")[0]
        what = f"property {name[:40]!r}"
        if key > gt.EDGE or kind > gt.PYTHON_OBJECT:
            raise FormatError(self.path, f"its {what} has an unknown type")
        length = (1, len(self.indptr) - 1, len(self.targets))[key]
        if kind < gt.STRING:
            dtype = np.dtype(self._order + gt.SCALAR_TYPES[kind])
            self._places[key, name] = _Place(file.tell(), dtype, length)
            if dtype.kind == "V":
                what += " (a long double, which must have 16 bytes)"
            file.skip(length * dtype.itemsize, what)
        elif key == gt.GRAPH and kind == gt.STRING and name == "ulamgraph":
            self.strings[name] = self._read_text(what)
        elif kind == gt.VECTOR_OF_STRINGS:
            file.need(8 * length, what)
            for _ in range(length):
                self._skip_vectors(self._read_length(what), 1, what)
        elif kind in (gt.STRING, gt.PYTHON_OBJECT):
            self._skip_vectors(length, 1, what)
        else:
            self._skip_vectors(length, np.dtype(gt.SCALAR_TYPES[kind - 7]).itemsize, what)

    def _skip_vectors(self, count: int, itemsize: int, what: str) -> None:
        """Skip ``count`` length-prefixed vectors, whose items take ``itemsize`` bytes each."""
        self._file.need(8 * count, what)
        for _ in range(count):
            self._file.skip(self._read_length(what) * itemsize, what)


class _Bytes:
    """Reads from a seekable file, checking each read against the bytes that remain.

    A compressed stream (``packed``) is decompressed into the file only as far as the parser has
    asked. So a small file that expands to terabytes of nonsense fails at its first fault.
    """

    def __init__(self, path: Path, file: IO[bytes], packed: IO[bytes] | None) -> None:
        self._path, self._file, self._packed = path, file, packed
        self._size = os.fstat(file.fileno()).st_size
        self.tell, self.seek = file.tell, file.seek

    def has(self, size: int) -> bool:
        """Return whether ``size`` more bytes remain, decompressing them if necessary."""
        end = self.tell() + size
        if self._packed and end > self._size:
            self._unpack(self._packed, end)
        return end <= self._size

    def _unpack(self, packed: IO[bytes], end: int) -> None:
        """Decompress into the temporary file until it holds ``end`` bytes, or the stream ends."""
        if end - self._size > resources.free_disk(Path(tempfile.gettempdir())):
            raise FormatError(
                self._path, f"it declares {resources.size_text(end)}, more than TMPDIR can hold"
            )
        position = self.tell()
        self.seek(self._size)
        while self._size < end:
            try:
                block = packed.read(_BLOCK)
            except _UNPACKING_ERRORS as error:
                raise FormatError(self._path, f"it cannot be decompressed ({error})") from error
            if not block:
                self._packed = None
                break
            self._size += self._file.write(block)
        self.seek(position)

    def need(self, size: int, what: str) -> None:
        """Raise FormatError, naming the part ``what``, unless ``size`` more bytes remain."""
        if not self.has(size):
            raise FormatError(self._path, f"it is truncated, or declares too much, at its {what}")

    def take(self, size: int, what: str) -> bytes:
        """Read exactly ``size`` bytes of the part ``what``, or raise FormatError."""
        self.need(size, what)
        return self._file.read(size)

    def take_up_to(self, size: int) -> bytes:
        """Read ``size`` bytes, or all that remain if that is fewer."""
        self.has(size)
        return self._file.read(size)

    def skip(self, size: int, what: str) -> None:
        """Move past ``size`` bytes of the part ``what``, or raise FormatError."""
        self.need(size, what)
        self.seek(size, os.SEEK_CUR)

    def fill(self, array: NDArray[np.generic]) -> None:
        """Read the next bytes straight into ``array``, filling all of it."""
        file: Any = self._file
        if file.readinto(array.view(np.uint8)) != array.nbytes:
            raise FormatError(self._path, "it shrank while it was read")


@contextmanager
def open_graph(path: Path) -> Iterator[GraphFile]:
    """Parse a plain, gzip, bzip2, xz or Zstandard file of either byte order."""
    with ExitStack() as stack:
        try:
            file: IO[bytes] = stack.enter_context(path.open("rb"))
        except OSError as error:
            raise InputError(f"Cannot read {path}: {error.strerror}.") from error
        start = file.read(6)
        file.seek(0)
        packed = None
        for magic, unpack in _COMPRESSIONS.items():
            if start.startswith(magic):
                packed = stack.enter_context(unpack(file))
                file = stack.enter_context(tempfile.TemporaryFile())
        yield GraphFile(path, _Bytes(path, file, packed))
