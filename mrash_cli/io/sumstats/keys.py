"""The keys of --columns. Options import this, so it must not import NumPy."""

from collections.abc import Iterable, Mapping

from mrash_cli.errors import InputError

_VARIANT_KEYS = ("id", "chr", "pos", "a1", "a2")
_ESTIMATE_KEYS = ("beta", "log_or", "or", "se", "ci_lower", "ci_upper")
_STATISTIC_KEYS = ("z", "chisq", "p", "log10_p", "sign")
_OTHER_KEYS = ("freq", "info", "n", "n_eff", "n_cases", "n_controls", "test")
COLUMN_KEYS = _VARIANT_KEYS + _ESTIMATE_KEYS + _STATISTIC_KEYS + _OTHER_KEYS
IGNORED = "none"  # As in p=none, which sets the file's p-values aside.


def parse_columns(given: str | Iterable[str] | Mapping[str, str]) -> dict[str, str]:
    """Column names by key, from "id=SNP,a1=EA", a list of such pairs or a mapping."""
    if isinstance(given, Mapping):
        pairs = [(str(key), str(name)) for key, name in given.items()]
    else:
        text = given if isinstance(given, str) else ",".join(given)
        pairs = [item.partition("=")[::2] for item in text.split(",") if item.strip()]
    columns: dict[str, str] = {}
    for key, name in ((key.strip().lower(), name.strip()) for key, name in pairs):
        if not name:
            raise InputError(f"--columns gives no column for {key!r}. Write pairs such as a1=EA.")
        if key not in COLUMN_KEYS:
            raise InputError(
                f"--columns has no key {key!r}. Its keys are {', '.join(COLUMN_KEYS)}."
            )
        if key in columns:
            raise InputError(f"--columns gives {key} twice. Keep one.")
        if name.lower() != IGNORED and name in columns.values():
            raise InputError(f"--columns gives the column {name!r} two meanings. Keep one.")
        columns[key] = name
    return columns
