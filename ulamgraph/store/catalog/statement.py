"""Decides whether a user's SQL only reads.

A read-only DuckDB with no external access is not enough. It still lets COPY write to the
database's own files, and a SELECT can call table functions that log, profile or checkpoint.
"""

import re
from typing import NamedTuple

import duckdb

from ulamgraph.errors import InputError

#: The table functions that only return rows. Any that a later DuckDB adds is refused.
_READ_ONLY_FUNCTIONS = re.compile(
    r"(duckdb|pragma|pg|icu|test)_\w+|json_(each|tree)|histogram(_values)?|repeat(_row)?"
    r"|range|generate_series|unnest|summary|glob|query_table"
)
#: DuckDB's parser takes these for spaces, and its tokenizer does not.
_UNICODE_SPACES = re.compile("[\u00a0\u2000-\u200f\u202f\u205f\u2060\u3000\ufeff]")
#: A quoted name, a string, a word or ``$parameter``, or else any one character.
_FIRST_WORD = re.compile(r""""(?:[^"]|"")*"|'(?:[^']|'')*'|\$?\w+|.""", re.DOTALL)
_EXPLAIN_OPTIONS = ("analyze", "analyse", "verbose", "format")


class _Token(NamedTuple):
    """One word, string or symbol of an SQL statement."""

    word: str
    #: Where the token starts in the UTF-8 text, in bytes.
    offset: int

    @property
    def name(self) -> str:
        """The word as an SQL identifier: in lower case, and without its double quotes."""
        return self.word.strip('"').lower()


def require_read_only(connection: duckdb.DuckDBPyConnection, text: str) -> None:
    """Raise InputError unless ``text`` is one query that only reads, or the EXPLAIN of one."""
    tokens = _tokens(text)
    words = [token.word for token in tokens]
    count = sum(before == ";" != word for before, word in zip([";", *words], words, strict=False))
    if count != 1:
        connection.extract_statements(text)  # If there is a syntax error, report that instead.
        raise InputError(f"Give exactly one SQL statement, not {count}.")
    query = text.encode()[_offset_after_explain([t for t in tokens if t.word != ";"]) :].decode()
    # PIVOT expands to CREATEs of temporary types and a SELECT; some PRAGMAs to a SELECT.
    statements = connection.extract_statements(query)
    kinds = [statement.type.name for statement in statements]
    kind = next((kind for kind in reversed(kinds) if kind != "SET"), "SET")
    if kind != "SELECT" or not set(kinds) <= {"SELECT", "CREATE", "SET"}:
        raise InputError(f"The catalog is read-only here, so {kind} is refused; use SELECT.")
    for expanded in {text, *(statement.query for statement in statements)}:
        _require_read_only_functions(connection, _tokens(expanded))


def parameter_names(text: str) -> set[str]:
    """Return the name of each ``$name`` parameter in the SQL. DuckDB lists none for a PIVOT."""
    return {token.word[1:] for token in _tokens(text) if re.fullmatch(r"\$\w+", token.word)}


def _tokens(text: str) -> list[_Token]:
    """Split SQL into tokens with DuckDB's tokenizer, leaving out comments."""
    if "\0" in text:
        raise InputError("The SQL holds a NUL character; save it as UTF-8 text.")
    data = _UNICODE_SPACES.sub(lambda space: " " * len(space[0].encode()), text).encode()
    starts = duckdb.tokenize(data.decode())
    ends = [*(offset for offset, _ in starts[1:]), len(data)]
    tokens = []
    for (offset, kind), end in zip(starts, ends, strict=False):
        piece = data[offset:].decode() if data[offset] == ord("$") else data[offset:end].decode()
        if kind == duckdb.token_type.string_const and piece[0] != "'":
            tokens.append(_Token("<escaped string>", offset))
        elif kind != duckdb.token_type.comment and (word := _FIRST_WORD.match(piece)):
            tokens.append(_Token(word[0], offset))
    return tokens


def _offset_after_explain(tokens: list[_Token]) -> int:
    """Return the byte offset of the statement that follows EXPLAIN and its options, or else 0.

    That statement must be checked too, because EXPLAIN ANALYZE executes it.
    """
    names = [token.word.lower() for token in tokens]
    if names[0] != "explain":
        return 0
    at = 1
    if ")" in names and names[1] == "(" and names[2] in _EXPLAIN_OPTIONS:
        at = names.index(")") + 1
    while at < len(names) and names[at] in _EXPLAIN_OPTIONS:
        at += 1
    return tokens[at].offset if at < len(tokens) else 0


def _require_read_only_functions(
    connection: duckdb.DuckDBPyConnection, tokens: list[_Token]
) -> None:
    """Raise InputError if the tokens call a DuckDB table function that may have side effects.

    The SQL inside a call of ``query('...')`` is checked as a statement of its own.
    """
    calls = [at for at in range(len(tokens) - 1) if tokens[at + 1].word == "("]
    if not calls:
        return
    listing = "SELECT function_name FROM duckdb_functions() WHERE function_type = 'table'"
    table_functions = {name for (name,) in connection.execute(listing).fetchall()}
    for at in calls:
        name = tokens[at].name
        if name == "query":
            argument = [token.word for token in tokens[at + 2 : at + 4]]
            if len(argument) < 2 or argument[0][0] != "'" or argument[1] != ")":
                raise InputError("query() is refused unless its SQL is one plain 'string'.")
            require_read_only(connection, argument[0][1:-1].replace("''", "'"))
        elif name in table_functions and not _READ_ONLY_FUNCTIONS.fullmatch(name):
            raise InputError(f"SQL here only reads the catalog, so {name}() is refused.")
