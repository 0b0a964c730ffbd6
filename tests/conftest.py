import gc
import json
import os
import shutil
import uuid
from dataclasses import dataclass

# Idle threads of BLAS and OpenMP spin, on the core that the other test process needs.
# They read these settings as they load, and child processes inherit them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_WAIT_POLICY", "passive")

import pytest
from hypothesis import settings
from numba.core.caching import IndexDataCacheFile

import ulamgraph as ug
from ulamgraph import caches, files
from ulamgraph import engine as engines
from ulamgraph.cli.main import run
from ulamgraph.store import connection, schema, sql

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

# Numba gives a kernel's next cache file the first free number, with no lock. Two processes that
# compile it for different types could take the same one, and leave the wrong code in the cache.
IndexDataCacheFile._data_name = lambda self, _: self._data_name_pattern.format(
    number=uuid.uuid4().int % 10**15
)


def pytest_collection_finish():
    gc.freeze()  # Otherwise each full collection goes through all the libraries again.


@pytest.fixture(scope="session", autouse=True)
def ready_made_catalog(tmp_path_factory):
    """The default store starts from a copy. Other stores, and child processes, run Alembic."""
    create, original = schema.create, tmp_path_factory.mktemp("catalog") / "catalog.duckdb"
    create(original)

    def copy_or_create(path, revision="head"):
        if (path.parent.name, revision) != ("ulamgraph-data", "head"):
            return create(path, revision)
        with files.replacing(path) as temporary:
            shutil.copyfile(original, temporary)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(schema, "create", copy_or_create)
        yield


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, tmp_path_factory, monkeypatch):
    monkeypatch.setattr(caches, "functions_folder", lambda: tmp_path_factory.getbasetemp() / "seen")
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ULAMGRAPH_STORE", raising=False)
    monkeypatch.setenv("ULAMGRAPH_DEBUG", "1")
    monkeypatch.setenv("COLUMNS", "80")


@pytest.fixture
def open_catalog(monkeypatch):
    """Keeps the default store's database loaded, for tests that are about something else.

    Opening and closing it is most of what a transaction costs. No other process can use it
    meanwhile. The fixture's value closes it, as does users' SQL, which must be read-only.
    """
    engine_for, execute, held = connection._engine, sql.execute, {}

    def shared_engine(path, write):
        if (path.parent.name, path.name) != ("ulamgraph-data", "catalog.duckdb"):
            return engine_for(path, write)
        if write and path not in held:
            held[path] = engine_for(path, True).connect()
        return engine_for(path, path in held)

    def close():
        while held:
            held.popitem()[1].close()

    def close_and_execute(*arguments):
        close()
        return execute(*arguments)

    monkeypatch.setattr(connection, "_engine", shared_engine)
    monkeypatch.setattr(sql, "execute", close_and_execute)
    yield close
    close()


@pytest.fixture
def store():
    return ug.Store()


@pytest.fixture
def gt():
    if engines.status()[0] is None:
        pytest.skip("needs graph-tool")
    import graph_tool

    return graph_tool


@pytest.fixture(params=["graph-tool", "scipy"])
def engine(request):
    if request.param == "graph-tool":
        request.getfixturevalue("gt")
    return request.param


@pytest.fixture(scope="session")
def sea():
    """The standard map at K=7, M=100, sampled well."""
    return ug.build(ug.StandardMap(K=7), M=100, steps=10**9)


@dataclass
class Outcome:
    status: int
    out: str
    err: str


class Cli:
    """Runs commands in this process. Arguments are split at spaces, but for those in ``exact``."""

    def __init__(self, capsys):
        self._capsys = capsys

    def attempt(self, words, *exact):
        self._capsys.readouterr()
        status = run([*words.split(), *map(str, exact)])
        return Outcome(status, *self._capsys.readouterr())

    def __call__(self, words, *exact):
        outcome = self.attempt(words, *exact)
        assert outcome.status == 0, outcome.err
        return outcome

    def rows(self, words, *exact):
        return json.loads(self(words, *exact, "--format", "json").out)


@pytest.fixture
def cli(capsys):
    return Cli(capsys)
