"""Spreads a build over Dask workers.

Work goes out in rounds of pure tasks, so Dask can redo those of a worker that dies. The workers
add a round's counts up in pairs, and the client fetches one sum. Only the client touches files.
"""

import hashlib
import threading
import time
import uuid
from asyncio import CancelledError
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ulamgraph import assemble, progress
from ulamgraph.errors import InputError, UlamgraphError
from ulamgraph.estimators.plan import Plan
from ulamgraph.network import Network
from ulamgraph.runtime import counting as trajectory
from ulamgraph.runtime.threads import slices
from ulamgraph.systems.base import Map
from ulamgraph.version import VERSION

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
#: A round lasts this many times its own overhead, and at least ``_SHORTEST_ROUND`` seconds.
_ROUND_FACTOR = 20
_SHORTEST_ROUND = 5.0


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A client for an address, or the caller's own ``Client``, with its workers checked."""
    if not isinstance(scheduler, str):
        _workers(scheduler)
        yield scheduler
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "A scheduler needs Dask; install ulamgraph with its [cluster] extra."
        ) from error
    try:
        client = Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"Cannot reach a Dask scheduler at {scheduler} ({error}); check the "
            "address, and that it runs."
        ) from error
    try:
        _workers(client)
        yield client
    finally:
        client.close()


@cache
def code_version() -> str:
    """The release, and a hash of the code that decides counts."""
    folder = Path(__file__).parent
    files = sorted([*folder.glob("*.py"), *folder.parent.glob("maps/*.py")])
    return f"{VERSION}+{hashlib.sha256(b''.join(f.read_bytes() for f in files)).hexdigest()[:8]}"


def _workers(client: Any) -> list[int]:
    """Each worker's threads. Waits for there to be one, and refuses any on another version."""

    def version() -> str:  # Local, so that it is sent by value to workers that lack this module.
        try:
            import ulamgraph.runtime.cluster
        except ImportError:
            return "none"
        return ulamgraph.runtime.cluster.code_version()

    deadline = time.monotonic() + _WORKER_SECONDS
    try:
        while not (threads := client.nthreads()):
            if time.monotonic() > deadline:
                raise UlamgraphError(
                    f"The Dask scheduler had no worker for {_WORKER_SECONDS} s; start some."
                )
            time.sleep(0.2)
        versions = client.run(version, on_error="ignore")
    except (OSError, RuntimeError) as error:
        raise UlamgraphError(
            f"Lost the Dask scheduler ({error}); run the same command again."
        ) from error
    for address, found in versions.items():
        if found != code_version():
            raise InputError(
                f"The worker {address} has ulamgraph version {found}, and this is "
                f"{code_version()}; "
                "install the same version on every worker."
            )
    return list(threads.values())


def _pack(plan: Plan) -> bytes:
    """The spec and the self-contained copy of its function: workers lack the user's files."""
    import cloudpickle

    return bytes(cloudpickle.dumps((plan.spec, None if plan.is_tuned else plan.compiled)))


@lru_cache(maxsize=8)
def _unpack(data: bytes) -> Plan:
    """Cached, so that a worker compiles a user's map once."""
    import cloudpickle

    spec, compiled = cloudpickle.loads(data)
    plan = Plan(spec, Map())
    vars(plan)["compiled"] = compiled
    return plan


def _own_threads() -> int:
    from distributed import get_worker

    return int(get_worker().state.nthreads)


def _advance(data: bytes, states: NDArray[np.float64], steps: int) -> tuple[Network, Any, float]:
    plan, states = _unpack(data), states.copy()
    counter = trajectory.counter_type(plan)(plan, min(_own_threads(), len(states)))
    began = time.monotonic()
    counter.advance(states, steps)
    seconds = time.monotonic() - began
    return counter.network(), states, seconds


def _sample(data: bytes, first: int, last: int) -> tuple[Network, Any, float]:
    from ulamgraph.estimators import samples as cells

    return cells.sample_range(_unpack(data), first, last, _own_threads()), np.empty(0), 0.0


def _merge(
    a: tuple[Network, Any, float], b: tuple[Network, Any, float]
) -> tuple[Network, Any, float]:
    return assemble.total([a[0], b[0]]), np.concatenate([a[1], b[1]]), max(a[2], b[2])


def _round(
    client: Any, task: Callable[..., Any], jobs: list[tuple[Any, ...]], stop: threading.Event
) -> tuple[Network, Any, float]:
    """Run the jobs, one a worker, and return their sum."""
    addresses = list(client.nthreads()) or [None]
    name = uuid.uuid4().hex
    futures = [
        client.submit(
            task,
            *job,
            key=f"count-{name}-{i}",
            workers=addresses[i % len(addresses)],
            allow_other_workers=addresses[0] is not None,
        )
        for i, job in enumerate(jobs)
    ]
    while len(futures) > 1:
        pairs = zip(futures[::2], futures[1::2], strict=False)
        futures = [client.submit(_merge, a, b, pure=False) for a, b in pairs] + futures[
            len(futures) // 2 * 2 :
        ]
    checked = time.monotonic()
    while not futures[0].done():
        if stop.wait(0.01):
            futures[0].cancel()
            raise trajectory.Abandoned
        if time.monotonic() - checked > 5:
            _workers(client)
            checked = time.monotonic()
    try:
        result: tuple[Network, Any, float] = futures[0].result()
    except UlamgraphError:
        raise
    except (Exception, CancelledError) as error:
        raise UlamgraphError(
            f"The cluster failed ({type(error).__name__}: {error}); check that the scheduler runs "
            "and the workers have enough memory, and run the same command again."
        ) from error
    return result


class ClusterCounter:
    """A counter whose stretches are rounds on the workers."""

    def __init__(
        self, plan: Plan, client: Any, stop: threading.Event, longest: float | None
    ) -> None:
        self._data, self._client, self._stop = _pack(plan), client, stop
        self._longest = longest or np.inf
        no_cells = np.empty(0, np.int64)  # An interrupt may ask for the counts before any round.
        self._total = assemble.from_pairs(plan.grid, no_cells, no_cells, no_cells)
        self.stretch = min(_SHORTEST_ROUND, self._longest)

    def advance(self, states: NDArray[np.float64], steps: int) -> None:
        began = time.monotonic()
        threads = _workers(self._client)
        cuts = np.rint(np.cumsum(threads)[:-1] / sum(threads) * len(states)).astype(int)
        jobs = [(self._data, part, steps) for part in np.split(states, cuts) if len(part)]
        network, moved, busy = _round(self._client, _advance, jobs, self._stop)
        self._total = assemble.total([self._total, network])
        states[:] = moved
        overhead = time.monotonic() - began - busy
        # Rounds must outlast their overhead, whatever the checkpoint interval asks for.
        aim = min(max(_SHORTEST_ROUND, _ROUND_FACTOR * overhead), self._longest)
        self.stretch = max(aim, 2 * overhead)

    def cells(self) -> NDArray[np.int64]:
        return trajectory.left_cells(self.network())

    def network(self) -> Network:
        return self._total


def sample_cells(plan: Plan, client: Any, n_points: int) -> Network:
    data, parts = _pack(plan), slices(n_points, len(_workers(client)), n_points)
    with progress.task(plan.spec.label, None, "points"):
        jobs = [(data, part.start, part.stop) for part in parts]
        return _round(client, _sample, jobs, threading.Event())[0]
