"""VCF, gVCF and BCF files, read as dosages of each ALT."""

import logging
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.source import Reading, Rows, Source, Values
from mrash_cli.io.genotypes.text import tabix
from mrash_cli.io.genotypes.text.bcf import Bcf
from mrash_cli.io.genotypes.text.lines import Decoder, first_bytes, numbered_lines
from mrash_cli.io.genotypes.text.vcf_records import Lines, Records
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import PathLike
from mrash_cli.io.variants.chromosomes import is_standard
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]


class VcfSource(Source):
    may_omit_reference = True

    def __init__(self, path: PathLike, reading: Reading) -> None:
        self._path, self.reading = Path(path), reading
        self.paths = (self._path,)
        is_bcf = self._path.is_file() and first_bytes(path).startswith(b"BCF")
        self._bcf = Bcf(self._path) if is_bcf else None
        lines = self._bcf.numbered_lines(reading.wanted) if self._bcf else numbered_lines(path)
        self.samples = self._read_header(lines)
        first = list(islice(lines, 1))
        records = self._through_index(first) or self._parsed(chain(first, lines))
        self.variants, _, _ = records.listing.finish(str(path))
        if reading.vcf_field == "DS" and not records.has_dosages:
            raise InputError(f"{path} has no DS field. Leave out --vcf-field to read its calls.")
        if records.n_blocks:
            logger.info("%s has %s.", path, counted(records.n_blocks, "reference block"))
        self.has_reference_blocks, self.gaps = records.n_blocks > 0, tuple(records.gaps)
        self.male = records.male if records.male.any() else None
        self._spool = records.spool
        self._find_ploidy(np.array(records.ploidies, np.int64))

    def read(self, rows: Rows, max_bytes: int) -> Iterator[Values]:
        for values in self._spool.read(rows, max_bytes, self.packed):
            batch, rows = np.split(rows, [len(values)])
            yield values if self.packed else values * self._scale[batch, None]

    def _read_header(self, lines: Lines) -> Samples:
        for number, line in lines:
            if line.startswith(b"#CHROM"):
                names = [name.strip() for name in Decoder(self._path)(line).rstrip().split("\t")]
                if names[:8] != _COLUMNS[:8] or names[8:9] not in ([], _COLUMNS[8:]):
                    raise InputError(
                        f"{self._path}, line {number}: the header must start with "
                        f"{' '.join(_COLUMNS)}, with tabs between them."
                    )
                samples = Samples(None, names[9:], str(self._path))
                samples.require_distinct()
                return samples
            if line.strip() and not line.startswith((b"#", b'"#')):
                break
        raise InputError(
            f"{self._path} is not a VCF, or is cut short: no #CHROM line comes before its records."
        )

    def _parsed(self, lines: Lines) -> Records:
        records = Records(self.samples, self.reading, "record" if self._bcf else "line")
        records.parse(lines)
        return records

    def _through_index(self, first: list[tuple[int, bytes]]) -> Records | None:
        """None where the whole file must be read, as when its positions are of another build."""
        wanted = self.reading.wanted
        index = tabix.index_of(self._path) if self._path.is_file() else None
        if not index or not wanted or not wanted.all_placed or self.reading.every_record:
            return None
        try:
            if self._bcf:
                names, lines = self._bcf.indexed_lines(wanted)
            else:
                names, lines = tabix.indexed_lines(self._path, index, wanted)
            due = sum(len(wanted.positions_on(name)) for name in names)
            if not due:
                return self._parsed(iter(first)) if any(map(is_standard, names)) else None
            records = self._parsed(enumerate(lines, 1))
        except InputError as error:
            logger.debug("Reading through %s failed: %s", index, error)
            logger.info("%s cannot be used, so the whole of %s is read.", index, self._path)
            return None
        if records.n_at_wanted_positions < due / 2:
            return None
        logger.info("%s is read through its index.", self._path)
        return records

    def _find_ploidy(self, ploidies: np.ndarray) -> None:
        """``ploidies`` has the highest of each variant, to which its calls are scaled, or 0."""
        usual = ploidies[(ploidies > 0) & ~self.variants.may_be_haploid]
        if len(usual):
            self.ploidy = int(np.bincount(usual).argmax())
        elif ploidies.any():
            self.ploidy = self.reading.ploidy or max(2, int(ploidies.max()))
        scale = np.where(ploidies > 0, (self.ploidy or 0) / np.maximum(ploidies, 1), 1)
        self._scale = scale.astype(np.float32)
        self.packed = self._spool.packed and bool((scale == 1).all())
