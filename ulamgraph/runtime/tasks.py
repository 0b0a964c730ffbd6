"""Gives whole jobs, such as the values of a sweep, to Dask workers."""

from asyncio import CancelledError
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING, Any, TypeVar

from ulamgraph.errors import UlamgraphError
from ulamgraph.runtime.cluster import cluster_failure

if TYPE_CHECKING:
    from distributed import Client

Key = TypeVar("Key")
Answer = TypeVar("Answer")


def run_on_workers(
    client: "Client", function: Callable[..., Answer], jobs: Iterable[tuple[Key, tuple[Any, ...]]]
) -> Iterator[tuple[Key, Answer | UlamgraphError]]:
    """Call ``function(*arguments)`` on a worker for each (key, arguments), and yield (key, answer).

    Answers come as they finish, and an UlamgraphError takes the place of one. Only twice as many
    jobs as there are threads are taken from ``jobs`` at a time, which bounds the memory.
    """
    import cloudpickle
    from distributed import wait

    running: dict[Any, Key] = {}
    waiting, room = iter(jobs), 2 * max(1, sum(client.nthreads().values()))
    try:
        while True:
            while len(running) < room and (job := next(waiting, None)):
                # Dask would look for tasks inside arguments that it can see.
                pickled = cloudpickle.dumps((function, job[1]))
                running[client.submit(_call, client.scatter(pickled, hash=False))] = job[0]
            if not running:
                return
            for future in wait(list(running), return_when="FIRST_COMPLETED").done:
                try:
                    answer = future.result()
                except (Exception, CancelledError) as error:
                    raise cluster_failure(error) from error
                yield running.pop(future), answer
    finally:
        client.cancel(list(running))


def _call(pickled: bytes) -> Any:
    """Run on a worker: call a pickled function, and return its answer or its UlamgraphError."""
    import cloudpickle

    function, arguments = cloudpickle.loads(pickled)
    try:
        return function(*arguments)
    except UlamgraphError as error:
        return error.with_traceback(None)
