"""A table whose columns are found by name, and whose rows come a piece at a time."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mrash_cli.errors import InputError
from mrash_cli.io.text import PathLike, shown
from mrash_cli.io.text.names import (
    POSITION_NAMES,
    VAGUE_ID_NAMES,
    is_variant_name,
    name_key,
    with_underscores,
)
from mrash_cli.io.text.quick import plain_numbers, without_missing
from mrash_cli.io.text.values import is_missing, is_number, spelled_numbers


class Table(ABC):
    """A table whose columns are found by name and then referred to by index.

    Set ``has_header`` to False if ``header`` turns out to be the first row of data.
    """

    path: PathLike
    header: list[str]
    first_rows: list[list[str]]
    has_header = True
    decimal_comma = False

    @abstractmethod
    def pieces(
        self, texts: Collection[int], numbers: Collection[int] = (), lone_ids: bool = False
    ) -> Iterator["Piece"]:
        """All rows, a piece at a time, with the columns at the indices ``texts`` and ``numbers``.

        With ``lone_ids``, a row may stop after its first field.
        """

    @property
    def first_row(self) -> list[str]:
        return self.first_rows[0] if self.first_rows else []

    def first_cells(self, column: int) -> list[str]:
        """A column's cells in the first few rows."""
        rows = self.first_rows if self.has_header else [self.header, *self.first_rows]
        return [row[column] for row in rows if column < len(row)]

    def find(self, *names: str) -> int | None:
        """The index of the column with the first of these names that is there, or None."""
        return next(self._columns_named(names), None)

    def find_all(self, *names: str) -> list[int]:
        """The indices of the columns with any of these names, in the order of the names."""
        return list(dict.fromkeys(self._columns_named(names)))

    def _columns_named(self, names: Collection[str]) -> Iterator[int]:
        """The index of the column for each name that is there.

        Case is ignored. If none of the names is there, so are differences in punctuation. A name
        that ends in * stands for any that begins so.
        """
        for matching in (self._spelled_as, self._spelled_like):
            found = [(name, self._without_values(name, matching(name))) for name in names]
            found = [(name, columns) for name, columns in found if columns]
            for name, columns in found:
                if len(columns) > 1:
                    columns = [at for at in columns if self.header[at] == name] or columns
                if len(columns) > 1:
                    raise InputError(
                        f"{self.path}: the header has {shown(name)} more than once. Rename one."
                    )
                yield columns[0]
            if found:
                return

    def _without_values(self, name: str, columns: list[int]) -> list[int]:
        """Drop columns with a vague ID name, such as RS, that hold scores or classes."""
        if name.lower() not in VAGUE_ID_NAMES:
            return columns
        return [at for at in columns if not _are_values(self.first_cells(at))]

    def _spelled_as(self, name: str) -> list[int]:
        name = name.upper().lstrip("#")
        if name.endswith("*"):
            return [at for at, own in enumerate(self.header) if own.upper().startswith(name[:-1])]
        return self._columns_by(str.upper).get(name, [])

    def _spelled_like(self, name: str) -> list[int]:
        # Among statistics, an underscore can change the meaning: n_miss is not NMISS.
        if not is_variant_name(name):
            return self._columns_by(with_underscores).get(with_underscores(name), [])
        found = self._columns_by(name_key).get(name_key(name), [])
        if name in POSITION_NAMES:  # Under "Chr Position" may stand 1:12345.
            return [at for at in found if ":" not in "".join(self.first_row[at : at + 1])]
        return found

    def _columns_by(self, spell: Callable[[str], str]) -> dict[str, list[int]]:
        if spell not in self._indexes:
            index = self._indexes.setdefault(spell, {})
            for at, name in enumerate(self.header):
                index.setdefault(spell(name), []).append(at)
        return self._indexes[spell]

    @cached_property
    def _indexes(self) -> dict[Callable[[str], str], dict[str, list[int]]]:
        return {}


def _are_values(cells: list[str]) -> bool:
    """Whether the cells look like measurements or classes rather than IDs."""
    cells = [cell for cell in cells if not is_missing(cell)]
    if cells and all(map(is_number, cells)):
        return len(set(cells)) < len(cells) or not all(map(str.isdecimal, cells))
    return 10 * len(set(cells)) < len(cells)


@dataclass(frozen=True)
class Piece:
    """Some consecutive rows of a table. Each line of ``text`` that is not empty is one of them."""

    file: Table
    table: pa.Table
    text: bytes
    first_line: int

    def __len__(self) -> int:
        return self.table.num_rows

    def locate(self, column: int, row: int) -> str:
        """The file, line and column of a cell, for a message."""
        filled = (at for at, line in enumerate(self.text.split(b"\n"), self.first_line) if line)
        line = next(islice(filled, row, None))
        name = self.file.header[column] if self.file.has_header else column + 1
        return f"{self.file.path}, line {line}, column {name}"

    def fault(self, row: int, column: int, problem: str) -> InputError:
        """The error to raise for a problem in one cell."""
        return InputError(f"{self.locate(column, row)}: {problem}")

    @cached_property
    def _may_be_padded(self) -> bool:
        return b" " in self.text or not self.text.isascii()

    def labels(self, column: int) -> pa.Array:
        """A column of text as it is written, with NA and the like kept as text."""
        values = self.table[str(column)].combine_chunks()
        return pc.utf8_trim_whitespace(values) if self._may_be_padded else values

    def texts(self, column: int) -> pa.Array:
        """A column of text, with null where it is missing."""
        return without_missing(self.labels(column))

    def numbers(self, column: int) -> np.ndarray:
        """A column of numbers, with NaN where it is missing."""
        values = self.table[str(column)]
        if values.type != pa.string():
            return values.to_numpy()
        cells = self.labels(column)
        decimal_comma = self.file.decimal_comma
        if (numbers := plain_numbers(cells, decimal_comma)) is not None:
            return numbers
        return spelled_numbers(cells.to_pylist(), partial(self.locate, column), decimal_comma)

    def positions(self, column: int) -> np.ndarray:
        """A column of positions in base pairs, with 0 where they are missing or negative."""
        values = np.fmax(self.numbers(column), 0)
        if (wrong := (values != np.floor(values)) | (values >= 2**40)).any():
            row = int(wrong.argmax())
            raise self.fault(row, column, f"{values[row]} is not a position in base pairs.")
        return values.astype(np.int64)
