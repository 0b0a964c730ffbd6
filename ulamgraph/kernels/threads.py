"""Spreads blocks of work over threads. The kernels release the GIL."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from queue import Empty, SimpleQueue
from typing import TypeVar

Block = TypeVar("Block")


def share_out(work: Callable[[int, Block], None], blocks: Iterable[Block], threads: int) -> None:
    """Call ``work(thread, block)`` for every block; each thread takes the next when it is free."""
    waiting: SimpleQueue[Block] = SimpleQueue()
    for block in blocks:
        waiting.put(block)

    def drain(thread: int) -> None:
        while True:
            try:
                block = waiting.get_nowait()
            except Empty:
                return
            work(thread, block)

    threads = max(1, min(threads, waiting.qsize()))
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(drain, range(threads)))


def slices(count: int, threads: int, most: int, multiple: int = 1) -> list[slice]:
    """Cut ``range(count)`` into pieces of at most about ``most``, the same number a thread."""
    rounds = max(1, -(-count // (threads * most)))
    size = max(1, -(-count // (threads * rounds * multiple))) * multiple
    return [slice(first, min(first + size, count)) for first in range(0, count, size)]
