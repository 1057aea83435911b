"""Typer commands, built from the dataclasses that declare the options."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import typer

from mrash_cli.cli import screen
from mrash_cli.errors import InputError
from mrash_cli.options import parsing, resolve

_PANELS = ["Input", "Filters", "Model", "Solver", "Options", "Running"]
_LISTS = (parsing.paths, parsing.names)


def _parameter(field: dataclasses.Field[Any]) -> inspect.Parameter:
    """Every value arrives as text, and as None if it is not given: ``resolve`` does the rest."""
    about = field.metadata
    shows_default = field.default not in (None, ()) and about["parse"] is not parsing.switch
    default = f"{field.default:g}" if isinstance(field.default, float) else field.default
    help = about["help"] + (f" Default: {default}." if shows_default else "")
    declared: Any
    if about["metavar"].endswith("..."):
        declared = typer.Argument(None, metavar=about["metavar"], help=help, show_default=False)
    else:
        declared = typer.Option(
            None,
            parsing.flag_of(field.name),
            metavar=about["metavar"] or " ",
            help=help,
            show_default=False,
            rich_help_panel=about["panel"],
        )
    kind = bool | None if about["parse"] is parsing.switch else list[str] | None
    return inspect.Parameter(
        field.name, inspect.Parameter.KEYWORD_ONLY, default=declared, annotation=kind
    )


def _value(field: dataclasses.Field[Any], given: Any) -> Any:
    if not given or given is True or field.metadata["parse"] in _LISTS:
        return given or None
    if field.metadata["metavar"] == "FILE" and len(set(given)) > 1:  # One would be lost.
        raise InputError(
            f"{parsing.flag_of(field.name)} takes one file, but is given {len(given)}."
        )
    return given[-1]


def add_command(app: typer.Typer, kind: type, run: Callable[[Any], None], *examples: str) -> None:
    """Make ``run(options)`` a command, with its name, its docstring and a flag for each option."""
    fields = sorted(dataclasses.fields(kind), key=lambda f: _PANELS.index(f.metadata["panel"]))

    def command(**given: Any) -> None:
        options: Any = resolve(kind, {f.name: _value(f, given[f.name]) for f in fields})
        with screen.showing_log(options.quiet):
            run(options)

    parameters = [_parameter(field) for field in fields]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    epilog = "\n\n".join(["Examples:", *examples])
    app.command(run.__name__, help=run.__doc__, epilog=epilog)(command)
