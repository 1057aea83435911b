"""Options from a TOML file."""

import tomllib
from typing import Any

from mrash_cli.errors import InputError
from mrash_cli.options.parsing import parse_values


def read_config(kind: type, path: str) -> dict[str, Any]:
    from mrash_cli.io.text.decoding import read_utf8

    try:
        values = tomllib.loads(read_utf8(path).decode().replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write each option as name = "text" or name = 1.'
        ) from error
    try:
        tables = [key for key in values if isinstance(values[key], dict) and key != "columns"]
        if tables:
            raise InputError(f"Options stand at the top level. Remove the line [{tables[0]}].")
        parsed = parse_values(kind, values)
        if "config" in parsed:
            raise InputError("One configuration file can't name another.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return parsed
