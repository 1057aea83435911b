"""Every command's options, declared once for the flags, the config file and Python.

Nothing here imports NumPy, so that help and usage errors come at once.
"""

import dataclasses
from collections.abc import Mapping
from typing import Any

from mrash_cli.options.common import INPUT
from mrash_cli.options.config import read_config
from mrash_cli.options.genotypes import GenotypeOptions
from mrash_cli.options.parsing import Options, parse_values, path, paths

PRESETS = {"paper": {"polygenic": "off", "grid": "paper", "init": "lasso", "stop_on": "pi"}}
_GENOTYPE_FILES = {
    field.name
    for field in dataclasses.fields(GenotypeOptions)
    if field.metadata["panel"] == INPUT and field.metadata["parse"] in (path, paths)
}


def resolve(
    kind: type[Options], given: Mapping[str, Any], defaults: dict[str, Any] | None = None
) -> Options:
    """What is given beats the config file, which beats the preset."""
    values = parse_values(kind, given)
    if "config" in values:
        from_file = read_config(kind, values["config"])
        # Genotypes on the command line replace those of any format, and their sample file.
        sources = _GENOTYPE_FILES - {"sample"}
        if sources & values.keys() and sources & from_file.keys():
            from_file = {name: from_file[name] for name in from_file.keys() - _GENOTYPE_FILES}
        values = from_file | values
    return kind(**(defaults or {}) | PRESETS.get(values.get("preset", ""), {}) | values)
