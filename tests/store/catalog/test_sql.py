"""Users' SQL reads, writes nothing, and can be stopped."""

import os
import signal
import threading
from pathlib import Path

import pytest
from support import snapshot

import ulamgraph as ug

OVERWRITE = "COPY (SELECT 1) TO '{catalog}' (FORMAT csv, USE_TMP_FILE false)"
LOG = "enable_logging(storage = 'file', storage_path = '{catalog}.tmp')"
WRITERS = [
    OVERWRITE,
    f"EXPLAIN ANALYZE {OVERWRITE}",
    f"; /* é */ explain (analyze, format json) {OVERWRITE}",
    f"EXPLAIN\u00a0ANALYSE VERBOSE {OVERWRITE}",
    "EXPLAIN ANALYZE COPY (PIVOT runs ON M) TO '{catalog}.wal' (USE_TMP_FILE false)",
    "EXPLAIN ANALYZE EXPORT DATABASE '{catalog}.tmp'",
    "EXPLAIN ANALYZE SET threads = 1",
    "EXPLAIN ANALYZE CREATE TEMP TABLE t AS SELECT 1",
    "CREATE TEMP TABLE t AS PIVOT runs ON M",
    "CREATE TEMP TABLE t (a INT); SELECT 1",
    "PRAGMA enable_profiling",
    "CHECKPOINT",
    f"CALL {LOG}",
    f"FROM {LOG}",
    f"PIVOT (SELECT 'é' AS a FROM runs, system.main.{LOG}) ON a",
    "FROM \"Enable_Profiling\" /* */\u3000(save_location = '{catalog}', format = 'json')",
    "FROM force_checkpoint()",
    "FROM query('FROM checkpoint()')",
    "FROM query('FROM check' || 'point()')",
    "FROM query('FROM check'\n'point()')",
    "FROM query_table('checkpoint()')",
    "FROM json_execute_serialized_sql(json_serialize_sql('FROM checkpoint()'))",
    "",
    "EXPLAIN",
]


@pytest.fixture
def filled(store):
    for M in 3, 5:
        store.ingest(ug.CatMap(), M=M)
    return store


def test_no_wrapping_makes_sql_write_or_changes_a_setting(filled):
    def state():
        return snapshot("."), sorted(Path().rglob("*")), filled.sql("FROM duckdb_settings()")

    before, refusals = state(), []
    for text in WRITERS:
        with pytest.raises(ug.InputError) as refusal:
            filled.sql(text.format(catalog=(filled.path / "catalog.duckdb").absolute()))
        refusals.append(refusal)  # A notebook keeps tracebacks, and all that they refer to.
    assert state() == before
    with filled._catalog.reading() as connection:
        setting = "SELECT current_setting('enable_external_access')"
        assert connection.exec_driver_sql(setting).scalar()
    assert filled.sql("SELECT current_setting('temp_directory') AS spill") == [{"spill": ""}]
    assert filled.ingest(ug.CatMap(), M=7).n_nodes == 147


def test_every_kind_of_query_is_accepted(filled):
    pivot = "PIVOT (SELECT L, M, n_nodes FROM runs) ON M USING sum(n_nodes)"
    for text in pivot, f"-- a; b\n{pivot};", f"FROM ({pivot}) WHERE L = $L":
        assert filled.sql(text, {"L": 3} if "$" in text else {}) == [{"L": 3, "3": 27, "5": 75}]
    assert filled.sql("FROM query('SELECT ''checkpoint();'' AS query')") == [
        {"query": "checkpoint();"}
    ]
    for text in (
        "SHOW TABLES",
        "DESCRIBE runs",
        "SUMMARIZE runs",
        "EXPLAIN FROM runs",
        "EXPLAIN (SELECT 1) UNION SELECT 2",
        "EXPLAIN (ANALYZE, FORMAT json) FROM runs",
        f"EXPLAIN ANALYZE {pivot}",
        "UNPIVOT (SELECT L, M FROM runs) ON L, M",
        "PRAGMA table_info('runs')",
        "SELECT $a$it's; $b$a$, 'é' FROM range(2), unnest([1]), histogram(runs, M)",
    ):
        assert filled.sql(text), text


@pytest.mark.parametrize(
    "text",
    [
        "SELECT sum(hash(range)) FROM range(1e13::BIGINT)",
        "FROM range(1e13::BIGINT) WHERE hash(range) % 99 = 0",
    ],
)
def test_ctrl_c_stops_a_long_query(filled, cli, text):
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    timer = threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    try:
        assert cli.attempt("sql", text).status == 130
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, previous)
    assert filled.ingest(ug.CatMap(), M=7).n_nodes == 147
