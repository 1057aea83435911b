"""Values that are for one study of several, as in --sumstats EUR=FILE and --n EUR=5000."""

import glob
import os
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from mrash_cli.options.parsing import Parser, listed, paths

EVERY_STUDY = ""  # In place of the name of a value that has none.
_NAME = r"[^\s=,/\\]+"


def split_path(value: str) -> tuple[str, str]:
    """The study's name and the path. A path that exists, if only as a prefix, is never split."""
    found = re.fullmatch(rf"({_NAME})=(.+)", value, re.DOTALL)
    if not found or os.path.lexists(value) or glob.glob(glob.escape(value) + ".*"):
        return EVERY_STUDY, value
    return found[1], os.path.expanduser(found[2])


def paths_by_study(values: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    """The paths under each name, in the order in which the names first appear."""
    found: dict[str, tuple[str, ...]] = {}
    for name, path in map(split_path, values):
        found[name] = (*found.get(name, ()), path)
    return found


def named_paths(value: Any) -> tuple[str, ...]:
    """As ``paths``. A mapping from names to paths becomes a list of NAME=PATH."""
    if not isinstance(value, Mapping):
        return paths(value)
    return tuple(f"{_checked(name)}={path}" for name, own in value.items() for path in paths(own))


def _checked(name: Any) -> str:
    if not re.fullmatch(_NAME, str(name)):
        raise ValueError("given for names without spaces, commas, slashes or =")
    return str(name)


@dataclass(frozen=True)
class ByStudy:
    """A parser that gives a dict by study if any value has a name, and else what ``parse`` gives.

    If the values themselves are pairs such as a1=EA, ``keys`` has their first parts.
    """

    parse: Parser
    keys: Collection[str] = ()

    def is_named(self, item: Any) -> bool:
        pattern = rf"({_NAME})=[^=,]+=" if self.keys else rf"({_NAME})="
        found = isinstance(item, str) and re.match(pattern, item)
        return bool(found and found[1].lower() not in self.keys)

    def __call__(self, value: Any) -> Any:
        if isinstance(value, Mapping):
            if self.keys and all(self._is_pair(key, own) for key, own in value.items()):
                return self.parse(value)
            return {name and _checked(name): self.parse(own) for name, own in value.items()}
        given = [part for item in listed(value) for part in self._parts(item)]
        if not any(map(self.is_named, given)):
            return self.parse(value)
        pairs = [own.split("=", 1) if self.is_named(own) else (EVERY_STUDY, own) for own in given]
        return {name: self.parse(own) for name, own in pairs}

    def _is_pair(self, key: Any, value: Any) -> bool:
        return str(key).lower() in self.keys or (isinstance(value, str) and "=" not in value)

    def _parts(self, item: Any) -> list[Any]:
        """A comma parts two values only before a name, so that EUR=10,000 stays an error."""
        parts: list[Any] = []
        for piece in item.split(",") if isinstance(item, str) else [item]:
            if parts and not self.is_named(piece):
                parts[-1] += f",{piece}"
            else:
                parts.append(piece)
        return parts


PATH_LISTS = paths, named_paths  # The parsers of options that may name several files.


def is_by_study(about: Mapping[str, Any]) -> bool:
    """Whether the option with these metadata takes a mapping from the names of studies."""
    return about["parse"] is named_paths or isinstance(about["parse"], ByStudy)
