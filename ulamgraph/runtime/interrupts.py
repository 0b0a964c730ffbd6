"""Holds Ctrl-C and SIGTERM back until the counts are in a state that can be saved."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from ulamgraph.progress import log


@contextmanager
def deferred(enabled: bool) -> Iterator[threading.Event]:
    """Defer SIGINT and SIGTERM within the block, and yield an event that the first signal sets.

    KeyboardInterrupt is then raised when the block ends, or at once on a second signal. Nothing is
    deferred unless ``enabled`` is set and this is the main thread.
    """
    stop = threading.Event()
    if not enabled or threading.current_thread() is not threading.main_thread():
        yield stop
        return

    def handle(number: int, frame: FrameType | None) -> None:
        """Set the event on the first signal, and interrupt on the second."""
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()
        log.warning("Stopping: saving a checkpoint. Interrupt again to skip that.")

    previous = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
    if stop.is_set():
        raise KeyboardInterrupt
