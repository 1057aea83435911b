"""Every command's options, declared once for the flags, the config file and Python.

Nothing here imports NumPy, so that help and usage errors come at once.
"""

from collections.abc import Mapping
from typing import Any

from mrash_cli.options.config import read_config
from mrash_cli.options.genotypes import FORMAT_OPTIONS
from mrash_cli.options.parsing import Options, parse_values

PRESETS = {"paper": {"polygenic": "off", "grid": "paper", "init": "lasso", "stop_on": "pi"}}


def resolve(
    kind: type[Options], given: Mapping[str, Any], defaults: dict[str, Any] | None = None
) -> Options:
    """What is given beats the config file, which beats the preset."""
    values = parse_values(kind, given)
    if "config" in values:
        from_file = read_config(kind, values["config"])
        # Genotypes on the command line replace those of any format, and their sample file.
        formats = set(FORMAT_OPTIONS)
        if formats & values.keys() and formats & from_file.keys():
            kept = from_file.keys() - formats - {"sample"}
            from_file = {name: from_file[name] for name in kept}
        values = from_file | values
    return kind(**(defaults or {}) | PRESETS.get(values.get("preset", ""), {}) | values)
