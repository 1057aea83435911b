"""Options from a TOML file."""

import tomllib
from dataclasses import fields
from typing import Any

from mrash_cli.errors import InputError
from mrash_cli.options.by_study import is_by_study
from mrash_cli.options.parsing import flag_of, parse_values


def read_config(kind: type, path: str) -> dict[str, Any]:
    from mrash_cli.io.text.decoding import read_utf8

    try:
        values = tomllib.loads(read_utf8(path).decode().replace("\r\n", "\n").replace("\r", "\n"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}. Write each option as name = "text" or name = 1.'
        ) from error
    try:
        by_study = [flag_of(field.name) for field in fields(kind) if is_by_study(field.metadata)]
        tables = [
            key for key in values if isinstance(values[key], dict) and flag_of(key) not in by_study
        ]
        if tables:
            raise InputError(f"Options stand at the top level. Remove the line [{tables[0]}].")
        parsed = parse_values(kind, values)
        if "config" in parsed:
            raise InputError("One configuration file can't name another.")
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    return parsed
