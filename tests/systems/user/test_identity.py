"""A user's map is known by all that it uses, and runs as it is known."""

import importlib
import os
import pickle
import py_compile
import sys
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import ulamgraph as ug
from ulamgraph.estimators.plan import make_plan
from ulamgraph.systems.stepping.compile import compile_step

pytestmark = pytest.mark.usefixtures("open_catalog")

OPTIONS = {"bounds": (0, 1), "periodic": [0], "M": 8, "method": "cells", "samples": 2}
HEAD = "import collections, enum, functools, numba, numba.extending, numpy as np\n"
DOTTED = "import physics.maps\ndef step(x):\n    return physics.maps.shape(x)\n"
NAMED = "from physics.maps import shape\ndef step(x):\n    return shape(x)\n"
SHAPE = "def shape(x):\n    return x + {n} / 8\n"
USES = "def shape(x):\n    return x + %s / 8\n"

#: A map's file, and a helper module that makes it a rotation by n cells.
CASES = {
    "plain": (DOTTED, SHAPE),
    "njit": (DOTTED, "@numba.njit\n" + SHAPE),
    "vectorize": (NAMED, "@numba.vectorize\n" + SHAPE),
    "typed vectorize": (DOTTED, "@numba.vectorize(['f8(f8)'])\n" + SHAPE),
    "jitable": (DOTTED, "@numba.extending.register_jitable\n" + SHAPE),
    "cfunc": (NAMED, "@numba.cfunc('f8(f8)')\n" + SHAPE),
    "overload": (
        DOTTED,
        "def shape(x): pass\n@numba.extending.overload(shape)\n"
        "def _(x):\n    return lambda x: x + {n} / 8\n",
    ),
    "recursion": (
        DOTTED,
        "@numba.njit('f8(f8, i8)')\ndef turn(x, n):\n"
        "    return x if n == 0 else turn(x + 1 / 8, n - 1)\n"
        "def shape(x):\n    return turn(x, {n})\n",
    ),
    "relative import": (NAMED.replace("from physics", "from .physics"), SHAPE),
    "import inside": ("def step(x):\n    import physics.maps as m\n    return m.shape(x)\n", SHAPE),
    "relative import inside": (
        NAMED,
        "N = {n}\ndef shape(x):\n    from .maps import N as turn\n    return x + turn / 8\n",
    ),
    "module passed on": (
        "from physics import maps\ndef use(m, x):\n    return m.shape(x)\n"
        "def step(x):\n    return use(maps, x)\n",
        SHAPE,
    ),
    "closure": (DOTTED, "def make(n):\n    return lambda x: x + n / 8\nshape = make({n})\n"),
    "default": (DOTTED, "N = {n}\ndef shape(x, n=N):\n    return x + n / 8\n"),
    "wrapper": (
        NAMED,
        "def same(x):\n    return x\n@functools.wraps(same)\n" + SHAPE,
    ),
    "dtype": (NAMED, "A = np.zeros(1, 'i{n}')\n" + USES % "A.itemsize"),
    "shape": (NAMED, "A = np.zeros((0, {n}))\n" + USES % "A.shape[1]"),
    "namedtuple": (
        NAMED,
        "P = collections.namedtuple('P', ['a b', 'b a'][{n} - 1])(1, 2)\n" + USES % "P.a",
    ),
    "enum": (NAMED, "class Turn(enum.Enum):\n    ONE = {n}\n" + USES % "Turn.ONE.value"),
    "class attribute": (NAMED, "class Turn:\n    n = {n}\n" + USES % "Turn.n"),
    "digits that run together": (
        NAMED,
        "A, B = [(1, 12), (11, 2)][{n} - 1]\n" + USES % "(1 + A // 10 + 0 * B)",
    ),
    "choice of function": (
        "from physics.maps import N\ndef one(x):\n    return x + 1 / 8\n"
        "def two(x):\n    return x + 2 / 8\nturn = one if N == 1 else two\n"
        "def step(x):\n    return turn(x)\n",
        "N = {n}\n",
    ),
}


def write(folder, model, helper, n):
    Path(folder, "physics").mkdir(parents=True, exist_ok=True)
    Path(folder, "physics/__init__.py").touch()
    Path(folder, "physics/maps.py").write_text(HEAD + helper.format(n=n))
    Path(folder, "model.py").write_text(model)
    return f"{folder}/model.py:step"


def id_of(system):
    return make_plan(system, **OPTIONS).spec.run_id


def turn_of(run):
    return run.network.links.indices[0]


