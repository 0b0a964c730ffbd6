"""How long work reports on itself. The library never prints: the command line listens here."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar

#: Notices go out at INFO, and whatever may make a result wrong at WARNING.
log = logging.getLogger("ulamgraph")

Advance = Callable[[float], None]
Display = Callable[[str, float | None, str], AbstractContextManager[Advance]]


@contextmanager
def _silent(description: str, total: float | None, unit: str) -> Iterator[Advance]:
    yield lambda amount: None


display: ContextVar[Display] = ContextVar("display", default=_silent)


def task(description: str, total: float | None, unit: str) -> AbstractContextManager[Advance]:
    """A piece of work of ``total`` units. Call what it yields with each amount done."""
    return display.get()(description, total, unit)
