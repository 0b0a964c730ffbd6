import duckdb
import pytest

from ulamgraph.store import schema


@pytest.fixture
def make_old():
    """Puts a store's runs into a catalog of the first revision."""

    def downgrade(store):
        catalog, old = store.path / "catalog.duckdb", store.path / "old.duckdb"
        schema.create(old, "0001")
        with duckdb.connect(old) as connection:
            connection.execute(f"ATTACH '{catalog}' AS new; INSERT INTO runs FROM new.runs")
        old.replace(catalog)

    return downgrade
