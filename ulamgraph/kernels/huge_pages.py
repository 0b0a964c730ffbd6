"""Allocates tables that are accessed at random, on huge memory pages."""

import mmap
from contextlib import suppress
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

_HUGE_PAGE = 1 << 21
Item = TypeVar("Item", bound=np.generic)


def huge_zeros(size: int, dtype: type[Item]) -> NDArray[Item]:
    """Return an array of zeros, on huge pages if Linux grants them.

    With small pages, nearly every random access misses the processor's address cache (the TLB).
    NumPy 1.x does not ask for huge pages in ``np.zeros``.
    """
    length = size * np.dtype(dtype).itemsize + 2 * _HUGE_PAGE
    if not hasattr(mmap, "MADV_HUGEPAGE"):
        return np.zeros(size, dtype)
    pages = mmap.mmap(-1, length, flags=mmap.MAP_PRIVATE)
    with suppress(OSError):
        pages.madvise(mmap.MADV_HUGEPAGE)
    memory = np.frombuffer(pages, np.uint8)
    return memory[-memory.ctypes.data % _HUGE_PAGE :].view(dtype)[:size]
