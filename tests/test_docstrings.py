"""Every public name says what its arguments mean, and has an example that runs."""

import dataclasses
import doctest
import inspect
import re
from functools import cached_property

import numpy as np
import pytest

import ulamgraph as ug

pytestmark = pytest.mark.usefixtures("open_catalog")


def public():
    """Functions and classes, and the members that ulamgraph defines, inherited ones too."""
    for name in ug.__all__:
        thing = getattr(ug, name)
        if callable(thing):
            yield name, thing
        if inspect.isclass(thing):
            ours = [base for base in thing.__mro__ if base.__module__.startswith("ulamgraph")]
            for member in sorted({key for base in ours for key in vars(base) if key[0] != "_"}):
                found = getattr(thing, member)
                if inspect.isroutine(found) or isinstance(found, property | cached_property):
                    yield f"{name}.{member}", found


PUBLIC = dict(public())


def to_explain(thing):
    """The arguments of a function or class, which for a result are its fields."""
    if inspect.isclass(thing) and not (
        dataclasses.is_dataclass(thing) or inspect.isfunction(thing.__init__)
    ):
        return []
    if thing is ug.Run:  # Only a Store makes one.
        return []
    return [
        name for name in inspect.signature(thing).parameters if name != "self" and name[0] != "_"
    ]


def explained(text):
    """The names that head an entry, as in ``hub: ...`` or ``mean, std: ...``."""
    heads = re.findall(r"^ +((?:\*{0,2}\w+, )*\*{0,2}\w+):(?: |$)", text, re.MULTILINE)
    return {name for head in heads for name in re.findall(r"\w+", head)}


@pytest.mark.parametrize("name", PUBLIC)
def test_it_is_explained_and_its_example_runs(name, request):
    if name.lower() == "smallworld":
        request.getfixturevalue("gt")
    thing = PUBLIC[name]
    text = inspect.getdoc(thing)
    assert text, "It has no docstring."
    example = doctest.DocTestParser().get_doctest(text, {"ug": ug, "np": np}, name, None, 0)
    if not isinstance(thing, property | cached_property):
        assert example.examples, "It has no example."
        assert [one for one in to_explain(thing) if one not in explained(text)] == []
    report = []
    runner = doctest.DocTestRunner(None, False, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)
    assert not runner.run(example, out=report.append).failed, "".join(report)
