"""Imports point one way. Those inside functions, and those for type checkers, count too."""

import ast
import re
import tomllib
from graphlib import TopologicalSorter

import pytest
from support import ROOT

FILES = {
    ".".join(("ulamgraph", *path.relative_to(base).with_suffix("").parts)).removesuffix(
        ".__init__"
    ): path
    for folder, base in [
        ("ulamgraph", ROOT / "ulamgraph"),
        *((name, ROOT) for name in ("cli", "migrations", "queries")),
    ]
    for path in (ROOT / folder).rglob("*.py")
}
ORDER = [
    "compiler",
    "kernels",
    "partitions",
    "network",
    "systems",
    "data",
    "runtime",
    "markov",
    "estimators",
    "analysis",
    "gt",
    "store",
    "study",
    "plots",
    "page",
    "paper",
    "cli",
]
#: Within a part, each folder imports only from the folders before it.
FOLDER_ORDER = {
    "systems": ["builtin", "user", "stepping"],
    "data": ["timing", "cf", "readers", "matrix"],
    "markov": ["solve", "eigen"],
    "analysis": ["structure", "mixing", "transport", "lyapunov"],
}


def imports_of(module):
    """The modules that it names. The top one stands for the public API, which loads lazily."""
    found = set()
    for node in ast.walk(ast.parse(FILES[module].read_text("utf-8"))):
        if isinstance(node, ast.Import):
            found |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{module} has a relative import"
            names = (f"{node.module}.{alias.name}" for alias in node.names)
            found |= {name if name in FILES else node.module for name in names}
    return found & set(FILES) - {module}


def test_parts_import_only_from_those_above_them_on_the_architecture_page():
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    rows = re.findall(r"^\| (`.*?`) \|", page, re.MULTILINE)
    level = {part: i for i, row in enumerate(rows) for part in re.findall(r"`(\w+)`", row)}
    assert sorted(ORDER, key=level.get) == ORDER

    def level_of(module):
        return level[
            "cli" if module in ("ulamgraph", "ulamgraph.__main__") else module.split(".")[1]
        ]

    assert [
        (module, used)
        for module in FILES
        for used in imports_of(module)
        if level_of(used) > level_of(module)
    ] == []


def test_no_modules_import_each_other_in_a_circle():
    graph = {module: imports_of(module) for module in FILES}
    assert (
        "ulamgraph.estimators.trajectory.orbits"
        in graph["ulamgraph.estimators.trajectory.estimator"]
    )  # Lazily.
    TopologicalSorter(graph).prepare()  # Raises CycleError, which lists the circle.


@pytest.mark.parametrize("part", FOLDER_ORDER)
def test_the_folders_of_a_part_import_each_other_one_way(part):
    folders = {path.parent.name for path in (ROOT / "ulamgraph" / part).glob("*/__init__.py")}
    assert set(FOLDER_ORDER[part]) == folders
    rank = {f"ulamgraph.{part}.{folder}": i for i, folder in enumerate(FOLDER_ORDER[part])}

    def rank_of(module):
        return rank.get(".".join(module.split(".")[:3]))

    assert [
        (module, used)
        for module in FILES
        for used in imports_of(module)
        if None not in (rank_of(module), rank_of(used)) and rank_of(used) > rank_of(module)
    ] == []


def test_only_the_compiler_touches_the_internals_of_numba_and_llvmlite():
    internal = re.compile(r"\bnumba\.(core|cpython|np|extending)\b|from llvmlite|llvmlite\.[a-z]")
    touching = {name for name, path in FILES.items() if internal.search(path.read_text("utf-8"))}
    assert {name.split(".")[1] for name in touching} == {"compiler"}


def test_no_module_uses_a_private_name_that_another_defines():
    #: The documented methods and attributes of a named tuple.
    allowed = {"_fields", "_field_defaults", "_make", "_replace", "_asdict"}
    reaches = []
    for module, path in FILES.items():
        nodes = list(ast.walk(ast.parse(path.read_text("utf-8"))))
        attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
        of_self = [node for node in attributes if ast.unparse(node.value) in ("self", "cls")]
        defined = {node.attr for node in of_self if isinstance(node.ctx, ast.Store)}
        defined |= {node.name for node in nodes if isinstance(node, ast.FunctionDef)}
        defined |= {ast.unparse(node.target) for node in nodes if isinstance(node, ast.AnnAssign)}
        used = {node.attr for node in attributes if node not in of_self} - defined - allowed
        used |= {node.name for node in nodes if isinstance(node, ast.alias)}
        if not module.startswith("ulamgraph.compiler"):  # It must reach into Numba.
            reaches += [(module, name) for name in used if re.fullmatch(r"_[^_].*", name)]
    assert reaches == []


def test_the_wheel_holds_every_package():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["setuptools"]
    packages = {module for module, path in FILES.items() if path.name == "__init__.py"}
    assert set(listed["packages"]) == packages
