"""Groups the options in --help under headings. Typer needs Rich for that, which loads slowly."""

from enum import StrEnum
from typing import Any

from typer.core import TyperCommand


class Heading(StrEnum):
    """The headings of ``--help``, in order. Each option's declaration names its heading."""

    other = "Options"
    system = "The system"
    cells = "Cells"
    sampling = "Sampling"
    data = "Data"
    running = "Running"
    output = "Output"


def heading_of(parameter: object) -> Heading:
    """Return the heading under which ``--help`` lists a Typer option."""
    return Heading(getattr(parameter, "rich_help_panel", None) or Heading.other)


class GroupedCommand(TyperCommand):
    """A Typer command whose plain-text help lists the options under their headings."""

    # The arguments are Any, since some Typer releases use Click's classes and others a copy.
    def format_options(self, ctx: Any, formatter: Any) -> None:
        sections: dict[str, list[tuple[str, str]]] = {name: [] for name in ("Arguments", *Heading)}
        for parameter in self.get_params(ctx):
            if line := parameter.get_help_record(ctx):
                is_argument = parameter.param_type_name == "argument"
                sections["Arguments" if is_argument else heading_of(parameter)].append(line)
        for heading, lines in sections.items():
            if lines:
                with formatter.section(heading):
                    formatter.write_dl(lines)
