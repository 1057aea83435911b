"""GWAS-VCF, the format of OpenGWAS: a VCF whose one sample column holds a study's results.

https://github.com/MRCIEU/gwas-vcf-specification
"""

import re
from collections.abc import Collection, Iterator

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mrash_cli.errors import InputError
from mrash_cli.io.sumstats.header import StatedStudy
from mrash_cli.io.text import examples
from mrash_cli.io.text.quick import null_where
from mrash_cli.io.text.table import Piece, Table
from mrash_cli.io.text.table_file import TableFile

_SITE_COLUMNS = ["CHROM", "POS", "ID", "REF", "ALT"]

_INFO, _FORMAT, _STUDY = 7, 8, 9  # Column numbers in the VCF, from 0.
_FIELDS = ("ES", "SE", "LP", "EZ", "AF", "SS", "NS", "NC")


def is_vcf(file: TableFile) -> bool:
    return file.header[:5] == _SITE_COLUMNS and file.header[_INFO:_STUDY] == ["INFO", "FORMAT"]


class GwasVcf(Table):
    """A GWAS-VCF as a table: CHROM, POS, ID, REF and ALT, then a column for each FORMAT field."""

    def __init__(self, vcf: TableFile) -> None:
        self._vcf = vcf
        path = vcf.path
        self.path = path
        self.first_rows = [row[: len(_SITE_COLUMNS)] for row in vcf.first_rows]
        declared = re.findall(r"##FORMAT=<ID=(\w+)", "\n".join(vcf.comments))
        if len(vcf.first_row) > _FORMAT:
            declared += vcf.first_row[_FORMAT].split(":")
        if not {"ES", "EZ"} & set(declared):
            raise InputError(
                f"{path} is a VCF without the field ES, so it holds no GWAS results. "
                "If these are the panel's genotypes, give them as --ld."
            )
        studies = vcf.header[_STUDY:]
        if len(studies) != 1:
            raise InputError(
                f"{path} must hold one study, but has {examples(studies) or 'none'}. "
                "Take one out, as with: bcftools view --samples NAME"
            )
        self.header = _SITE_COLUMNS + [name for name in _FIELDS if name in declared]
        about = re.compile(rf"##(SAMPLE|trait)=<ID={re.escape(studies[0])},")
        line = next((line for line in vcf.comments if about.match(line)), "")
        totals = {
            key: float(count)
            for key, count in re.findall(r'Total(\w+)="?(\d[\d.]*(?:e\+?\d+)?)', line)
        }
        cases = totals.get("Cases", 0.0)
        # For a quantitative trait, the format's older version counts all samples as controls.
        samples = totals.get("Samples", cases + totals.get("Controls", 0.0))
        self.stated = StatedStudy(cases, samples, has_cases="StudyType=CaseControl" in line)

    def pieces(
        self, texts: Collection[int], numbers: Collection[int] = (), lone_ids: bool = False
    ) -> Iterator[Piece]:
        sites = range(len(_SITE_COLUMNS))
        for piece in self._vcf.pieces([*sites, _INFO, _FORMAT, _STUDY]):
            columns = [piece.labels(column) for column in sites]
            in_info = pc.extract_regex(piece.labels(_INFO), r"(?:^|;)RSID=(?P<id>[^;,]+)")
            columns[2] = pc.coalesce(piece.texts(2), in_info.flatten()[0], "")
            columns += _fields(piece, self.header[len(sites) :])
            table = pa.table(columns, names=[str(column) for column in range(len(columns))])
            yield Piece(self, table, piece.text, piece.first_line)


def _fields(piece: Piece, names: list[str]) -> list[pa.Array]:
    """A column of text for each of the named FORMAT fields, with "" where a row lacks it.

    Each row has its own FORMAT, and may leave out the last of its fields.
    """
    formats = piece.labels(_FORMAT).dictionary_encode()
    keys = [text.split(":") for text in formats.dictionary.to_pylist()]
    cells = pc.split_pattern(piece.labels(_STUDY), ":")
    offsets = cells.offsets.to_numpy()
    columns = []
    for name in names:
        places = np.array([own.index(name) if name in own else -1 for own in keys])
        places = places[formats.indices.to_numpy()]
        is_absent = (places < 0) | (places >= np.diff(offsets))
        values = cells.values.take(pa.array(offsets[:-1] + places, mask=is_absent))
        # The format gives each alternative allele a row. A list of values is not used.
        columns.append(null_where(pc.match_substring(values, ","), values).fill_null(""))
    return columns
