"""What this version offers to programs, as plain data.

`python tests/released/surface.py > tests/released/NAME.json` pins a release. A pinned file is
never edited: later versions may add to what it holds, and may not take from it.
"""

import contextlib
import dataclasses
import hashlib
import inspect
import io
import json
import os
import tempfile
from pathlib import Path

import numpy as np
import typer

import ulamgraph as ug
from ulamgraph.cli.main import app, run

FILES = {
    "lozi.py": "def step(x, y, a, b=0.5):\n    return 1 - a * abs(x) + y, b * x\n",
    "tent.py": (
        "SLOPE = 1.9\ndef fold(x):\n    return min(x, 1 - x)\n"
        "def step(x, turns: int = 2):\n    for _ in range(turns):\n"
        "        x = SLOPE * fold(x)\n    return x\n"
    ),
    "series.csv": "x,y\n" + "".join(f"{i * 37 % 101},{i * i % 53}\n" for i in range(600)),
    "tracks.csv": "id,t,x\n"
    + "".join(f"{'abc'[i % 3]},{i // 3},{i**3 % 71}\n" for i in range(600)),
    "dated.csv": "day,x\n" + "".join(f"2024-01-{i + 1:02},{i * 7 % 11}\n" for i in range(31)),
    "pairs.csv": "a,b\n" + "".join(f"{i * i % 13},{i**3 % 13}\n" for i in range(200)),
    "states.txt": "".join(f"{i * i % 17 % 7}\n" for i in range(300)),
    "waves.py": (
        "import math\nimport random\n"
        "def circle(x, k=3.0):\n    return x + 0.3 + k * math.sin(2 * math.pi * x)\n"
        "def shaken(x):\n    return 3.9 * x * (1 - x) + random.uniform(-0.01, 0.01)\n"
        "def well(x):\n    return x - x**3\n"
        "def duffing(x, v, t, drive=0.3):\n"
        "    return v, x - x**3 - 0.25 * v + drive * math.cos(t)\n"
    ),
    "uneven.csv": "t,x\n" + "".join(f"{i + i * i % 5 / 8},{i * 7 % 23}\n" for i in range(300)),
    "counts.csv": "8,2,0\n1,6,3\n4,0,9\n",
    "shares.csv": "0.5,0.25\n0.5,0.75\n",
    "halves.geojson": json.dumps(
        {
            "type": "FeatureCollection",
            "features": [
                {
                    "type": "Feature",
                    "properties": {"name": name},
                    "geometry": {
                        "type": "Polygon",
                        "coordinates": [[[x, 0], [x + 40, 0], [x + 40, 53], [x, 53], [x, 0]]],
                    },
                }
                for name, x in [("west", 0), ("east", 40)]
            ],
        }
    ),
}
LOZI = "--map lozi.py:step --bounds -1.5:1.5,-0.75:0.75"
INGESTS = [
    "--K 7 --M 40 --min-M 10 --steps 1e6",
    "--K golden --M 21 --steps 100003 --trajectories 37 --seed 5",
    "--K 5 --M 16 --no-fold --steps 1e4 --trajectories 1",
    "--K 7+2pi --M 12 --steps 1e5 --start 0.3,0.2",
    "--K 7 --M 12 --min-M 6 --method exact",
    "--K 5 --M 9 --method exact",
    "--K 7 --M 12 --min-M 6 --method cells --samples 50",
    "--map cat --L 3 --M 11",
    "--map cat --L 2 --M 8 --fold",
    "--map cat --L 3 --M 29 --implicit",
    "--map cat --L 2 --M 10 --min-M 5 --fold --method trajectory --steps 1e5",
    "--map cat --L 1 --M 7 --method cells --samples 30 --seed 2",
    "--map logistic --M 64 --steps 1e5",
    "--map logistic --param r=4.2 --M 30 --steps 1e5",
    "--map henon --M 48x20 --steps 1e5",
    "--map henon --M 20 --method cells --samples 9",
    f"{LOZI} --param a=1.7 --M 30 --steps 1e5",
    f"{LOZI} --param a=1.8 --M 12 --method cells --samples 20",
    "--map tent.py --bounds 0:1 --M 50 --steps 1e5 --seed 3",
    "series.csv --M 8 --min-M 4",
    "series.csv --columns y --lag 3 --M 6 --bounds 0:40",
    "series.csv --M 5x4 --bounds 0:50,0:53 --periodic x",
    "tracks.csv --track id --time t --lag 2 --M 9",
    "dated.csv --time day --M 4",
    "pairs.csv --pairs --labels",
    "states.txt --labels --lag 2",
    "--K 7 --M 12x6 --steps 1e5",
    "--K 7 --M 8x6 --method exact",
    "--K 7 --M 10 --steps 1e5 --noise 0.01",
    "--map henon --M 32 --method subdivision --samples 10",
    "--map waves.py:circle --bounds 0:1 --periodic x --M 20 --steps 1e5",
    "--map waves.py:shaken --bounds 0:1 --M 20 --steps 1e5 --seed 4",
    "--flow lorenz --tau 0.1 --M 8 --min-M 4 --steps 2e4",
    "--flow double-gyre --tau 1 --t0 0.25 --M 8x4 --samples 20",
    "--flow bickley --tau 2 --tolerance 0.01 --M 6x3 --samples 10",
    "--flow waves.py:well --tau 0.5 --noise 0.5 --bounds -2:2 --M 16 --steps 2e4",
    "--flow waves.py:duffing --tau 2 --bounds -2:2,-2:2 --M 6 --samples 20",
    "series.csv --clusters 5 --seed 1",
    "series.csv --regions halves.geojson",
    "series.csv --regions halves.geojson --outside",
    "series.csv --M 4 --bounds 0:60,0:40 --outside",
    "series.csv --M 4 --fill 37",
    "uneven.csv --time t --interpolate --dt 1 --M 5",
    "counts.csv --matrix",
    "shares.csv --matrix --transpose",
]
QUESTIONS = [
    "ingest --M 20 --min-M 10 --steps 1e6",
    *("runs", "show", "doctor", "query", "compare --no-plot", "compare --no-plot --fits"),
    *("erdos", "erdos --histogram", "links", "links --histogram", "weights", "weights --histogram"),
    *("spectrum", "evolve", "stationary", "stationary --cells", "sets", "sets --cells"),
    *("hitting --target 0.3,0.2", "hitting --target 0.3,0.2 --cells", "pagerank"),
    *(f"committor --source 0.1,0.1 --target 0.3,0.2{more}" for more in ("", " --cells")),
    *("pagerank --cells", "timescales states.txt --labels --lags 1"),
    *("query degree_histogram", "query disk_use", "query erdos_fit", "query erdos_histogram"),
    *("query erdos_scaling", "query gap_scaling", "query implied_timescales", "query weight_fits"),
    *("ingest --map logistic --param r=4.2 --M 9 --method cells", "spectrum --count 2"),
    *("rm --M 9", "runs --unfinished", "reproduce --estimate"),
    *("ingest --map logistic --M 16 --min-M 8 --steps 1e5", "lyapunov --steps 1e4"),
    *("attractors", "attractors --cells", "coherent", "coherent --cells", "view --modes 1"),
    *(f"flux --source 0.1 --target 0.8{more}" for more in ("", " --cells", " --errors")),
    *("validate --lags 1,2", "validate --lags 1,2 --cells", "smallworld", "smallworld --cells"),
    *("spectrum --errors", "stationary --errors", "stationary --errors --cells"),
    *("hitting --target 0.8 --errors", "committor --source 0.1 --target 0.8 --errors"),
    "compare --map logistic --no-plot --no-exponents --errors",
    "timescales states.txt --labels --lags 1 --errors",
    *("ingest series.csv --regions halves.geojson", "stationary --cells --largest"),
]


