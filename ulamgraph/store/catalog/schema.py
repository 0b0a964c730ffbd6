"""Creates and upgrades the catalog, so that a crash leaves it at one revision or the next."""

import time
from importlib import resources
from pathlib import Path

import sqlalchemy as sa

from ulamgraph import files
from ulamgraph.migrations import REVISIONS
from ulamgraph.progress import log
from ulamgraph.store.catalog.connection import (
    STORAGE_VERSION,
    CorruptCatalogError,
    NewerStoreError,
    connect,
    raw_connection,
)
from ulamgraph.store.catalog.rows import insert


def is_current(connection: sa.Connection, path: Path) -> bool:
    """Return whether the catalog has the latest schema revision, and so needs no upgrade.

    Raises if it has no revision, or one from a newer ulamgraph.
    """
    revision = _revision(connection)
    if revision is None:
        raise CorruptCatalogError(path, "it has no revision")
    if revision not in REVISIONS:
        raise NewerStoreError(path, f"catalog revision {revision}, and this knows {REVISIONS[-1]}")
    return revision == REVISIONS[-1]


def _revision(connection: sa.Connection) -> str | None:
    """Return the Alembic revision that the catalog's schema is at, such as ``"0008"``."""
    return connection.exec_driver_sql("SELECT version_num FROM alembic_version").scalar()


def create(path: Path, revision: str = "head") -> None:
    """Create an empty catalog at ``path`` atomically, with the schema of ``revision``."""
    files.remove_partials(path)
    with files.replacing(path) as temporary, connect(temporary, write=True) as connection:
        _run_revisions(connection, revision)
        connection.exec_driver_sql("CHECKPOINT")


def upgrade(path: Path, backups: Path | None) -> None:
    """Migrate the catalog to the latest revision, after a copy to ``backups`` if given."""
    with connect(path, write=True) as connection:
        if is_current(connection, path):
            return
        if backups:
            backups.mkdir(exist_ok=True)
            stamp = time.strftime("%Y%m%d-%H%M%S")
            backup = backups / f"catalog-{_revision(connection)}-{stamp}.duckdb"
            _back_up(connection, backup)
            log.info("Upgrading the catalog; a copy of the old one is %s.", backup)
        _run_revisions(connection, "head")


def _back_up(connection: sa.Connection, backup: Path) -> None:
    """Copy the open catalog to the file ``backup``.

    DuckDB makes the copy, because opening and closing the file ourselves would drop its POSIX lock.
    """
    name = connection.exec_driver_sql("SELECT current_database()").scalar_one().replace('"', '""')
    connection.commit()
    raw = raw_connection(connection)
    with files.replacing(backup) as temporary:
        quoted = str(temporary.absolute()).replace("'", "''")
        raw.execute(f"ATTACH '{quoted}' AS backup (STORAGE_VERSION '{STORAGE_VERSION}')")
        raw.execute(f'COPY FROM DATABASE "{name}" TO backup')
        raw.execute("CHECKPOINT backup")
        raw.execute("DETACH backup")


def _run_revisions(connection: sa.Connection, revision: str) -> None:
    """Run Alembic's migrations up to ``revision``, all in one transaction.

    We keep the table of the version ourselves. Alembic would give it a primary key, whose index
    DuckDB 1.0 cannot read, and would look for it by a query that makes DuckDB import pandas.
    """
    from alembic.ddl.impl import DefaultImpl
    from alembic.migration import MigrationContext
    from alembic.operations import Operations
    from alembic.script import ScriptDirectory

    # Alembic has no DuckDB dialect. Defining this subclass registers one.
    type("DuckDBImpl", (DefaultImpl,), {"__dialect__": "duckdb"})
    scripts = ScriptDirectory(str(resources.files("ulamgraph.migrations")))
    connection.commit()  # Ends the transaction that reading the revision began.
    with connection.begin(), Operations.context(MigrationContext.configure(connection)):
        has_version_table = connection.exec_driver_sql(
            "FROM duckdb_tables() WHERE table_name = 'alembic_version'"
        ).first()
        current = _revision(connection) if has_version_table else None
        for script in reversed(list(scripts.iterate_revisions(revision, current))):
            script.module.upgrade()
            current = script.revision
        connection.exec_driver_sql(
            "CREATE OR REPLACE TABLE alembic_version (version_num VARCHAR NOT NULL)"
        )
        insert(connection, "alembic_version", [{"version_num": current}])
