"""How an option is declared, alone or as one of a group that several commands take."""

import inspect
from collections.abc import Callable, Sequence
from typing import Any

from typer import Option
from typer.models import OptionInfo

from ulamgraph.cli.help import Heading

Command = Callable[..., None]


def option(name: str, metavar: str, help: str, heading: Heading = Heading.other) -> OptionInfo:
    return Option(name, metavar=metavar, help=help, show_default=False, rich_help_panel=heading)


def flag(name: str, help: str, heading: Heading = Heading.other) -> OptionInfo:
    return Option(name, help=help, show_default=False, rich_help_panel=heading)


def presented(command: Command, like: Command, parameters: Sequence[inspect.Parameter]) -> Command:
    """``command`` as Typer should see it: named and described as ``like``, with ``parameters``."""
    vars(command)["__signature__"] = inspect.Signature(parameters)
    command.__annotations__ = {p.name: p.annotation for p in parameters}
    command.__name__, command.__doc__ = like.__name__, like.__doc__
    return command


def with_groups(**groups: Callable[..., object]) -> Callable[[Command], Command]:
    """Puts a function's options in place of the command's parameter that is named for it.

    The command then gets, in that parameter, what the function makes of them.
    """
    members = {name: inspect.signature(group).parameters for name, group in groups.items()}

    def decorate(function: Command) -> Command:
        def command(**given: Any) -> None:
            made = {
                name: group(**{member: given.pop(member) for member in members[name]})
                for name, group in groups.items()
            }
            function(**given, **made)

        parameters = [
            member.replace(kind=member.KEYWORD_ONLY)
            for name, own in inspect.signature(function).parameters.items()
            for member in (members[name].values() if name in members else [own])
        ]
        return presented(command, function, parameters)

    return decorate
