"""Options under headings in --help. Typer does that only with Rich, which is slow to load."""

from enum import StrEnum
from typing import Any

from typer.core import TyperCommand


class Heading(StrEnum):
    """In the order of ``--help``. An option names its own where it is defined."""

    other = "Options"
    system = "The system"
    cells = "Cells"
    sampling = "Sampling"
    data = "Data"
    running = "Running"
    output = "Output"


def heading_of(parameter: object) -> Heading:
    return Heading(getattr(parameter, "rich_help_panel", None) or Heading.other)


class GroupedCommand(TyperCommand):
    # These two are Click's in some releases of Typer, and of a private copy in others.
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