@pytest.fixture
def imported(monkeypatch):
    """Imports from the folder `a`, as a notebook there would."""
    monkeypatch.syspath_prepend(Path("a").absolute())
    yield importlib.import_module
    for name in "model", "physics", "physics.maps":
        sys.modules.pop(name, None)


@pytest.mark.parametrize("case", CASES)
def test_helpers_of_one_name_do_not_mix(case):
    a, b, again = (write(f, *CASES[case], n) for f, n in (("a", 1), ("b", 2), ("c", 1)))
    assert id_of(again) == id_of(a) != id_of(b)
    plan = make_plan(b, **OPTIONS)
    compiled = compile_step(plan.system, plan.spec)
    if case != "overload":  # It is registered in this process, so it cannot travel.
        compiled = pickle.loads(cloudpickle.dumps(compiled))  # `physics` cannot be imported now.
    assert compiled.function.dispatcher(0.0) == 2 / 8
    assert "physics" not in sys.modules


def test_an_edit_within_the_second_is_seen_despite_bytecode(store):
    reference, helper = write("a", DOTTED, SHAPE, 1), Path("a/physics/maps.py")
    py_compile.compile(helper)
    first, times = store.ingest(reference, **OPTIONS), helper.stat()
    write("a", DOTTED, SHAPE, 2)
    os.utime(helper, ns=(times.st_atime_ns, times.st_mtime_ns))
    assert [turn_of(first), turn_of(store.ingest(reference, **OPTIONS))] == [1, 2]


@pytest.mark.parametrize("is_hashed_before", [False, True])
def test_a_module_edited_after_import_is_known_as_it_runs(store, imported, is_hashed_before):
    n = 3 + is_hashed_before
    write("a", NAMED, SHAPE, n)
    step = imported("model").step
    before = is_hashed_before and id_of(step)
    write("a", NAMED, SHAPE, "5.0")
    stale = store.ingest(step, **OPTIONS)
    assert before in (False, stale.run_id)
    importlib.reload(sys.modules["physics.maps"])
    fresh = store.ingest(importlib.reload(sys.modules["model"]).step, **OPTIONS)
    assert [turn_of(stale), turn_of(fresh)] == [n, 5]


def test_a_compiled_helper_follows_its_global_and_the_callers_module_is_shared(store, imported):
    helper = "N = {n}\n@numba.njit\n" + USES % "N"
    own, other = write("a", NAMED, helper, 1), write("b", NAMED, helper, 2)
    module = imported("physics.maps")
    assert module.shape(0.0) == 1 / 8
    module.N = 3
    assert [turn_of(store.ingest(file, **OPTIONS)) for file in (own, other)] == [3, 2]
    assert sys.modules["physics.maps"] is module


def test_a_value_changed_after_planning_does_not_reach_the_run():
    table = np.array([0.25])
    plan = make_plan(lambda x: x + table[0], **OPTIONS)
    table[0] = 0.5
    assert compile_step(plan.system, plan.spec).function.dispatcher(0.0) == 0.25


@pytest.mark.parametrize(
    "model, helper, released",
    [
        (
            NAMED,
            "N = {n}\nA = np.arange(3.0)\n@numba.njit(fastmath=True)\n" + USES % "A[N]",
            "937ef7984f25",
        ),
        (
            "from physics import maps\ndef step(x):\n    return maps.shape(x)\n",
            "@numba.njit\n" + SHAPE,
            "16176e48c79e",
        ),
        (
            HEAD + "@numba.vectorize\n" + SHAPE.format(n=1) + "def step(x):\n    return shape(x)\n",
            "",
            "3af6fdb1add3",
        ),
    ],
)
def test_an_id_that_missed_nothing_stands(model, helper, released):
    assert id_of(write("a", model, helper, 1)) == released


def test_a_failing_import_inside_a_map_is_explained():
    with pytest.raises(ug.InputError, match=r"line 2.*nowhere"):
        id_of(write("a", "def step(x):\n    import nowhere\n    return x\n", "", 1))


def test_a_map_compiles_once_for_all_grids_and_is_not_mistaken_for_its_neighbour():
    Path("two.py").write_text("def a(x):\n    return x + 1 / 8\ndef b(x):\n    return x + 2 / 8\n")
    plans = [make_plan("two.py:a", **OPTIONS | {"M": M}) for M in (8, 16)]
    assert len({compile_step(plan.system, plan.spec)._loop.code for plan in plans}) == 1
    assert [ug.build(f"two.py:{name}", **OPTIONS).links.indices[0] for name in "ab"] == [1, 2]
