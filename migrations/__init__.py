"""Alembic revisions of the catalog. ``ulamgraph.store.catalog.schema`` runs them."""

#: Oldest first. A store at a revision that is not listed comes from a newer ulamgraph.
REVISIONS = ("0001", "0002", "0003", "0004", "0005", "0006", "0007", "0008", "0009", "0010")
