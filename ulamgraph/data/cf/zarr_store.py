"""Zarr stores, of format 2 or 3, in a folder."""

import base64
import json
import math
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph.data.cf.variables import Dataset, Variable, damaged, needs_extra
from ulamgraph.errors import InputError

_OF_ARRAYS = ("zarr.json", ".zarray")
#: These only turn bytes into numbers or text. A store names its codecs, and pickle is one.
_CODECS = frozenset(
    {"blosc", "bz2", "gzip", "lz4", "lzma", "zlib", "zstd", "shuffle", "delta", "packbits"}
    | {"astype", "bitround", "fixedscaleoffset", "quantize", "vlen-bytes", "vlen-utf8"}
    | {"adler32", "crc32", "crc32c", "fletcher32", "jenkins_lookup3"}
    | {"bytes", "sharding_indexed", "transpose"}
)
#: Fewer values than this may all be missing by chance.
_FEW = 16
#: The attribute under which a variable keeps what a chunk that is not there reads as.
_ABSENT = "absent chunk"


def is_zarr(path: Path) -> bool:
    return any((path / name).is_file() for name in ("zarr.json", ".zgroup"))


def open_zarr(path: Path) -> Dataset:
    label, path = str(path), path.absolute()
    if not is_zarr(path):
        raise InputError(
            f"{label} is a folder, and not a Zarr group of variables; name the files in it."
        )
    try:
        import zarr
    except ImportError as error:
        raise needs_extra(label, "a Zarr store") from error
    # Given a store and not a name, the library has no address to fetch. Each array is opened
    # from its own description, which is the one that was checked.
    local = getattr(zarr.storage, "LocalStore", None) or zarr.storage.DirectoryStore  # type: ignore[attr-defined]
    arrays, variables = dict[str, Any](), {}
    with _faults(label):
        attrs = _json(path / "zarr.json").get("attributes") or _json(path / ".zattrs")
        for folder in sorted(path.iterdir()):
            about = [_json(folder / name) for name in _OF_ARRAYS]
            if not any("shape" in each for each in about):
                continue
            if strange := set(_codecs(about)) - _CODECS:
                raise InputError(
                    f"{label} stores {folder.name} with the codec {min(strange)!r}, which is not "
                    "known to be safe to run; save it as plain numbers or text."
                )
            arrays[folder.name] = zarr.open_array(local(str(folder)), mode="r")
            variables[folder.name] = _described(folder.name, arrays[folder.name], about[0])

    def read(name: str, where: tuple[slice, ...]) -> NDArray[Any]:
        with _faults(label):
            return np.asarray(arrays[name][where])

    return Dataset(label, variables, dict(attrs), lambda: nullcontext(read))


def require_all_chunks(path: Path, position: list[Variable]) -> None:
    """A chunk that is lost reads as one that was never written. Its twin on another axis tells."""
    found = {
        variable.name: {
            file.relative_to(path / variable.name).as_posix()
            for file in (path / variable.name).rglob("[0-9]*")
            if file.is_file()
        }
        for variable in position
        if variable.chunks == position[0].chunks and math.prod(variable.chunks or ()) >= _FEW
        if variable.attrs.get(_ABSENT) != 0
    }
    for name, own in found.items():
        if lost := set().union(*found.values()) - own:
            raise damaged(str(path), f"{name} lacks the chunk {min(lost)}")


@contextmanager
def _faults(label: str) -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # Each codec raises its own.
        raise damaged(label, error) from error


def _json(path: Path) -> dict[str, Any]:
    return dict(json.loads(path.read_bytes())) if path.is_file() else {}


def _codecs(item: Any, is_codec: bool = False) -> Iterator[str]:
    """Every codec that a description names, at any depth."""
    if isinstance(item, list):
        for each in item:
            yield from _codecs(each, is_codec)
    elif isinstance(item, dict):
        for key, value in item.items():
            if is_codec and key in ("id", "name"):
                yield str(value).removeprefix("numcodecs.")
            elif key != "attributes":
                yield from _codecs(value, key.endswith(("codecs", "compressor", "filters")))
    elif is_codec and isinstance(item, str):
        yield item.removeprefix("numcodecs.")


def _described(name: str, array: Any, format_3: dict[str, Any]) -> Variable:
    """As xarray writes them: only format 2 keeps the fill value in the array's own field."""
    attrs, fill = dict(array.attrs), array.fill_value
    dims = format_3.get("dimension_names") or attrs.get("_ARRAY_DIMENSIONS")
    if not (dims and all(dims)):  # Then equal lengths are all that ties two arrays together.
        dims = [f"dimension {array.shape[:i].count(n)} of {n}" for i, n in enumerate(array.shape)]
    if len(dims) != len(array.shape):
        raise ValueError(f"{name} names {len(dims)} of its {len(array.shape)} dimensions")
    if array.dtype.kind in "iuf":
        if isinstance(text := attrs.get("_FillValue"), str) and text.endswith("="):
            attrs["_FillValue"] = np.frombuffer(base64.b64decode(text), "<f8")
        # 0 is what the library puts there when it is told nothing.
        if not format_3 and fill is not None and (fill != 0 or "scale_factor" in attrs):
            attrs.setdefault("_FillValue", fill)
        attrs[_ABSENT] = fill
    return Variable(name, tuple(dims), array.shape, array.dtype, attrs, array.chunks)
