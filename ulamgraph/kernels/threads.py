"""Spreads blocks of work over threads. The kernels release the GIL."""

from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Block = TypeVar("Block")


def run_in_threads(
    work: Callable[[int, Block], None], blocks: Iterable[Block], threads: int
) -> None:
    """Call ``work(thread_number, block)`` for every block. A free thread takes the next block."""
    waiting = deque(blocks)  # Its pops are thread-safe.

    def drain(thread: int) -> None:
        while True:
            try:
                block = waiting.popleft()
            except IndexError:
                return
            work(thread, block)

    if (threads := min(threads, len(waiting))) <= 1:
        return drain(0)
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(drain, range(threads)))


def slices(count: int, threads: int, most: int, multiple: int = 1) -> list[slice]:
    """Cut ``range(count)`` into slices of at most about ``most``, about equally many per thread.

    The length of each slice but the last is a multiple of ``multiple``.
    """
    rounds = max(1, -(-count // (threads * most)))
    size = max(1, -(-count // (threads * rounds * multiple))) * multiple
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]
