"""The text of bim and pvar files, parsed into the columns CHR POS ID A1 A2."""

import io
import re

import numpy as np
import pyarrow as pa
import pyarrow.csv

from mrash_cli.errors import InputError
from mrash_cli.io.text import PathLike, shown
from mrash_cli.io.text.decoding import read_utf8
from mrash_cli.io.text.fields import check_width, single_spaced
from mrash_cli.io.text.values import POSITION_LIMIT, to_position

_BIM_COLUMNS = {
    5: ["CHR", "ID", "POS", "A1", "A2"],
    6: ["CHR", "ID", "CM", "POS", "A1", "A2"],
}
_PVAR_COLUMNS = {"#CHROM": "CHR", "POS": "POS", "ID": "ID", "ALT": "A1", "REF": "A2"}


def read_bim_table(path: PathLike) -> pa.Table:
    return _parse_bim(read_utf8(path), path)


def read_pvar_table(path: PathLike) -> pa.Table:
    data = read_utf8(path)
    header = re.search(rb"(?m)^#CHROM\b.*", data)
    if header is None:
        return _parse_bim(data, path)
    line = data.count(b"\n", 0, header.start()) + 1
    check_width(header[0].decode(), line, path)
    words = header[0].decode().split()
    if any(words.count(name) != 1 for name in _PVAR_COLUMNS):
        raise InputError(f"{path}, line {line}: the header needs #CHROM POS ID REF ALT, once each.")
    names = [_PVAR_COLUMNS.get(word, f"unused{place}") for place, word in enumerate(words)]
    body = data[header.end() :]
    # Only between tabs can INFO hold spaces.
    return _parse(body if b"\t" in header[0] else _tab_separated(body), names, path, line)


def _parse_bim(data: bytes, path: PathLike) -> pa.Table:
    if b"#" in data:
        data = re.sub(rb"(?m)^#.*", b"", data)
    data = _tab_separated(data)
    first = re.search(rb"[^\n]+", data)
    if first:
        check_width(first[0].decode(), data.count(b"\n", 0, first.start()) + 1, path)
    width = first[0].count(b"\t") + 1 if first else 6
    names = _BIM_COLUMNS.get(width, _BIM_COLUMNS[6]) + [f"unused{k}" for k in range(6, width)]
    return _parse(data, names, path, first_line=1)


def _tab_separated(data: bytes) -> bytes:
    is_tidy = b" " not in data and not any(pair in data for pair in (b"\t\t", b"\n\t", b"\t\n"))
    return data.strip(b"\t") if is_tidy else single_spaced(data).replace(b" ", b"\t")


def _parse(data: bytes, names: list[str], path: PathLike, first_line: int) -> pa.Table:
    if not data or data.isspace():
        raise InputError(f"{path}: there are no variants. Check the file.")
    kinds = dict.fromkeys(_PVAR_COLUMNS.values(), pa.string())
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=1 << 26),
            pyarrow.csv.ParseOptions(delimiter="\t", quote_char=False),
            # Positions are read as floats because R writes 100000 as 1e+05.
            pyarrow.csv.ConvertOptions(
                column_types=kinds | {"POS": pa.float64()},
                include_columns=list(kinds),
                null_values=[],
            ),
        )
    except pa.ArrowInvalid as error:
        raise _first_fault(data, names, path, first_line) from error
    position = table["POS"].to_numpy()
    if not ((np.abs(position) < POSITION_LIMIT) & (position == np.floor(position))).all():
        raise _first_fault(data, names, path, first_line)
    return table.set_column(list(kinds).index("POS"), "POS", pa.array(position.astype(np.int64)))


def _first_fault(data: bytes, names: list[str], path: PathLike, first_line: int) -> InputError:
    """The error that describes the first malformed line."""
    for number, line in enumerate(io.BytesIO(data), first_line):
        fields = line.decode().removesuffix("\n").split("\t")
        if fields == [""]:
            continue
        if len(fields) != len(names):
            return InputError(
                f"{path}, line {number}: expected {len(names)} fields, found {len(fields)}. "
                "Correct the line, or write the files again with PLINK."
            )
        position = fields[names.index("POS")]
        if to_position(position) is None:
            return InputError(
                f"{path}, line {number}: the position {shown(position)} is not a whole number. "
                "Correct it, or write 0 if it is unknown."
            )
    return InputError(f"{path}: not a table of variants. Write the files again with PLINK.")
