"""Read-only SQL on the catalog, and the named queries that ship with ulamgraph."""

import re
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from importlib import resources
from typing import TYPE_CHECKING

import duckdb

from ulamgraph.errors import InputError, NoRoomError
from ulamgraph.phrasing import either
from ulamgraph.store.catalog import statement
from ulamgraph.store.catalog.connection import raw_connection
from ulamgraph.store.catalog.transactions import Catalog
from ulamgraph.store.folder import RUN_ID

if TYPE_CHECKING:
    from ulamgraph.network import Network

#: The names of the columns, and the rows.
Table = tuple[list[str], list[tuple[object, ...]]]


@dataclass(frozen=True)
class Query:
    """The name and text of one of the ``.sql`` files that ship with ulamgraph."""

    name: str
    text: str

    @property
    def description(self) -> str:
        """The comment on the first line of the file."""
        return self.text.partition("\n")[0].removeprefix("--").strip()

    @property
    def defaults(self) -> dict[str, object]:
        """The default value of each parameter, from comments of the form ``-- $name = 7: …``."""
        declared = re.findall(r"^-- \$(\w+) = ([^:\n]*)", self.text, re.MULTILINE)
        return {name: parameter_value(text.strip()) for name, text in declared}


def parameter_value(text: str) -> str | float | None:
    """Parse the text of a query's parameter as None (for ``NULL``), a number or a string.

    Text in single quotes stays a string, and so does a run id, even if it looks like a number.
    """
    if re.fullmatch(r"'.*'", text):
        return text[1:-1]
    if RUN_ID.fullmatch(text) or not re.fullmatch(
        r"-?(0|[1-9]\d*)?(\.\d+)?(?<=\d)(e[+-]?\d\d?)?", text
    ):
        return None if text == "NULL" else text
    return int(text) if text.lstrip("-").isdecimal() else float(text)


def named_queries() -> dict[str, Query]:
    """Return the queries that ship with ulamgraph, by name and in alphabetical order."""
    files = [f for f in resources.files("ulamgraph.queries").iterdir() if f.name.endswith(".sql")]
    queries = [Query(file.name.removesuffix(".sql"), file.read_text("utf-8")) for file in files]
    return {query.name: query for query in sorted(queries, key=lambda query: query.name)}


def named(name: str) -> Query:
    """Return the shipped query called ``name``. Hyphens and a ``.sql`` suffix are accepted."""
    queries = named_queries()
    if (key := name.removesuffix(".sql").replace("-", "_")) not in queries:
        raise InputError(f"There is no query {name!r}; choose {', '.join(queries)}.")
    return queries[key]


def execute(
    catalog: Catalog, text: str, params: Mapping[str, object], network: "Network | None" = None
) -> Table:
    """Run a user's read-only query on the catalog, and return its column names and rows.

    Each ``$name`` in ``text`` takes its value from ``params``. A stored run's ``network`` adds the
    tables ``nodes`` and ``edges``.
    """
    with catalog.reading() as connection:
        raw = raw_connection(connection)
        if network:
            from ulamgraph.store.catalog.graph_tables import add_graph_tables

            add_graph_tables(raw, network)
        # These settings last only as long as this connection, since no other one is open.
        raw.execute("SET temp_directory = ''")  # A large sort would spill beside the catalog.
        raw.execute("SET enable_external_access = false")
        try:
            return _run_interruptibly(raw, partial(_run_query, raw, text, params))
        except duckdb.OutOfMemoryException as error:
            raise NoRoomError(
                "The query does not fit in memory, and SQL here writes nothing to disk; "
                "select fewer rows."
            ) from error
        except (duckdb.IOException, duckdb.FatalException, duckdb.SerializationException):
            raise  # The fault is in the catalog and not in the query, and ``connect`` reports it.
        except duckdb.Error as error:
            if not network and re.search(
                "Table with name (nodes|edges) does not", str(error), re.I
            ):
                selects = either("run=", "--run RUN")
                raise InputError(
                    f"The tables nodes and edges need a run; give {selects}."
                ) from error
            reason = " ".join(str(error).split("\n\nLINE")[0].split()).rstrip(".")
            listing = either("Store.sql('SHOW TABLES')", "`ulamgraph sql 'SHOW TABLES'`")
            raise InputError(f"The SQL failed: {reason}. {listing} lists the tables.") from error


def _run_query(
    connection: duckdb.DuckDBPyConnection, text: str, params: Mapping[str, object]
) -> Table:
    """Check that the SQL ``text`` only reads, run it, and return its column names and rows."""
    statement.require_read_only(connection, text)
    # DuckDB expands a PIVOT to several statements. The first ones find its column names.
    steps = connection.extract_statements(text)
    while steps[-1].type.name == "SET":
        steps.pop()
    *before, last = steps
    names = last.named_parameters or statement.parameter_names(text)
    values = _parameter_values(names, Query("", text).defaults, params)
    for step in before:
        connection.execute(step)
    cursor = connection.execute(last, values)
    return _unique_names([column[0] for column in cursor.description]), cursor.fetchall()


def _run_interruptibly(connection: duckdb.DuckDBPyConnection, work: Callable[[], Table]) -> Table:
    """Return ``work()``, a query on ``connection``, and cancel the query if the user presses
    Ctrl-C.

    Python handles signals only in its main thread, so the query runs in a second thread.
    """
    with ThreadPoolExecutor(1) as pool:
        # The context variables say whether to word errors for Python or the command line.
        query = pool.submit(copy_context().run, work)
        try:
            while not query.done():
                wait([query], 0.1)
        finally:
            while not query.done():
                connection.interrupt()
                wait([query], 0.01)
        return query.result()


def _parameter_values(
    names: set[str], defaults: Mapping[str, object], params: Mapping[str, object]
) -> dict[str, object]:
    """Return a value for each of a query's parameter ``names``, from ``params`` or ``defaults``.

    Case is ignored. Raises InputError for a parameter that is unknown or has no value.
    """
    known = {name.lower() for name in names}
    if unknown := [name for name in params if name.lower() not in known]:
        takes = ", ".join(sorted(names)) or "none"
        raise InputError(f"The query has no parameter {unknown[0]!r}; it takes {takes}.")
    values = {name.lower(): value for name, value in (*defaults.items(), *params.items())}
    if unset := sorted(name for name in names if name.lower() not in values):
        advice = either(f"params={{{unset[0]!r}: VALUE}}", f"--param {unset[0]}=VALUE")
        raise InputError(f"The query needs a value for ${unset[0]}; give {advice}.")
    return {name: values[name.lower()] for name in names}


def _unique_names(columns: list[str]) -> list[str]:
    """Return the column names, with ``_1``, ``_2`` and so on added to any that repeats.

    A join can give two columns one name, and a dict or a JSON object would keep only one of them.
    """
    names: list[str] = []
    for column in columns:
        name, copies = column, 0
        while name in names:
            copies += 1
            name = f"{column}_{copies}"
        names.append(name)
    return names
