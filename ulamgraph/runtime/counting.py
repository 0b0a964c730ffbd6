"""Runs batches to the end, here or on a cluster, in short stretches that can be resumed."""

import threading
import time
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from ulamgraph import assemble, progress
from ulamgraph.network import Network
from ulamgraph.progress import log
from ulamgraph.runtime import interrupts
from ulamgraph.runtime.batches import Abandoned, Batches, Counter, left_cells
from ulamgraph.runtime.checkpoint import Checkpoint, Progress
from ulamgraph.runtime.cluster import ClusterCounter

if TYPE_CHECKING:
    from distributed import Client

#: Stretches are this many seconds long, so that Ctrl-C is answered soon.
STRETCH = 0.25
#: By default a run counts for this many times a checkpoint's cost before it takes the next.
_PATIENCE = 100
_SHORTEST_WAIT = 30.0
#: In seconds. It gives a checkpoint's cost until one has been timed.
_SAVING_A_LINK = 1e-7


def run(
    batches: Batches,
    expected_links: float,
    threads: int,
    client: "Client | None",
    checkpoint: Checkpoint | None,
) -> tuple[Network, float]:
    """The network, and the seconds that earlier, interrupted attempts spent on it."""
    spec = batches.spec
    batches.prepare(threads)
    state = checkpoint.load(batches) if checkpoint else None
    if state:
        done = state.done * batches.n_streams
        log.info(
            "Resuming %s from step %s of %s (%.0f%%).",
            spec.label,
            f"{done:,}",
            f"{batches.n_transitions:,}",
            100 * done / batches.n_transitions,
        )
        state.parts = [assemble.total(state.parts)]
    else:
        state = Progress(batches.start())

    with interrupts.deferred(checkpoint is not None) as stop:
        if client is None:
            counter = batches.counter(min(threads, batches.n_streams))
        else:
            counter = ClusterCounter(
                batches, client, stop, checkpoint.every if checkpoint else None
            )
        _count(batches, counter, state, checkpoint, stop, _SAVING_A_LINK * expected_links)
    if left_over := batches.n_transitions % batches.n_streams:
        counter.advance(state.states[:left_over], 1)
    state.parts.append(counter.network())
    del counter  # Its table is as large as the network.
    network = assemble.total(state.parts)

    batches.report(state.states)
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
    batches: Batches,
    counter: Counter,
    state: Progress,
    checkpoint: Checkpoint | None,
    stop: threading.Event,
    seconds_to_save: float,
) -> None:
    """Advance ``state`` to the end, or until ``stop`` is set and a checkpoint is saved."""
    spec, n_streams = batches.spec, batches.n_streams
    end = batches.n_transitions // n_streams
    last_tenth = end - end // 10 if batches.explores else end
    # The steps of a stretch, until one has been timed. A flow's may each take a millisecond.
    stride = max(1, (2**10 if spec.tau else 2**21) // n_streams)
    began = saved = time.monotonic()
    title = f"The rest of {spec.label}" if state.done else spec.label
    with progress.task(title, (end - state.done) * n_streams, batches.unit) as advance:
        while state.done < end and not stop.is_set():
            steps = min(stride, (last_tenth if state.done < last_tenth else end) - state.done)
            before = time.monotonic()
            try:
                counter.advance(state.states, steps)
            except Abandoned:
                break
            state.done += steps
            advance(steps * n_streams)
            if steps == stride:
                aim = counter.stretch if isinstance(counter, ClusterCounter) else STRETCH
                stride = max(1, int(stride * min(aim / (time.monotonic() - before), 16)))
            if state.done == last_tenth < end:
                earlier = [left_cells(part) for part in state.parts]
                state.early_cells = len(np.unique(np.concatenate([counter.cells(), *earlier])))
            if checkpoint and state.done < end and not stop.is_set():
                wait = checkpoint.every or max(_SHORTEST_WAIT, _PATIENCE * seconds_to_save)
                if (now := time.monotonic()) - saved >= wait:
                    _save(batches, counter, state, checkpoint, now - began)
                    saved = time.monotonic()
                    seconds_to_save = saved - now
    if not (checkpoint and stop.is_set() and state.done):
        return
    if _save(batches, counter, state, checkpoint, time.monotonic() - began):
        log.info(
            "Saved a checkpoint at step %s; the same ingest resumes from it.",
            f"{state.done * n_streams:,}",
        )


def _save(
    batches: Batches, counter: Counter, state: Progress, checkpoint: Checkpoint, seconds: float
) -> bool:
    """A checkpoint that cannot be written must not end the run that it is there to protect."""
    parts = [*state.parts, counter.network()]
    try:
        checkpoint.save(batches, replace(state, parts=parts, seconds=state.seconds + seconds))
    except OSError as error:
        log.warning("Could not write the checkpoint %s: %s.", checkpoint.path, error.strerror)
        return False
    return True
