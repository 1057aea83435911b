"""Reading text files, whatever they hold.

decoding.py turns a file into lines of UTF-8, within the limits on input. fields.py cuts them into
cells, values.py reads those as numbers, and names.py lists the usual column names. quick.py has
faster pyarrow versions for text without irregularities. table_file.py combines these for tables
that are too large to hold. This module has helpers for messages about text.
"""

import os
import unicodedata
from collections.abc import Sequence

from mrash_cli.errors import InputError

PathLike = str | os.PathLike[str]


def shown(value: str) -> str:
    """Quote a value for a message, on one short line."""
    return repr(value if len(value) <= 40 else value[:40] + "...")


def examples(values: Sequence[str], count: int = 3) -> str:
    """The first few values, for a message."""
    return ", ".join(map(shown, values[:count])) + (", ..." if len(values) > count else "")


def composed(text: str) -> str:
    """One spelling for an accented letter, which macOS may store as a letter and an accent."""
    return unicodedata.normalize("NFC", text)


def unreadable(path: PathLike, error: OSError) -> InputError:
    """The error for a file that the system would not open or read."""
    return InputError(f"{path}: cannot be read ({error.strerror or error}). Check the path.")
