"""What makes a function an analysis. The store's cache and tables follow from this declaration."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar, cast, get_type_hints

import numpy as np

from ulamgraph.analysis.result import Estimated, Result, require_stored
from ulamgraph.network import ImplicitNetwork

Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer", bound=Result)


@dataclass(frozen=True)
class Analysis:
    """A question about a network. Its name is that of its result's table."""

    function: Callable[..., Result]
    result: type[Result]
    #: Raise it whenever an answer changes: one recorded under another is never served again.
    revision: int
    #: Options that ask for fields too bulky to record, and so need the work done again.
    extras: tuple[str, ...]
    #: Options that change no answer.
    incidental: tuple[str, ...] = ()
    #: Whether it asks about a run's system, and so is given the spec in place of the network.
    of_system: bool = False

    @property
    def name(self) -> str:
        return self.result.table

    def question(self, options: Mapping[str, object]) -> dict[str, object]:
        """The options that decide the recorded answer and differ from their defaults, as JSON."""
        signature = inspect.signature(self.function)
        signature.bind(None, **options)
        return {
            name: _plain(value)
            for name, value in options.items()
            if name not in ("engine", "errors", *self.incidental, *self.extras)
            and _plain(value) != _plain(signature.parameters[name].default)
        }

    def wants_extras(self, options: Mapping[str, object]) -> bool:
        return any(_plain(options.get(name)) for name in self.extras)


_DECLARED: dict[int, Analysis] = {}


def analysis(
    *,
    revision: int = 1,
    extras: tuple[str, ...] = (),
    implicit: bool = False,
    incidental: tuple[str, ...] = (),
    of_system: bool = False,
) -> Callable[[Callable[Arguments, Answer]], Callable[Arguments, Answer]]:
    """Declares a function of a network and options, whose return type is its ``Result``.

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
            if issubclass(result, Estimated):
                call = inspect.signature(function).bind(*arguments, **options).arguments
                if call.pop("errors", False):
                    return _with_errors(function, call, extras)
            return function(*arguments, **options)

        result = get_type_hints(function)["return"]
        if not result.table.isalnum():  # The store tells whose a table is by its first word.
            raise ValueError(f"A result's table is named by one word, and not {result.table!r}.")
        _DECLARED[id(checked)] = Analysis(
            checked, result, revision, extras, incidental=incidental, of_system=of_system
        )
        return checked

    return declare


def _with_errors(
    function: Callable[..., Answer], call: dict[str, Any], extras: tuple[str, ...]
) -> Answer:
    from ulamgraph.analysis.error_bars import with_errors

    network, estimate = call.pop("network"), cast(Callable[..., Estimated], function)
    lean = {name: value for name, value in call.items() if name not in extras}
    return cast(
        Answer, with_errors(network, partial(estimate, network, **call), partial(estimate, **lean))
    )


def declaration_of(function: Callable[..., object]) -> Analysis | None:
    """None for a user's own function, even one that wraps an analysis or returns its result."""
    return _DECLARED.get(id(function))


def _plain(value: object) -> object:
    """As JSON, with equal numbers spelt alike."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple | range):
        return [_plain(item) for item in value]
    return int(value) if isinstance(value, float) and value.is_integer() else value
