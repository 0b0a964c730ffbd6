"""Read-only SQL on the catalog, and the named queries that ship with ulamgraph."""

import re
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor, wait
from contextvars import copy_context
from dataclasses import dataclass
from functools import partial
from importlib import resources

import duckdb

from ulamgraph.errors import InputError, NoRoomError
from ulamgraph.phrasing import either
from ulamgraph.store.catalog import statement
from ulamgraph.store.catalog.transactions import Catalog, raw_connection
from ulamgraph.store.folder import RUN_ID

#: The names of the columns, and the rows.
Table = tuple[list[str], list[tuple[object, ...]]]


@dataclass(frozen=True)
class Query:
    """A ``.sql`` file. Its first comment describes it, and ``-- $name = 7: …`` gives a default."""

    name: str
    text: str

    @property
    def description(self) -> str:
        return self.text.partition("\n")[0].removeprefix("--").strip()

    @property
    def defaults(self) -> dict[str, object]:
        declared = re.findall(r"^-- \$(\w+) = ([^:\n]*)", self.text, re.MULTILINE)
        return {name: parameter_value(text.strip()) for name, text in declared}


def parameter_value(text: str) -> str | float | None:
    """NULL, a number if it is spelt as one, and else text. Quotes keep digits as text."""
    if re.fullmatch(r"'.*'", text):
        return text[1:-1]
    if RUN_ID.fullmatch(text) or not re.fullmatch(
        r"-?(0|[1-9]\d*)?(\.\d+)?(?<=\d)(e[+-]?\d\d?)?", text
    ):
        return None if text == "NULL" else text
    return int(text) if text.lstrip("-").isdecimal() else float(text)


def named_queries() -> dict[str, Query]:
    found = [f for f in resources.files("ulamgraph.queries").iterdir() if f.name.endswith(".sql")]
    queries = [Query(file.name.removesuffix(".sql"), file.read_text("utf-8")) for file in found]
    return {query.name: query for query in sorted(queries, key=lambda query: query.name)}


def named(name: str) -> Query:
    queries = named_queries()
    if (key := name.removesuffix(".sql").replace("-", "_")) not in queries:
        raise InputError(f"There is no query {name!r}; choose {', '.join(queries)}.")
    return queries[key]


def execute(catalog: Catalog, text: str, params: Mapping[str, object]) -> Table:
    """The columns and rows of one query, with ``$name`` bound from ``params``."""
    with catalog.reading() as connection:
        raw = raw_connection(connection)
        # These end with the connection, which is the only one to its database.
        raw.execute("SET temp_directory = ''")  # A large sort would spill beside the catalog.
        raw.execute("SET enable_external_access = false")
        try:
            return _interruptibly(raw, partial(_rows, raw, text, params))
        except duckdb.OutOfMemoryException as error:
            raise NoRoomError(
                "The query does not fit in memory, and SQL here writes nothing to disk; "
                "select fewer rows."
            ) from error
        except duckdb.Error as error:
            if isinstance(
                error, duckdb.IOException | duckdb.FatalException | duckdb.SerializationException
            ):
                raise
            reason = " ".join(str(error).split("\n\nLINE")[0].split()).rstrip(".")
            listing = either("Store.sql('SHOW TABLES')", "`ulamgraph sql 'SHOW TABLES'`")
            raise InputError(f"The SQL failed: {reason}. {listing} lists the tables.") from error


def _rows(connection: duckdb.DuckDBPyConnection, text: str, params: Mapping[str, object]) -> Table:
    statement.require_read_only(connection, text)
    steps = connection.extract_statements(text)  # A PIVOT first finds the names of its columns.
    while steps[-1].type.name == "SET":
        steps.pop()
    *before, last = steps
    names = last.named_parameters or statement.parameter_names(text)
    values = _bound(names, Query("", text).defaults, params)
    for step in before:
        connection.execute(step)
    cursor = connection.execute(last, values)
    return _distinct([column[0] for column in cursor.description]), cursor.fetchall()


def _interruptibly(connection: duckdb.DuckDBPyConnection, work: Callable[[], Table]) -> Table:
    """Python hears Ctrl-C only in its main thread, so the query runs in another."""
    with ThreadPoolExecutor(1) as pool:
        query = pool.submit(copy_context().run, work)  # The context says how to word errors.
        try:
            while not query.done():
                wait([query], 0.1)
        finally:
            while not query.done():
                connection.interrupt()
                wait([query], 0.01)
        return query.result()


def _bound(
    names: set[str], defaults: Mapping[str, object], params: Mapping[str, object]
) -> dict[str, object]:
    known = {name.lower() for name in names}
    if unknown := [name for name in params if name.lower() not in known]:
        takes = ", ".join(sorted(names)) or "none"
        raise InputError(f"The query has no parameter {unknown[0]!r}; it takes {takes}.")
    values = {name.lower(): value for name, value in (*defaults.items(), *params.items())}
    if unset := sorted(name for name in names if name.lower() not in values):
        mend = either(f"params={{{unset[0]!r}: VALUE}}", f"--param {unset[0]}=VALUE")
        raise InputError(f"The query needs a value for ${unset[0]}; give {mend}.")
    return {name: values[name.lower()] for name in names}


def _distinct(columns: list[str]) -> list[str]:
    """A join can give two columns one name, and a JSON object would keep only one of them."""
    names: list[str] = []
    for column in columns:
        name, copies = column, 0
        while name in names:
            copies += 1
            name = f"{column}_{copies}"
        names.append(name)
    return names
