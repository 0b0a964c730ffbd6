"""Gives up on a solver that takes too long. It is stopped where it reports its progress."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from ulamgraph import progress


class TooSlow(Exception):
    """No ``UlamgraphError``, which a solver would catch to try another method."""


@contextmanager
def at_most(seconds: float) -> Iterator[None]:
    deadline, display = time.monotonic() + seconds, progress.display.get()

    def check() -> None:
        if time.monotonic() >= deadline:
            raise TooSlow

    @contextmanager
    def watched(description: str, total: float | None, unit: str) -> Iterator[progress.Advance]:
        with display(description, total, unit) as advance:

            def checked(amount: float) -> None:
                advance(amount)
                check()

            yield checked

    check()
    token = progress.display.set(watched)
    try:
        yield
    finally:
        progress.display.reset(token)
