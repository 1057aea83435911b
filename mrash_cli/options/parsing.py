"""How an option is declared, and how its values are read.

One parser takes a flag's text, a TOML value or a Python argument, so all three agree.
"""

import dataclasses
import difflib
import math
import os
import re
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from mrash_cli.errors import InputError

Parser = Callable[[Any], Any]
Options = TypeVar("Options")
_LONGEST_SHOWN = 200


def option(
    default: Any,
    parse: Parser,
    metavar: str,
    help: str,
    panel: str = "Options",
    *,
    common: bool = False,
) -> Any:
    """Help lists an option under its ``panel``, or at the very top if it is ``common``.

    ``common`` is for the few that most runs of the command need.
    """
    metadata = {"parse": parse, "metavar": metavar, "help": help, "panel": panel, "common": common}
    return dataclasses.field(default=default, metadata=metadata)


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def parse_values(kind: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """Check and convert values for the fields of a dataclass. None stands for not given."""
    fields = {field.name: field for field in dataclasses.fields(kind)}
    parsed: dict[str, Any] = {}
    for key, value in values.items():
        name = key.removeprefix("--").replace("-", "_")
        if name not in fields:
            near = difflib.get_close_matches(name.lower(), [*fields, "no_" + name], 2)
            hint = next((f" Did you mean {flag_of(n)[2:]}?" for n in near if n in fields), "")
            raise InputError(f"There is no option {key!r}.{hint}")
        if name in parsed:
            raise InputError(f"{flag_of(name)} is given twice.")
        if value is not None:
            try:
                parsed[name] = fields[name].metadata["parse"](value)
            except ValueError as error:
                raise InputError(
                    f"{flag_of(name)} must be {error}, not {_described(value)}."
                ) from error
    return parsed


def _described(value: Any) -> str:
    """A model or an array from Python would fill the screen."""
    shown = repr(value)
    is_long = len(shown) > _LONGEST_SHOWN or "\n" in shown
    return f"this {type(value).__name__}" if is_long and not isinstance(value, str) else shown


def switch(value: Any) -> bool:
    if value not in (True, False):
        raise ValueError("true or false")
    return bool(value)


def text(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int | float) or value == "":
        raise ValueError("some text")
    return str(value)


def path(value: Any) -> str:
    if not isinstance(value, str | os.PathLike) or value == "" or "\0" in os.fsdecode(value):
        raise ValueError("a path")
    return os.path.expanduser(os.fsdecode(value))


def listed(value: Any) -> list[Any]:
    value = value.tolist() if hasattr(value, "tolist") else value
    return list(value) if isinstance(value, list | tuple) else [value]


def paths(value: Any) -> tuple[str, ...]:
    return tuple(path(item) for item in listed(value))


def names(value: Any) -> tuple[str, ...]:
    """Names separated by commas. A backslash keeps a comma in a name."""
    parts = (part for item in listed(value) for part in re.split(r"(?<!\\),", text(item)))
    found = tuple(part.strip().replace("\\,", ",") for part in parts)
    if "" in found:
        raise ValueError("names separated by commas")
    return found


def number(low: float = -math.inf, high: float = math.inf, ends: str = "[]") -> Parser:
    """``ends`` marks, as in interval notation, whether each bound is allowed."""
    wanted = f"a number {'of at least' if ends[0] == '[' else 'above'} {low:g}"
    if high < math.inf:
        wanted += f" and {'at most' if ends[1] == ']' else 'below'} {high:g}"

    def parse(value: Any) -> float:
        try:
            x = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            x = math.nan
        at_open_end = (x == low and ends[0] == "(") or (x == high and ends[1] == ")")
        if not math.isfinite(x) or not low <= x <= high or at_open_end:
            raise ValueError(wanted)
        return x

    return parse


def whole(low: int, high: int = 2**53) -> Parser:
    def parse(value: Any) -> int:
        try:
            if (x := number(low, high)(value)).is_integer():
                return int(x)
        except ValueError:
            pass
        raise ValueError(
            "a whole number " + (f"of at least {low}" if high == 2**53 else f"from {low} to {high}")
        )

    return parse


def weights(value: Any) -> tuple[float, ...]:
    items = value.split(",") if isinstance(value, str) else listed(value)
    try:
        if items:
            return tuple(map(number(0), items))
    except ValueError:
        pass
    raise ValueError("numbers of at least 0, separated by commas")


def choice(*words: str, otherwise: Parser | None = None) -> Parser:
    def parse(value: Any) -> Any:
        if isinstance(value, str) and value.lower() in words:
            return value.lower()
        if otherwise is None:
            raise ValueError(" or ".join(filter(None, [", ".join(words[:-1]), words[-1]])))
        try:
            return otherwise(value)
        except ValueError as error:
            raise ValueError(f"{', '.join(words)} or {error}") from error

    return parse


def size(value: Any) -> int:
    """Bytes. A bare number is in megabytes, as for PLINK and SLURM."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+)\s*(?:([KMGT])(?:I?B)?)?", str(value).strip().upper())
    if not match or not float(match[1]):
        raise ValueError("a size such as 800M or 16G")
    return int(float(match[1]) * 1024 ** ("KMGT".index(match[2] or "M") + 1))


def shard(value: Any) -> tuple[int, int]:
    match = re.fullmatch(r"(\d{1,9})/(\d{1,9})", str(value))
    if not match or not 1 <= int(match[1]) <= int(match[2]):
        raise ValueError("I/N, with I from 1 to N")
    return int(match[1]), int(match[2])
