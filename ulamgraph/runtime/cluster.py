"""Spreads a build over Dask workers.

Work goes out in rounds of pure tasks, so Dask can redo those of a worker that dies. The workers
add a round's counts up in pairs, and the client fetches one sum. Only the client touches files.
"""

import hashlib
import pickle
import threading
import time
import uuid
from asyncio import CancelledError
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache, lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ulamgraph import assemble
from ulamgraph.errors import InputError, UlamgraphError
from ulamgraph.network import Network
from ulamgraph.runtime.batches import Abandoned, Batches, Counter, States
from ulamgraph.version import VERSION

if TYPE_CHECKING:
    from distributed import Client

#: The parts of the package whose code decides counts.
_COUNTING_CODE = ("compiler", "partitions", "systems", "kernels", "runtime", "estimators")
_COUNTING_MODULES = ("spec.py", "network.py", "assemble.py")
_CONNECT_SECONDS = 10
_WORKER_SECONDS = 60
#: A round lasts this many times its own overhead, and at least ``_SHORTEST_ROUND`` seconds.
_ROUND_FACTOR = 20
_SHORTEST_ROUND = 5.0


@contextmanager
def connect(scheduler: "Client | str | None") -> Iterator["Client | None"]:
    """A client for an address, or the caller's own ``Client``, with its workers checked."""
    if not isinstance(scheduler, str):
        if scheduler is not None:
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


def counting_files() -> list[Path]:
    root = Path(__file__).parents[1]
    files = [file for part in _COUNTING_CODE for file in sorted((root / part).rglob("*.py"))]
    return files + [root / name for name in _COUNTING_MODULES]


@cache
def code_version() -> str:
    """The release, and a hash of the code that decides counts."""
    code = b"".join(file.read_bytes() for file in counting_files())
    return f"{VERSION}+{hashlib.sha256(code).hexdigest()[:8]}"


def _workers(client: "Client") -> list[int]:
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
        raise UlamgraphError(f"Lost the Dask scheduler ({error}); try again.") from error
    for address, found in versions.items():
        if found != code_version():
            raise InputError(
                f"The worker {address} has ulamgraph version {found}, and this is "
                f"{code_version()}; "
                "install the same version on every worker."
            )
    return list(threads.values())


class _Counted(NamedTuple):
    """What one or more workers did in a round."""

    network: Network
    states: States
    #: The longest that one of them spent counting.
    seconds: float


@lru_cache(maxsize=8)
def _unpack(pickled: bytes) -> Batches:
    """Cached, so that a worker compiles a user's map once."""
    return pickle.loads(pickled)


def _advance(pickled: bytes, states: States, steps: int) -> _Counted:
    from distributed import get_worker

    states = states.copy()  # Dask may have to run this task again.
    counter = _unpack(pickled).counter(min(get_worker().state.nthreads, len(states)))
    began = time.monotonic()
    counter.advance(states, steps)
    seconds = time.monotonic() - began
    return _Counted(counter.network(), states, seconds)


def _merge(a: _Counted, b: _Counted) -> _Counted:
    network = assemble.total([a.network, b.network])
    return _Counted(network, np.concatenate([a.states, b.states]), max(a.seconds, b.seconds))


def _round(
    client: "Client", pickled: bytes, shares: list[States], steps: int, stop: threading.Event
) -> _Counted:
    """Advance each share of the streams on its own worker, and return their sum."""
    addresses = list(client.nthreads()) or [None]
    name = uuid.uuid4().hex
    futures = [
        client.submit(
            _advance,
            pickled,
            share,
            steps,
            key=f"count-{name}-{i}",
            workers=addresses[i % len(addresses)],
            allow_other_workers=addresses[0] is not None,
        )
        for i, share in enumerate(shares)
    ]
    while len(futures) > 1:
        pairs = zip(futures[::2], futures[1::2], strict=False)
        odd_one = futures[len(futures) // 2 * 2 :]
        futures = [client.submit(_merge, a, b, pure=False) for a, b in pairs] + odd_one
    checked = time.monotonic()
    while not futures[0].done():
        if stop.wait(0.01):
            futures[0].cancel()
            raise Abandoned
        if time.monotonic() - checked > 5:
            _workers(client)
            checked = time.monotonic()
    try:
        result: _Counted = futures[0].result()
    except UlamgraphError:
        raise
    except (Exception, CancelledError) as error:
        raise UlamgraphError(
            f"The cluster failed ({type(error).__name__}: {error}); check that the scheduler runs "
            "and the workers have enough memory, and try again."
        ) from error
    return result


class ClusterCounter(Counter):
    """A counter whose stretches are rounds on the workers."""

    def __init__(
        self, batches: Batches, client: "Client", stop: threading.Event, longest: float | None
    ) -> None:
        import cloudpickle

        self._pickled, self._client, self._stop = cloudpickle.dumps(batches), client, stop
        self._longest = longest or np.inf
        no_cells = np.empty(0, np.int64)  # An interrupt may ask for the counts before any round.
        self._total = assemble.from_pairs(batches.partition, no_cells, no_cells, no_cells)
        self.stretch = min(_SHORTEST_ROUND, self._longest)

    def advance(self, states: States, steps: int) -> None:
        began = time.monotonic()
        threads = _workers(self._client)
        cuts = np.rint(np.cumsum(threads)[:-1] / sum(threads) * len(states)).astype(int)
        shares = [share for share in np.split(states, cuts) if len(share)]
        network, moved, busy = _round(self._client, self._pickled, shares, steps, self._stop)
        self._total = assemble.total([self._total, network])
        states[:] = moved
        overhead = time.monotonic() - began - busy
        # Rounds must outlast their overhead, whatever the checkpoint interval asks for.
        aim = min(max(_SHORTEST_ROUND, _ROUND_FACTOR * overhead), self._longest)
        self.stretch = max(aim, 2 * overhead)

    def network(self) -> Network:
        return self._total
