"""Collects small writes to the catalog, since opening it takes longer than a small analysis."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
#: A batch is written once it holds this many seconds of work, which is about all that a kill can
#: lose. A write takes a tenth of a second or less, so other processes find the catalog free.
_BATCH_SECONDS = 2.0


@contextmanager
def in_batches(write: Callable[[list[Item]], None]) -> Iterator[Callable[..., None]]:
    """Yield a function that takes items, and passes them on to ``write`` now and then.

    Any thread may call it. The last batch is written when the block ends, even
    by an error or Ctrl-C.
    """
    waiting: list[Item] = []
    last_write, lock = time.monotonic(), threading.Lock()

    def add(*items: Item) -> None:
        nonlocal waiting, last_write
        with lock:
            waiting += items
            if waiting and time.monotonic() - last_write >= _BATCH_SECONDS:
                batch, waiting = waiting, []
                write(batch)
                last_write = time.monotonic()

    try:
        yield add
    finally:
        if waiting:
            write(waiting)
