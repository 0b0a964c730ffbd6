"""The trajectory method: long orbits in one chaotic component, counted in resumable stretches.

Each trajectory is a pure function of the spec and counts are integers, so the result does not
depend on how the stretches fall, or on which thread or worker runs them.
"""

import threading
import time
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from ulamgraph import assemble, progress
from ulamgraph.estimators.plan import Plan
from ulamgraph.network import Network
from ulamgraph.progress import log
from ulamgraph.runtime import interrupts
from ulamgraph.runtime.checkpoint import Checkpoint, Progress
from ulamgraph.runtime.cost import estimate
from ulamgraph.systems.base import Map

#: Stretches are this many seconds long, so that Ctrl-C is answered soon.
STRETCH = 0.25
#: By default a run counts for this many times a checkpoint's cost before it takes the next.
_PATIENCE = 100
_SHORTEST_WAIT = 30.0


class Counter(Protocol):
    def advance(self, states: NDArray[np.float64], steps: int) -> None:
        """Move every row of ``states`` by ``steps``, in place, and count the transitions."""

    def cells(self) -> NDArray[np.int64]:
        """The cells that have been left so far."""

    def network(self) -> Network:
        """The counts so far. Counting can go on afterwards."""


class Abandoned(Exception):
    """A counter gave a stretch up because of an interrupt, and left the states as they were."""


def counter_type(plan: Plan) -> Any:
    if plan.is_tuned:
        from ulamgraph.estimators.standard.slots import SlotCounter

        return SlotCounter
    from ulamgraph.estimators.orbits import OrbitCounter

    return OrbitCounter


def left_cells(network: Network) -> NDArray[np.int64]:
    return network.cells[network.visits > 0]


def run(
    plan: Plan, threads: int, checkpoint: Checkpoint | None, client: Any = None
) -> tuple[Network, float]:
    """The network, and the seconds that earlier, interrupted attempts spent on it."""
    spec, kind = plan.spec, counter_type(plan)
    assert spec.steps and spec.trajectories
    state = checkpoint.load(spec, plan.grid) if checkpoint else None
    if state:
        done = state.done * spec.trajectories
        log.info(
            "Resuming %s from step %s of %s (%.0f%%).",
            spec.label,
            f"{done:,}",
            f"{spec.steps:,}",
            100 * done / spec.steps,
        )
        state.parts = [assemble.total(state.parts)]
    else:
        if spec.start and isinstance(plan.system, Map) and plan.system.is_regular(spec.start):
            log.warning(
                "The start (%s) is on a regular orbit at %s, so the network covers that "
                "orbit and no chaotic sea; choose another start.",
                ", ".join(f"{value:g}" for value in spec.start),
                spec.params_text,
            )
        state = Progress(kind.starts(plan))

    counter: Counter
    with interrupts.deferred(checkpoint is not None) as stop:
        if client is None:
            counter = kind(plan, min(threads, spec.trajectories))
        else:
            from ulamgraph.runtime.cluster import ClusterCounter

            counter = ClusterCounter(plan, client, stop, checkpoint.every if checkpoint else None)
        _count(plan, counter, state, checkpoint, stop)
    if extra := spec.steps % spec.trajectories:
        counter.advance(state.states[:extra], 1)
    state.parts.append(counter.network())
    del counter  # Its table is as large as the network.
    network = assemble.total(state.parts)

    kind.report(plan, state.states)
    if state.early_cells and (late := len(left_cells(network)) - state.early_cells):
        log.warning(
            "The last tenth of the run (%s) still found %s new of its %s cells; more steps would "
            "find more.",
            spec.label,
            f"{late:,}",
            f"{network.n_nodes:,}",
        )
    return network, state.seconds


def _count(
    plan: Plan,
    counter: Counter,
    state: Progress,
    checkpoint: Checkpoint | None,
    stop: threading.Event,
) -> None:
    """Advance ``state`` to the end, or until ``stop`` is set and a checkpoint is saved."""
    spec, n = plan.spec, len(state.states)
    assert spec.steps
    end = spec.steps // n
    last_tenth = end - end // 10
    stride = max(1, 2**21 // n)
    cost = 1e-7 * estimate(spec, 1).links  # In seconds, until one has been timed.
    began = saved = time.monotonic()
    title = f"The rest of {spec.label}" if state.done else spec.label
    with progress.task(title, (end - state.done) * n, "steps") as advance:
        while state.done < end and not stop.is_set():
            steps = min(stride, (last_tenth if state.done < last_tenth else end) - state.done)
            before = time.monotonic()
            try:
                counter.advance(state.states, steps)
            except Abandoned:
                break
            state.done += steps
            advance(steps * n)
            if steps == stride:
                aim = getattr(counter, "stretch", STRETCH) / (time.monotonic() - before)
                stride = max(1, int(stride * min(aim, 16)))
            if state.done == last_tenth < end:
                earlier = [left_cells(part) for part in state.parts]
                state.early_cells = len(np.unique(np.concatenate([counter.cells(), *earlier])))
            if checkpoint and state.done < end and not stop.is_set():
                wait = checkpoint.every or max(_SHORTEST_WAIT, _PATIENCE * cost)
                if (now := time.monotonic()) - saved >= wait:
                    _save(plan, counter, state, checkpoint, now - began)
                    saved = time.monotonic()
                    cost = saved - now
    if not (checkpoint and stop.is_set() and state.done):
        return
    if _save(plan, counter, state, checkpoint, time.monotonic() - began):
        log.info(
            "Saved a checkpoint at step %s; the same command resumes from it.",
            f"{state.done * n:,}",
        )


def _save(
    plan: Plan, counter: Counter, state: Progress, checkpoint: Checkpoint, seconds: float
) -> bool:
    """A checkpoint that cannot be written must not end the run that it is there to protect."""
    parts = [*state.parts, counter.network()]
    try:
        checkpoint.save(plan.spec, replace(state, parts=parts, seconds=state.seconds + seconds))
    except OSError as error:
        log.warning("Could not write the checkpoint %s: %s.", checkpoint.path, error.strerror)
        return False
    return True
