"""Runs whole jobs, such as the analyses of small networks, on threads of this process.

A small job cannot use several cores itself, because each of its steps is too short to share out.
"""

import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from typing import Any

from ulamgraph import progress
from ulamgraph.blas import blas_threads

#: Called as ``start(function, *arguments)``, it queues a job and returns its future.
Start = Callable[..., Future[Any]]


class _Cancelled(BaseException):
    """Ends a job whose result is no longer wanted. ``except Exception`` must not catch this."""


@contextmanager
def side_by_side(threads: int) -> Iterator[Start]:
    """Yield a function that starts a job on one of so many ``threads``.

    When the block ends, even by Ctrl-C, a job that is unfinished stops at its next report of
    progress. Jobs show no progress bars of their own.
    """
    is_over = threading.Event()

    def stop_if_over(_: float) -> None:
        if is_over.is_set():
            raise _Cancelled

    @contextmanager
    def display(*_: object) -> Iterator[progress.Advance]:
        stop_if_over(0)
        yield stop_if_over

    def start(function: Callable[..., object], *arguments: object) -> Future[Any]:
        context = copy_context()
        context.run(progress.display.set, display)
        return pool.submit(context.run, function, *arguments)

    # Jobs change two global settings and then restore them, in any order among the threads. The
    # outer blocks put both right at the end. BLAS's idle threads would also spin on the cores.
    with warnings.catch_warnings(), blas_threads(1), ThreadPoolExecutor(threads) as pool:
        try:
            yield start
        finally:
            is_over.set()
            pool.shutdown(cancel_futures=True)
