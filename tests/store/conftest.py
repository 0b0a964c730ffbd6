import duckdb
import pytest

from ulamgraph.store.catalog import schema

_COLUMNS = """
    SELECT table_name, string_agg('"' || column_name || '"')
    FROM duckdb_columns() SEMI JOIN duckdb_tables() USING (table_oid)
    WHERE table_name != 'alembic_version' GROUP BY table_name
"""


@pytest.fixture
def make_old():
    """Gives a store a catalog of an earlier revision, with all that its tables had room for."""

    def downgrade(store, revision="0001"):
        catalog, old = store.path / "catalog.duckdb", store.path / "old.duckdb"
        schema.create(old, revision)
        with duckdb.connect(old) as connection:
            tables = connection.sql(_COLUMNS).fetchall()
            connection.execute(f"ATTACH '{catalog}' AS new")
            for table, columns in tables:
                connection.execute(f"INSERT INTO {table} BY NAME SELECT {columns} FROM new.{table}")
        old.replace(catalog)

    return downgrade
