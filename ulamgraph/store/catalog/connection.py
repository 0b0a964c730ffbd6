"""Short connections to a DuckDB file that other processes want too.

DuckDB allows one writer or many readers. So nothing here stays open between transactions,
and whoever finds the file locked waits and tries again.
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

import duckdb
import sqlalchemy as sa

from ulamgraph.errors import CatalogBusyError, InputError, UlamgraphError
from ulamgraph.phrasing import either, repair_command
from ulamgraph.progress import log

#: Pinned, so that a newer DuckDB does not write files that older ones cannot open.
STORAGE_VERSION = "v1.0.0"
_TIMEOUT_VARIABLE = "ULAMGRAPH_LOCK_TIMEOUT"
# One process cannot hold a file both read-only and read-write, so its threads take turns.
_TURN = threading.RLock()
_NO_LOCKS = re.compile(
    "Could not set lock.*(No locks available|not implemented|not supported)", re.IGNORECASE
)


class CorruptCatalogError(UlamgraphError):
    def __init__(self, path: Path, fault: str) -> None:
        self.fault = fault
        super().__init__(
            f"The catalog {path} is damaged ({fault}); {repair_command()} rebuilds it "
            "from the graph files."
        )


class NewerStoreError(InputError):
    def __init__(self, path: Path, detail: str) -> None:
        super().__init__(
            f"{path} was written by a newer ulamgraph ({detail}), and is left untouched; "
            "upgrade ulamgraph to open it."
        )


class FullDiskError(UlamgraphError):
    """The catalog has no room to grow."""


class NoLocksError(InputError):
    def __init__(self, folder: Path) -> None:
        super().__init__(
            f"The file system of {folder} has no file locks, which a store needs; choose a "
            f"{either('path', '--store')} on a local disk, or have it mounted with locks "
            "(on Lustre, -o flock)."
        )


def patience() -> float:
    """Seconds to wait for a locked catalog."""
    text = os.environ.get(_TIMEOUT_VARIABLE, "20")
    if not re.fullmatch(r"\d+\.?\d*", text):
        raise InputError(f"{_TIMEOUT_VARIABLE} must be a number of seconds, not {text!r}.")
    return float(text)


@lru_cache(maxsize=16)
def _engine(path: Path, write: bool) -> sa.Engine:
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
def connect(path: Path, write: bool, wait: float | None = None) -> Iterator[sa.Connection]:
    """An open connection. The caller commits; DuckDB's failures come out as our own errors."""
    with _TURN:
        try:
            with _open(path, write, patience() if wait is None else wait) as connection:
                if write and "?" in str(path.resolve()):
                    _bypass_log(connection)
                yield connection
        except (sa.exc.DBAPIError, duckdb.Error) as error:
            raise _translated(path, error) from error


def _bypass_log(connection: sa.Connection) -> None:
    """Make each commit go straight into the file, which happens whole or not at all.

    DuckDB takes a ``?`` for the start of a URL's query, and would put the ``.wal`` of its log's
    name there, in a folder that does not exist. It resolves links, so no other name helps.
    """
    raw = connection.connection.driver_connection
    assert raw is not None
    raw.execute("SET checkpoint_threshold = '0B'")
    with suppress(duckdb.CatalogException):  # An older DuckDB has no such setting.
        raw.execute("SET auto_checkpoint_skip_wal_threshold = 0")


def _open(path: Path, write: bool, wait: float) -> sa.Connection:
    began, pause, announced = time.monotonic(), 0.01, False
    while True:
        try:
            return _engine(path.absolute(), write).connect()
        except (sa.exc.DBAPIError, duckdb.Error) as error:
            if (holder := _holder(_text(error))) is None:
                raise
            waited = time.monotonic() - began
            if waited >= wait:
                raise CatalogBusyError(
                    f"The catalog {path} is held open by {holder}; close it there, and try again."
                ) from error
            if waited > 3 and not announced:
                log.info("Waiting for the catalog, which %s has open.", holder)
                announced = True
        time.sleep(pause * random.uniform(0.5, 1.5))
        pause = min(2 * pause, 0.25)


def _text(error: Exception) -> str:
    return " ".join(str(getattr(error, "orig", error)).split())


def _holder(message: str) -> str | None:
    """Who has the file, if that is what ``message`` is about."""
    if _NO_LOCKS.search(message):
        return None
    if named := re.search(r"(?:held in|open in) (.+?\(PID \d+\))", message):
        return named[1]
    if "different configuration" in message or "Unique file handle conflict" in message:
        return "another DuckDB connection in this very process"
    return "another program" if "Could not set lock" in message else None


def _translated(path: Path, error: Exception) -> UlamgraphError:
    message = _text(error)
    if _NO_LOCKS.search(message):
        return NoLocksError(path.parent)
    if re.search("newer version|can only read version", message) and not message.count("hecksum"):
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