def own_tent(x, slope):
    return slope * min(x, 1 - x)


def write_files():
    for name, text in FILES.items():
        Path(name).write_text(text)


def printed(words):
    """The lines of a command's CSV."""
    with contextlib.redirect_stdout(io.StringIO()) as out:
        assert run([*words.split(), "--format", "csv"]) == 0, words
    return out.getvalue().splitlines()


def arguments(function):
    """Each public parameter's name, kind and default."""
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_")
    ]


def members(kind):
    """The arguments of each public method, and None for each other attribute."""
    names = set(dir(kind))
    if dataclasses.is_dataclass(kind):
        names |= {field.name for field in dataclasses.fields(kind)}
    found = {name: getattr(kind, name, None) for name in sorted(names) if name[0] != "_"}
    return {name: arguments(v) if callable(v) else None for name, v in found.items()}


def library():
    from ulamgraph.spec import Spec

    described = {}
    for name, value in [*((name, getattr(ug, name)) for name in ug.__all__), ("Spec", Spec)]:
        if isinstance(value, type) and issubclass(value, Exception):
            described[name] = {"bases": [base.__name__ for base in value.__mro__]}
        elif isinstance(value, type):
            described[name] = {"arguments": arguments(value), "members": members(value)}
        else:
            described[name] = {"arguments": arguments(value)} if callable(value) else {}
    return described


