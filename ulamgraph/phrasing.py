"""How a message names an option: as a Python argument, or as a flag on the command line."""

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
