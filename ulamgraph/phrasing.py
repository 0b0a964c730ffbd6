"""How messages spell an option, for Python or the command line, and a value with its error."""

import math
from contextvars import ContextVar

#: The command line sets this while a command runs.
on_command_line: ContextVar[bool] = ContextVar("on_command_line", default=False)


def either(in_python: str, as_typed: str) -> str:
    """For what the two spell differently, such as ``overwrite=True`` and ``--force``."""
    return as_typed if on_command_line.get() else in_python


def option(name: str) -> str:
    """``min_M`` in Python, and ``--min-M`` on the command line."""
    return either(name, "--" + name.replace("_", "-"))


def repair_command() -> str:
    """What mends a store."""
    return either("Store.doctor(repair=True)", "`ulamgraph doctor --repair`")


def ingest_command() -> str:
    """What adds a run to a store."""
    return either("Store.ingest", "`ulamgraph ingest`")


def with_error(value: float, error: float | None, decimals: int | None = None) -> str:
    """Format a value with its standard error.

    Given ``decimals``, it is for running text, as in ``0.975 ± 0.001``. Otherwise it is compact,
    for a table, and rounded at the error's second digit. An error that is mere rounding is left
    out.
    """
    if decimals is not None:
        return f"{value:.{decimals}f}" + ("" if error is None else f" ± {error:.{decimals}f}")
    if not error or not 1e-6 * abs(value) < error < math.inf:
        return f"{value:.4g}"
    places = max(1 - math.floor(math.log10(error)), 0)
    if len(text := f"{value:.{places}f}±{error:.{places}f}") <= 16:
        return text
    digits = math.floor(math.log10(max(abs(value) / error, 1))) + 2
    return f"{value:.{digits}g}±{error:.2g}"
