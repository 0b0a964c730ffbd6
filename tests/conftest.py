import json
from dataclasses import dataclass

import pytest
from hypothesis import settings

import ulamgraph as ug
from ulamgraph import engine as engines
from ulamgraph.cli.main import run

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ULAMGRAPH_STORE", raising=False)
    monkeypatch.setenv("ULAMGRAPH_DEBUG", "1")
    monkeypatch.setenv("COLUMNS", "80")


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
