"""How often the check of long steps warns: of honest data, and of data that is misread."""

import logging
from logging.handlers import BufferingHandler

import numpy as np

import ulamgraph as ug
from benchmarks.measure import report
from tests.signals import HONEST, MISREAD

SEEDS = 100


def warnings_of_long_steps(data):
    """Build a network of ``data``, and return the text of its warnings about long steps."""
    logger, messages = logging.getLogger("ulamgraph"), BufferingHandler(10**6)
    logger.handlers = [messages]
    ug.build(data, M=3)
    return " ".join(
        text for r in messages.buffer if "as the usual ones" in (text := r.getMessage())
    )


def run(folder):
    for name, make in HONEST.items():
        samples = (
            make(np.random.default_rng(seed), (500, 5000)[seed % 2]) for seed in range(SEEDS)
        )
        warned = sum(bool(warnings_of_long_steps(sample)) for sample in samples)
        report(f"Honest: {name}", f"{warned} of {SEEDS} get a warning")
    for name, (make, options, advice) in MISREAD.items():
        samples = (ug.Data(make(np.random.default_rng(seed)), **options) for seed in range(SEEDS))
        named = sum(advice in warnings_of_long_steps(sample) for sample in samples)
        report(f"Misread: {name}", f"{named} of {SEEDS} get the right advice")
