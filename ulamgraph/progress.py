"""Reports progress and notices. The library never prints; the command line displays these."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

#: Notices are logged at INFO, and anything that may make a result wrong at WARNING.
log = logging.getLogger("ulamgraph")

#: A function that moves a progress bar on by the given amount.
Advance = Callable[[float], None]
#: A function that opens a progress bar, given the arguments of ``task``.
Display = Callable[[str, float | None, str], AbstractContextManager[Advance]]


@contextmanager
def _show_nothing(description: str, total: float | None, unit: str) -> Iterator[Advance]:
    """Yield a progress callback that does nothing. This is the default display."""
    yield lambda amount: None


display: ContextVar[Display] = ContextVar("display", default=_show_nothing)


def task(description: str, total: float | None, unit: str) -> AbstractContextManager[Advance]:
    """Open a progress bar for ``total`` units of work, or for an unknown amount if that is None.

    The context manager yields a function, which the caller calls with each amount done.
    """
    return display.get()(description, total, unit)