def flags():
    """For each command, whether each flag takes no value and whether it repeats."""
    program = typer.main.get_command(app)
    return {
        name: {
            flag: [bool(p.is_flag), bool(p.multiple)]
            for p in command.params
            if p.param_type_name == "option"
            for flag in p.opts + p.secondary_opts
        }
        for name, command in {"": program, **program.commands}.items()
    }


def columns(questions):
    return {words: printed(words)[0].split(",") for words in questions}


def tables():
    query = "SELECT table_name, column_name, data_type FROM duckdb_columns() WHERE NOT internal"
    found = {}
    for row in ug.Store().sql(query):
        found.setdefault(row["table_name"], {})[row["column_name"]] = row["data_type"]
    return found


def counts_digest(stored):
    """Exact weights are rounded, since their last bits belong to the system's math library."""
    if stored.path is None:
        return f"{stored.n_nodes} nodes, {stored.n_links} links"
    network, digest = stored.network, hashlib.sha256()
    links, lost = network.links, [] if network.lost is None else network.lost
    for array in network.cells, links.indptr, links.indices, links.data, lost:
        digest.update(np.round(np.asarray(array, float), 8).tobytes())
    return digest.hexdigest()[:16]


def ingested(words):
    """The digest of each run that the command gives, by id."""
    run_ids = [line.partition(",")[0] for line in printed(f"ingest {words}")[1:]]
    return {run_id: counts_digest(ug.Store().run(run_id)) for run_id in run_ids}


def ingested_in_python():
    store, walk = ug.Store(), np.arange(400.0) ** 2 % 31
    runs = [
        store.ingest(own_tent, params={"slope": 3}, bounds=[(0, 1)], M=27, method="cells"),
        store.ingest(walk, M=7),
        store.ingest(ug.Data({"x": walk, "id": np.arange(400) % 3}, track="id"), M=6),
        store.ingest(ug.build(ug.HenonMap(), M=14, steps=10**4)),
        store.ingest(ug.build(walk, M=5)),
        store.ingest(ug.Network(None, np.arange(27), ug.build(ug.CatMap(), M=3).links)),
        store.ingest(np.array([[3, 1], [2, 2]]), matrix=True),
        store.ingest(walk, clusters=[[5.0], [12.0], [25.0]]),
        store.ingest(walk[:200], clusters=ug.build(walk, clusters=3).grid),
    ]
    return {stored.run_id: counts_digest(stored) for stored in runs}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        write_files()
        surface = {"library": library(), "flags": flags(), "columns": columns(QUESTIONS)}
        surface |= {"tables": tables(), "runs": {words: ingested(words) for words in INGESTS}}
        surface["runs in Python"] = ingested_in_python()
    lines = (
        f"{json.dumps(part)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for part, entries in surface.items()
    )
    print("{\n" + ",\n".join(lines) + "\n}")
