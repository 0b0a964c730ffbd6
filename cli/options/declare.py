"""Declares options, singly or in groups that several commands share."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar, get_args

from typer import Option
from typer.models import OptionInfo

from ulamgraph.cli.help import Heading

Command = Callable[..., None]
T = TypeVar("T")


def option(name: str, metavar: str, help: str, heading: Heading = Heading.other) -> OptionInfo:
    """Declare an option that takes a value, which ``--help`` shows as ``metavar``."""
    return Option(name, metavar=metavar, help=help, show_default=False, rich_help_panel=heading)


def flag(name: str, help: str, heading: Heading = Heading.other) -> OptionInfo:
    """Declare an on/off option, which takes no value."""
    return Option(name, help=help, show_default=False, rich_help_panel=heading)


def under(heading: Heading) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Return a decorator that lists all the options of a group under ``heading`` in ``--help``."""

    def decorate(group: Callable[..., T]) -> Callable[..., T]:
        for parameter in inspect.signature(group).parameters.values():
            _, declaration = get_args(parameter.annotation)
            declaration.rich_help_panel = heading
        return group

    return decorate


def with_signature(
    wrapper: Callable[..., T], like: Callable[..., object], parameters: Sequence[inspect.Parameter]
) -> Callable[..., T]:
    """Give ``wrapper`` the name and docstring of ``like``, and ``parameters`` as its signature.

    Typer builds a command and its help from these three.
    """
    vars(wrapper)["__signature__"] = inspect.Signature(parameters)
    wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
    wrapper.__name__, wrapper.__doc__ = like.__name__, like.__doc__
    return wrapper


def with_groups(**groups: Callable[..., object]) -> Callable[[Callable[..., T]], Callable[..., T]]:
    """Return a decorator that adds groups of options to a command.

    A group is a function whose parameters declare options, and whose body parses them. With
    ``@with_groups(box=box_options)``, the options of ``box_options`` take the place of the
    command's parameter ``box``, and the command receives in ``box`` what ``box_options`` returns.
    """
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    def decorate(function: Callable[..., T]) -> Callable[..., T]:
        def command(*arguments: Any, **given: Any) -> T:
            parsed = {
                name: group(**{member: given.pop(member) for member in members[name]})
                for name, group in groups.items()
            }
            return function(*arguments, **given, **parsed)

        parameters = [
            member.replace(kind=member.KEYWORD_ONLY)
            for name, parameter in inspect.signature(function).parameters.items()
            for member in (members[name].values() if name in members else [parameter])
        ]
        return with_signature(command, function, parameters)

    return decorate
