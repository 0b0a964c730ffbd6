"""Sets a timeout on a solver, by checking the clock whenever the solver reports progress."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from ulamgraph import progress


class TooSlow(Exception):
    """Raised when a time limit has passed.

    It is not a ``UlamgraphError``, because a solver would catch that and try another method.
    """


@contextmanager
def time_limit(seconds: float) -> Iterator[None]:
    """Raise TooSlow in the block, at its first progress report after ``seconds`` have passed."""
    deadline, display = time.monotonic() + seconds, progress.display.get()

    def check() -> None:
        if time.monotonic() >= deadline:
            raise TooSlow

    @contextmanager
    def watched(description: str, total: float | None, unit: str) -> Iterator[progress.Advance]:
        """Start a progress task whose every advance also checks the deadline."""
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
