"""Parquet files, through DuckDB, a range of rows at a time."""

import glob
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import duckdb

from ulamgraph.data.table import Block, Table
from ulamgraph.errors import InputError

_ROWS = 1 << 20


class ParquetTable(Table):
    def __init__(self, path: Path) -> None:
        self.label, self._pattern = str(path), glob.escape(str(path.absolute()))
        self._connection = duckdb.connect(
            config={"memory_limit": "500MB", "autoinstall_known_extensions": False}
        )
        self._run("SET enable_progress_bar = false", [])
        described = self._run(
            "DESCRIBE FROM read_parquet(?, hive_partitioning = false)", [self._pattern]
        ).fetchall()
        self.names = [row[0] for row in described]
        self._types = [row[1] for row in described]

    def _run(self, query: str, values: list[Any]) -> Any:
        try:
            return self._connection.execute(query, values)
        except duckdb.Error as error:
            raise self._unreadable(error) from error

    def _unreadable(self, error: Exception) -> InputError:
        return InputError(
            f"Cannot read {self.label} as Parquet ({str(error).splitlines()[0]}); get a whole copy."
        )

    def default_columns(self, taken: Sequence[int], pairs: bool) -> list[int]:
        index = [i for i, name in enumerate(self.names) if name.startswith("__index_level_")]
        return super().default_columns([*taken, *index], pairs)

    def _expression(self, column: int) -> str:
        kind, name = self._types[column], f"#{column + 1}"
        if kind.startswith("TIMESTAMP") or kind == "DATE":
            return f"make_timestamp(epoch_us({name}))"
        return f"CAST({name} AS VARCHAR)" if kind.startswith(("TIME", "UUID", "ENUM")) else name

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        selected = ", ".join(
            f"{self._expression(column)} AS c{i}" for i, column in enumerate(columns)
        )
        source = "read_parquet(?, file_row_number = true, hive_partitioning = false)"
        n = self._run(f"SELECT count(*) FROM {source}", [self._pattern]).fetchone()[0]
        query = (
            f"SELECT {selected} FROM {source} WHERE file_row_number >= ? AND file_row_number < ?"
        )
        for first in range(0, n, _ROWS):
            try:
                block = self._run(query, [self._pattern, first, first + _ROWS]).fetchnumpy()
            except duckdb.Error as error:
                raise self._unreadable(error) from error
            yield range(first, min(n, first + _ROWS)), list(block.values())
