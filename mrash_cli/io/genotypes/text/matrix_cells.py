"""The cells of a text matrix as numbers. Each distinct cell is parsed once.

One that can't be read raises KeyError.
"""

import re
from collections.abc import Iterable

import numpy as np

from mrash_cli.io.genotypes.text.letters import Call, parse_call
from mrash_cli.io.text.values import is_missing, to_number

_NO_CALL = re.compile(r"--?|\?|[.01]([/|][.01])+")
_VCF_CALL = re.compile(r"[01]([/|][01])+")
_MOST_REMEMBERED = 1 << 16


def is_no_call(cell: str) -> bool:
    return is_missing(cell) or (bool(_NO_CALL.fullmatch(cell)) and not _VCF_CALL.fullmatch(cell))


class Dosages(dict[str, float]):
    """Maps a cell, which is a number or a call such as 0/1, to its dosage or to NaN."""

    def __init__(self, missing_codes: tuple[str, ...]) -> None:
        self._codes = {*missing_codes, *map(to_number, missing_codes)} - {None}

    def __missing__(self, cell: str) -> float:
        value = to_number(cell)
        if value is None and _VCF_CALL.fullmatch(cell):
            value = float(cell.count("1"))
        if cell in self._codes or value in self._codes or (value is None and is_no_call(cell)):
            value = np.nan
        elif value is None or abs(value) >= 1e30:
            raise KeyError(cell)
        if len(self) < _MOST_REMEMBERED:
            self[cell] = value
        return value


class CallNumbers(dict[str, float]):
    """Maps a cell of letters, such as AG, to its index in ``calls``.

    It can't give dosages, since the allele to count is chosen once all of a variant is read.
    """

    def __init__(self, missing_codes: tuple[str, ...]) -> None:
        self.calls: list[Call] = [()]
        self.update(dict.fromkeys(missing_codes, 0.0))

    def __missing__(self, cell: str) -> float:
        call = parse_call(cell)
        if call is None or len(self.calls) >= _MOST_REMEMBERED:
            raise KeyError(cell)
        self.calls.append(call)
        self[cell] = len(self.calls) - 1.0
        return self[cell]


def reader_of(cells: Iterable[str], missing_codes: tuple[str, ...]) -> Dosages | CallNumbers:
    """The parser, of numbers or of letters, that can read more of these cells."""
    dosages = Dosages(missing_codes)
    lead = 0
    for cell in cells:
        try:
            lead -= not np.isnan(dosages[cell])
        except KeyError:
            lead += bool(parse_call(cell))
    return CallNumbers(missing_codes) if lead > 0 else dosages
