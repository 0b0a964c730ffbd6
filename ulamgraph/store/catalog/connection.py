"""Opens short-lived connections to the catalog, a DuckDB file that several processes share.

DuckDB allows one writer or many readers. So nothing here stays open between transactions,
and a process that finds the file locked waits and tries again.
"""

import os
import random
import re
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import cast

import duckdb
import sqlalchemy as sa

from ulamgraph.errors import CatalogBusyError, InputError, UlamgraphError
from ulamgraph.phrasing import either, repair_command
from ulamgraph.progress import log

#: The file format is pinned, so that older versions of DuckDB can open what a newer one writes.
STORAGE_VERSION = "v1.0.0"
_TIMEOUT_VARIABLE = "ULAMGRAPH_LOCK_TIMEOUT"
# One process cannot hold a file both read-only and read-write, so its threads take turns.
_THREAD_LOCK = threading.RLock()
_NO_LOCKS = re.compile(
    "Could not set lock.*(No locks available|not implemented|not supported)", re.IGNORECASE
)


class CorruptCatalogError(UlamgraphError):
    """DuckDB cannot read the catalog, or a table is missing. ``fault`` says what is wrong."""

    def __init__(self, path: Path, fault: str) -> None:
        self.fault = fault
        super().__init__(
            f"The catalog {path} is damaged ({fault}); {repair_command()} rebuilds it "
            "from the graph files."
        )


class NewerStoreError(InputError):
    """A catalog or a graph file has a format that only a newer ulamgraph can read."""

    def __init__(self, path: Path, detail: str) -> None:
        super().__init__(
            f"{path} was written by a newer ulamgraph ({detail}), and is left untouched; "
            "upgrade ulamgraph to open it."
        )


class FullDiskError(UlamgraphError):
    """The catalog cannot be written, because the disk or the quota is full."""


class NoLocksError(InputError):
    """The store's file system does not support file locks."""

    def __init__(self, folder: Path) -> None:
        super().__init__(
            f"The file system of {folder} has no file locks, which a store needs; choose a "
            f"{either('path', '--store')} on a local disk, or have it mounted with locks "
            "(on Lustre, -o flock)."
        )


def lock_timeout() -> float:
    """Return the seconds to wait for a locked catalog: ``$ULAMGRAPH_LOCK_TIMEOUT``, or 20."""
    text = os.environ.get(_TIMEOUT_VARIABLE, "20")
    if not re.fullmatch(r"\d+\.?\d*", text):
        raise InputError(f"{_TIMEOUT_VARIABLE} must be a number of seconds, not {text!r}.")
    return float(text)


@lru_cache(maxsize=16)
def _engine(path: Path, write: bool) -> sa.Engine:
    """Return the cached SQLAlchemy engine for a DuckDB file. It keeps no connection open."""
    config = {
        "storage_compatibility_version": STORAGE_VERSION,
        "autoinstall_known_extensions": False,
    }
    return sa.create_engine(
        sa.URL.create("duckdb", database=str(path)),
        connect_args={"read_only": not write, "config": config},
        poolclass=sa.NullPool,
    )


@contextmanager
def connect(path: Path, write: bool, timeout: float | None = None) -> Iterator[sa.Connection]:
    """Yield a connection to the DuckDB file at ``path``, read-only unless ``write``.

    If the file is locked, wait for up to ``timeout`` seconds, or ``lock_timeout()`` by default. The
    caller commits. DuckDB's exceptions are raised as ``UlamgraphError``.
    """
    with _THREAD_LOCK:
        try:
            with _open(path, write, lock_timeout() if timeout is None else timeout) as connection:
                if write and "?" in str(path.resolve()):
                    _bypass_write_ahead_log(connection)
                yield connection
        except (sa.exc.DBAPIError, duckdb.Error) as error:
            raise _translate_error(path, error) from error


def raw_connection(connection: sa.Connection) -> duckdb.DuckDBPyConnection:
    """Return the DuckDB connection under SQLAlchemy's, which can transfer whole NumPy arrays."""
    return cast(duckdb.DuckDBPyConnection, connection.connection.driver_connection)


def _bypass_write_ahead_log(connection: sa.Connection) -> None:
    """Make DuckDB write each commit straight into the database file, which is still atomic.

    A path that contains ``?`` needs this. DuckDB takes the ``?`` for the start of a URL's query and
    inserts ``.wal`` before it, so the write-ahead log would go to a folder that does not exist. A
    symbolic link is no way round, because DuckDB resolves links.
    """
    raw = raw_connection(connection)
    raw.execute("SET checkpoint_threshold = '0B'")
    with suppress(duckdb.CatalogException):  # An older DuckDB has no such setting.
        raw.execute("SET auto_checkpoint_skip_wal_threshold = 0")


def _open(path: Path, write: bool, timeout: float) -> sa.Connection:
    """Connect to the file, and retry with exponential backoff while another program has locked it.

    Raises CatalogBusyError after ``timeout`` seconds.
    """
    began, pause, announced = time.monotonic(), 0.01, False
    while True:
        try:
            return _engine(path.absolute(), write).connect()
        except (sa.exc.DBAPIError, duckdb.Error) as error:
            if (holder := _lock_holder(_error_text(error))) is None:
                raise
            waited = time.monotonic() - began
            if waited >= timeout:
                raise CatalogBusyError(
                    f"The catalog {path} is held open by {holder}; close it there, and try again."
                ) from error
            if waited > 3 and not announced:
                log.info("Waiting for the catalog, which %s has open.", holder)
                announced = True
        time.sleep(pause * random.uniform(0.5, 1.5))
        pause = min(2 * pause, 0.25)


def _error_text(error: Exception) -> str:
    """Return the message of a DuckDB error on one line, without SQLAlchemy's wrapping."""
    return " ".join(str(getattr(error, "orig", error)).split())


def _lock_holder(message: str) -> str | None:
    """Return which program has locked the catalog, according to DuckDB's error ``message``.

    Returns None if the error is about something else.
    """
    if _NO_LOCKS.search(message):
        return None
    if match := re.search(r"(?:held in|open in) (.+?\(PID \d+\))", message):
        return match[1]
    if "different configuration" in message or "Unique file handle conflict" in message:
        return "another DuckDB connection in this very process"
    return "another program" if "Could not set lock" in message else None


def _translate_error(path: Path, error: Exception) -> UlamgraphError:
    """Return the ulamgraph error, with advice for the user, that corresponds to a DuckDB error."""
    message = _error_text(error)
    if _NO_LOCKS.search(message):
        return NoLocksError(path.parent)
    if re.search("newer version|can only read version", message) and "hecksum" not in message:
        return NewerStoreError(path, "its DuckDB storage format is unknown here")
    if re.search("Permission denied|Read-only file system", message):
        return InputError(
            f"Cannot write to {path}: it is read-only; choose another {either('store', '--store')}."
        )
    if re.search(
        "No space left|quota|File too large|Could not (write|fsync)|Cannot open file", message
    ):
        return FullDiskError(f"Cannot write to {path} ({message}); make room, and try again.")
    if re.search(
        "(?i)not a valid DuckDB|corrupt|checksum|serializ|Could not read|replaying WAL|does "
        "not exist",
        message,
    ):
        return CorruptCatalogError(path, message[:200])
    return UlamgraphError(f"The catalog {path} failed: {message}")
