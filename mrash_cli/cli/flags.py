"""Typer commands, built from the dataclasses that declare the options."""

import dataclasses
import inspect
from collections.abc import Callable
from typing import Any

import typer

from mrash_cli.cli import screen
from mrash_cli.cli.help import MAIN, Sectioned, as_examples, section_rank
from mrash_cli.errors import InputError
from mrash_cli.options import parsing, resolve
from mrash_cli.options.by_study import PATH_LISTS, ByStudy

Field = dataclasses.Field[Any]

_LISTS = (*PATH_LISTS, parsing.names)


def _switch_flags(name: str) -> str:
    """The flag, and the one that undoes it: --strict/--no-strict, --no-intercept/--intercept."""
    opposite = name.removeprefix("no_") if name.startswith("no_") else f"no_{name}"
    return f"{parsing.flag_of(name)}/{parsing.flag_of(opposite)}"


def _completer(metavar: str) -> Callable[[str], list[str]] | None:
    """The words of a metavar such as auto|off|H2 are offered by shell completion."""
    words = [word for word in metavar.split("|") if word.islower() and "=" not in word]

    def complete(incomplete: str) -> list[str]:
        return [word for word in words if word.startswith(incomplete)]

    return complete if words else None


def _parameter(field: Field, is_hidden: bool) -> inspect.Parameter:
    """Every value arrives as text, and as None if it is not given: ``resolve`` does the rest."""
    about = field.metadata
    is_switch = about["parse"] is parsing.switch
    shows_default = field.default not in (None, ()) and not is_switch
    default = f"{field.default:g}" if isinstance(field.default, float) else field.default
    shown: dict[str, Any] = {
        "metavar": about["metavar"] or None,
        "help": about["help"] + (f" Default: {default}." if shows_default else ""),
        "rich_help_panel": MAIN if about["common"] else about["panel"],
        "hidden": is_hidden,
    }
    if about["metavar"].endswith("...") and "," not in about["metavar"]:
        declared = typer.Argument(None, **shown)
    else:
        flags = _switch_flags(field.name) if is_switch else parsing.flag_of(field.name)
        declared = typer.Option(None, flags, autocompletion=_completer(about["metavar"]), **shown)
    kind = bool | None if is_switch else list[str] | None
    return inspect.Parameter(
        field.name, inspect.Parameter.KEYWORD_ONLY, default=declared, annotation=kind
    )


def _value(field: Field, given: Any) -> Any:
    if isinstance(given, bool):
        return given
    parse = field.metadata["parse"]
    if not given or parse in _LISTS:
        return given or None
    if isinstance(parse, ByStudy) and any(map(parse.is_named, given)):
        return given if given[1:] else given[0]
    if field.metadata["metavar"] == "FILE" and len(set(given)) > 1:  # One would be lost.
        raise InputError(
            f"{parsing.flag_of(field.name)} takes one file, but is given {len(given)}."
        )
    return given[-1]


def _with_lists_joined(words: list[str], fields: list[Field]) -> list[str]:
    """As in PLINK, a list may have spaces: --covar-name A B is A,B, and --keep A B is two flags."""
    about = {parsing.flag_of(field.name): field.metadata for field in fields}
    joined: list[str] = []
    flag, values = "", 0
    for word in words:
        if word.startswith("--") or word == "-h":
            flag, equals, _ = word.partition("=")
            values = len(equals)
            joined.append(word)
            continue
        values += 1
        own = about.get(flag) if values > 1 else None
        if own and own["parse"] in PATH_LISTS:
            joined += [flag, word]
        elif own and (own["parse"] is parsing.names or "," in own["metavar"]):
            joined[-1] = f"{joined[-1].removesuffix(',')},{word.removeprefix(',')}"
        else:
            joined.append(word)
    return joined


def add_command(app: typer.Typer, kind: type, run: Callable[[Any], None], *examples: str) -> None:
    """Make ``run(options)`` a command, with its name, its docstring and a flag for each option."""
    fields = sorted(dataclasses.fields(kind), key=lambda f: section_rank(f.metadata["panel"]))

    class Command(Sectioned):
        def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
            args = _with_lists_joined(args, fields)
            given, extra, _ = self.make_parser(ctx).parse_args(list(args))
            if extra or "help" in given or ctx.resilient_parsing:
                return super().parse_args(ctx, args)
            # Typer would load a validator for values that stay text: a tenth of a small fit's time.
            ctx.params = {
                name: value if isinstance(value, bool | list | tuple) else None
                for name, value in (dict.fromkeys(field.name for field in fields) | given).items()
            }
            return []

    def command(**given: Any) -> None:
        options: Any = resolve(kind, {f.name: _value(f, given[f.name]) for f in fields})
        with screen.showing_log(options.quiet):
            run(options)

    parameters = [_parameter(field, field.name in getattr(kind, "REFUSED", ())) for field in fields]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(run.__name__, cls=Command, help=run.__doc__, epilog=as_examples(*examples))(command)
