"""The layout of --help: plain sections, with the options that most runs need at the top."""

from typing import Any

from typer.core import TyperCommand, TyperGroup

from mrash_cli.options.common import FILTERS, INPUT, RUN

MAIN = "Main options"
_FIRST = [MAIN, INPUT, FILTERS]  # Other sections follow as they are declared, and RUN is last.


def section_rank(name: str) -> int:
    return _FIRST.index(name) if name in _FIRST else len(_FIRST) + (name == RUN)


def as_examples(*commands: str) -> str:
    return "\n  ".join(["\b\nExamples:", *commands])  # \b keeps the lines as they are.


def _write_sections(parameters: list[Any], formatter: Any, otherwise: str) -> None:
    sections: dict[str, list[tuple[str, str]]] = {}
    for parameter in (parameter for parameter in parameters if not parameter.hidden):
        flags = sorted((flag for flag in parameter.opts if flag.startswith("-")), key=len)
        usage = f"{', '.join(flags)} {parameter.metavar or ''}".strip()
        name = parameter.rich_help_panel or otherwise
        sections.setdefault(name, []).append((usage, parameter.help))
    for name in sorted(sections, key=section_rank):
        with formatter.section(name):
            formatter.write_dl(sections[name], col_max=24)


class Sectioned(TyperCommand):
    def format_options(self, ctx: Any, formatter: Any) -> None:
        _write_sections(self.get_params(ctx), formatter, RUN)


class Group(TyperGroup):
    def list_commands(self, ctx: Any) -> list[str]:
        return list(self.commands)  # In the order of their use, not of the alphabet.

    def format_options(self, ctx: Any, formatter: Any) -> None:
        self.format_commands(ctx, formatter)
        _write_sections(self.get_params(ctx), formatter, "Options")
