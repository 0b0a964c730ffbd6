"""Counts all of a run's transitions, locally or on a cluster, in short resumable stretches."""

import math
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

# The next three values are judgements: no measurement of them is recorded.
#: By default, the time between checkpoints is this many times the time that saving one takes.
_WAIT_PER_SAVE_TIME = 100
#: By default, checkpoints are also at least this many seconds apart.
_SHORTEST_WAIT = 30.0
#: Saving is assumed to take this many seconds for each link, until a checkpoint has been timed.
_SAVING_A_LINK = 1e-7


def run(
    batches: Batches,
    expected_links: float,
    threads: int,
    client: "Client | None",
    checkpoint: Checkpoint | None,
) -> tuple[Network, float]:
    """Count all transitions; return the network, and the seconds that earlier attempts spent on it.

    The run resumes from ``checkpoint`` if that file exists, and saves to it periodically and on an
    interrupt. It uses Dask if there is a ``client``, and local ``threads`` otherwise.
    ``expected_links`` only serves to estimate how long a checkpoint takes to save.
    """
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
        state.parts = [assemble.sum_networks(state.parts)]
    else:
        state = Progress(batches.start())

    with interrupts.deferred(checkpoint is not None) as stop:
        if client is None:
            counter = batches.counter(min(threads, batches.n_streams))
        else:
            interval = checkpoint.every if checkpoint else None
            counter = ClusterCounter(batches, client, stop, interval)
        _count(batches, counter, state, checkpoint, stop, _SAVING_A_LINK * expected_links)
    if left_over := batches.n_transitions % batches.n_streams:
        counter.advance(state.states[:left_over], 1)
    state.parts.append(counter.network())
    del counter  # Free the counter's table, which is as large as the network.
    network = assemble.sum_networks(state.parts)

    batches.report(state.states)
    if state.early_cells and (late := len(left_cells(network)) - state.early_cells):
        log.warning(
            "The last tenth of the run (%s) still found %s new cells, of %s in all, so some cells "
            "are probably missing; more steps would find more.",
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
    """Advance the streams in timed stretches to their last common step, saving checkpoints.

    If ``stop`` is set, this saves a final checkpoint and returns early. ``seconds_to_save`` is a
    first estimate of the time that a checkpoint takes.
    """
    spec, n_streams = batches.spec, batches.n_streams
    end = batches.n_transitions // n_streams
    last_tenth = end - end // 10 if batches.explores else end
    # The first stretch has a guessed number of steps: few for a flow, whose steps may each take a
    # millisecond. Later stretches are scaled by the measured time, growing at most 16-fold.
    fewest = math.ceil(batches.smallest_stretch / n_streams)
    stride = max(fewest, (1 if batches.is_slow else 2**10 if spec.tau else 2**21) // n_streams)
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
                stride = max(fewest, int(stride * min(aim / (time.monotonic() - before), 16)))
            if state.done == last_tenth < end:
                earlier = [left_cells(part) for part in state.parts]
                state.early_cells = len(np.unique(np.concatenate([counter.cells(), *earlier])))
            if checkpoint and state.done < end and not stop.is_set():
                wait = checkpoint.every or max(
                    _SHORTEST_WAIT, _WAIT_PER_SAVE_TIME * seconds_to_save
                )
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
    """Save a checkpoint, with ``seconds`` added to the run's time, and return whether that worked.

    A failure to write is only logged, so that it does not end the run.
    """
    parts = [*state.parts, counter.network()]
    try:
        checkpoint.save(batches, replace(state, parts=parts, seconds=state.seconds + seconds))
    except OSError as error:
        log.warning("Could not write the checkpoint %s: %s.", checkpoint.path, error.strerror)
        return False
    return True
