"""The ``analysis`` decorator, which tells the store how to record and recall a result."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import ParamSpec, TypeVar, cast, get_type_hints

from ulamgraph.analysis.clock import with_clock
from ulamgraph.analysis.regions import plain_region
from ulamgraph.analysis.result import Estimated, Result, require_stored
from ulamgraph.network import ImplicitNetwork

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer", bound=Result)


@dataclass(frozen=True)
class Analysis:
    """The declaration of one analysis: its function, its result type, and how it is cached."""

    function: Callable[..., Result]
    result: type[Result]
    #: Raise this whenever a result changes. Results recorded under another revision are not reused.
    revision: int
    #: Options that ask for fields too large to record, and so force the analysis to run again.
    extras: tuple[str, ...]
    #: Options that do not affect the result, such as ``threads``.
    incidental: tuple[str, ...] = ()
    #: Whether the analysis needs only the run's system, and so gets the spec and not the network.
    of_system: bool = False

    @property
    def name(self) -> str:
        """The name of the analysis, which is that of its result's table."""
        return self.result.table

    def question(self, options: Mapping[str, object]) -> dict[str, object]:
        """Return the cache key: the options that affect the result and are not at their defaults.

        The values are ready for JSON. Raises TypeError for an option that the function lacks.
        """
        signature = inspect.signature(self.function)
        signature.bind(None, **options)
        return {
            name: _json_value(value)
            for name, value in options.items()
            if name not in ("engine", "errors", *self.incidental, *self.extras)
            and _json_value(value) != _json_value(signature.parameters[name].default)
        }

    def wants_extras(self, options: Mapping[str, object]) -> bool:
        """Return whether ``options`` ask for a field that the catalog does not record."""
        return any(_json_value(options.get(name)) for name in self.extras)


_DECLARED: dict[int, Analysis] = {}


def analysis(
    *,
    revision: int = 1,
    extras: tuple[str, ...] = (),
    implicit: bool = False,
    incidental: tuple[str, ...] = (),
    of_system: bool = False,
) -> Callable[[Callable[Arguments, Answer]], Callable[Arguments, Answer]]:
    """Return a decorator that declares a function of a network and options as an analysis.

    The function's return annotation must be its ``Result`` class. If that is an ``Estimated``, the
    decorator handles ``errors=True``. If it is ``Timed``, the decorator converts its times.

    Args:
        revision: Raise it whenever an answer changes, and recorded ones are computed afresh.
        extras: The options that ask for ``unrecorded`` fields, and decide nothing else.
        implicit: Whether it also works on a network that has no links in memory.
        incidental: The options that change no answer, such as ``threads``.
        of_system: Whether it needs only a run's spec, so that no file is read for it.
    """

    def declare(function: Callable[Arguments, Answer]) -> Callable[Arguments, Answer]:
        @wraps(function)
        def checked(*arguments: Arguments.args, **options: Arguments.kwargs) -> Answer:
            network = arguments[0] if arguments else options.get("network")
            if not (of_system or (implicit and isinstance(network, ImplicitNetwork))):
                require_stored(network, function.__name__)
            spec = getattr(network, "spec", None)
            if issubclass(result, Estimated):
                call = inspect.signature(function).bind(*arguments, **options).arguments
                if call.pop("errors", False):
                    from ulamgraph.analysis.error_bars import run_with_errors

                    return with_clock(cast(Answer, run_with_errors(function, call, extras)), spec)
            return with_clock(function(*arguments, **options), spec)

        result = get_type_hints(function)["return"]
        # The store finds the analysis that owns a table from the first word of the table's name.
        if not result.table.isalnum():
            raise ValueError(f"A result's table is named by one word, and not {result.table!r}.")
        _DECLARED[id(checked)] = Analysis(checked, result, revision, extras, incidental, of_system)
        return checked

    return declare


def declaration_of(function: Callable[..., object]) -> Analysis | None:
    """Return the declaration of an analysis, or None if ``function`` is not a declared one.

    A user's function that wraps an analysis, or returns its result, also gives None.
    """
    return _DECLARED.get(id(function))


def _json_value(value: object) -> object:
    """Return ``value`` as plain Python for JSON, with whole floats as ints so that 2.0 is 2."""
    value = plain_region(value)
    if isinstance(value, list):
        return [_json_value(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
