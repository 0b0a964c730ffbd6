"""A new file format needs only its reader and one line in a table of readers."""

import struct
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from support import counts_of

import ulamgraph as ug
from ulamgraph.data.matrix import entries, matrix_files
from ulamgraph.data.readers import registry
from ulamgraph.data.readers.formats import Format
from ulamgraph.data.table import Table

#: A toy format: four magic bytes, and then rows of two big-endian doubles.
TOY = Format(suffixes=(".toy",), magic=(b"TOY1",))
POINTS = [(0.1, 0.1), (0.9, 0.1), (0.9, 0.9), (0.1, 0.1), (0.9, 0.1)]
#: The steps of POINTS on a 2 × 2 grid, whose cells are numbered with x fastest.
STEPS = {(0, 1): 2, (1, 3): 1, (3, 0): 1}


def write_toy(name, rows):
    Path(name).write_bytes(b"TOY1" + b"".join(struct.pack(">2d", *row) for row in rows))
    return name


def read_toy(path):
    return np.fromfile(path, ">f8", offset=4).reshape(-1, 2).astype(float)


class ToyTable(Table):
    def __init__(self, request):
        self.label, self.names, self._path = str(request.path), ["x", "y"], request.path

    def blocks(self, columns, exact=()):
        points = read_toy(self._path)
        yield range(len(points)), [points[:, column] for column in columns]


def read_toy_matrix(path, name):
    return entries.from_dense(str(path), read_toy(path))


@pytest.fixture
def toy_format(monkeypatch):
    reader = registry.Reader(TOY.matches, ToyTable)
    monkeypatch.setattr(registry, "READERS", [reader, *registry.READERS])
    reader = matrix_files.MatrixReader(TOY.matches, read_toy_matrix)
    monkeypatch.setattr(matrix_files, "READERS", [reader, *matrix_files.READERS])


def test_without_its_line_the_format_is_refused():
    for matrix in False, True:
        with pytest.raises(ug.InputError, match=r"walk\.toy"):
            ug.build(write_toy("walk.toy", POINTS), matrix=matrix)


@pytest.mark.parametrize("name", ["walk.toy", "WALK.TOY", "known_by_its_bytes.dat"])
def test_a_new_format_goes_through_build(toy_format, name):
    assert counts_of(ug.build(write_toy(name, POINTS), M=2)) == STEPS
    only_y = ug.Data(name, columns="y", lag=2)
    assert counts_of(ug.build(only_y, M=2)) == {(0, 1): 1, (0, 0): 1, (1, 0): 1}


def test_a_new_format_goes_through_ingest_as_the_same_run_as_a_csv(toy_format, cli, store):
    [row] = cli.rows("ingest --M 2", write_toy("walk.toy", POINTS))
    assert counts_of(store.run().network) == STEPS
    np.savetxt("walk.csv", POINTS, delimiter=",", header="x,y", comments="")
    assert cli.rows("ingest walk.csv --M 2 --store other")[0]["run_id"] == row["run_id"]


def test_a_new_matrix_format_goes_through_build_and_ingest(toy_format, cli, store):
    path, counts = write_toy("counts.toy", [(5, 2), (1, 0)]), {(0, 0): 5, (0, 1): 2, (1, 0): 1}
    assert counts_of(ug.build(path, matrix=True)) == counts
    cli("ingest --matrix", path)
    assert counts_of(store.run().network) == counts


def test_the_tables_of_readers_load_no_library_of_a_format():
    code = (
        "import sys, ulamgraph.data.readers.registry, ulamgraph.data.matrix.matrix_files;"
        "print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not set(loaded) & {"duckdb", "netCDF4", "pyarrow", "python_calamine", "xarray", "zarr"}
