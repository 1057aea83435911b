"""VCF, gVCF and BCF files, read as dosages of each ALT."""

import logging
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.source import Reading, Rows, Source, Values
from mrash_cli.io.genotypes.text import tabix
from mrash_cli.io.genotypes.text.bcf import Bcf
from mrash_cli.io.genotypes.text.vcf_calls import DOSAGES, READ, READ_ALT, UNREAD, UNREAD_ALT
from mrash_cli.io.genotypes.text.vcf_fields import FormatKeys
from mrash_cli.io.genotypes.text.vcf_records import Lines, Records, sample_names
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import PathLike
from mrash_cli.io.text.compression import first_bytes
from mrash_cli.io.text.decoding import numbered_lines
from mrash_cli.io.text.fields import check_width
from mrash_cli.io.variants.chromosomes import is_standard
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_COLUMNS = ["#CHROM", "POS", "ID", "REF", "ALT", "QUAL", "FILTER", "INFO", "FORMAT"]
_MOST_DECLARED = 1000  # The most ##FORMAT lines that are kept.
# The share of ALT calls that may lack reads in data that is not imputed. GATK gives a few calls a
# depth of 0, after filtering their reads.
_STRAY_SHARE = 0.01


class VcfSource(Source):
    may_omit_reference = True

    def __init__(self, path: PathLike, reading: Reading) -> None:
        self._path = Path(path)
        self.reading = reading
        self.paths = (self._path,)
        is_bcf = self._path.is_file() and first_bytes(path).startswith(b"BCF")
        self._bcf = Bcf(self._path) if is_bcf else None
        records = self._read_file(uses_depths=True)
        if _are_imputed(records.tally) and self._path.is_file():
            logger.warning(
                "%s: calls with a depth (DP) of 0 often have an ALT allele, so they are taken to "
                "be imputed, and are kept. If they are not, set them to ./. with bcftools +setGT.",
                path,
            )
            records = self._read_file(uses_depths=False)
        elif unread := int(records.tally[UNREAD]):
            logger.log(
                logging.WARNING if _are_imputed(records.tally) else logging.INFO,
                "%s: %s without reads (a DP of 0), and so missing.",
                path,
                counted(unread, "call is", "calls are"),
            )
        self.variants, _, _ = records.listing.finish(str(path))
        if reading.vcf_field == "DS" and not records.tally[DOSAGES]:
            raise InputError(
                f"{path} has no DS field or other dosage. Leave out --vcf-field to read its calls."
            )
        if records.n_blocks:
            logger.info("%s has %s.", path, counted(records.n_blocks, "reference block"))
        self.has_reference_blocks = records.n_blocks > 0
        self.gaps = tuple(records.gaps)
        self.male = records.male if records.male.any() else None
        self._spool = records.spool
        self._find_ploidy(np.array(records.ploidies, np.int64))

    def read(self, rows: Rows, max_bytes: int) -> Iterator[Values]:
        for values in self._spool.read(rows, max_bytes, self.packed):
            batch, rows = np.split(rows, [len(values)])
            yield values if self.packed else values * self._scale[batch, None]

    def _read_file(self, uses_depths: bool) -> Records:
        wanted = self.reading.wanted
        lines = self._bcf.numbered_lines(wanted) if self._bcf else numbered_lines(self._path)
        self.samples, declared = self._read_header(lines)
        keys = FormatKeys(declared, self.reading.vcf_field)
        unit = "record" if self._bcf else "line"

        def parsed(some: Lines) -> Records:
            records = Records(self.samples, keys, self.reading, unit, uses_depths)
            records.parse(some)
            return records

        first = list(islice(lines, 1))
        return self._through_index(first, parsed) or parsed(chain(first, lines))

    def _read_header(self, lines: Lines) -> tuple[Samples, list[bytes]]:
        """The samples, and the lines that declare the keys of FORMAT."""
        declared: list[bytes] = []
        for number, line in lines:
            if line.startswith(b"#CHROM"):
                check_width(line.decode(), number, self._path)
                names = [name.strip() for name in line.decode().rstrip().split("\t", 9)[:9]]
                if names not in (_COLUMNS[:8], _COLUMNS):
                    raise InputError(
                        f"{self._path}, line {number}: the header must start with "
                        f"{' '.join(_COLUMNS)}, with tabs between them."
                    )
                samples = Samples(None, sample_names(line), str(self._path))
                samples.require_distinct()
                return samples, declared
            if line.startswith(b"##FORMAT") and len(declared) < _MOST_DECLARED:
                declared.append(line[:200])
            elif line.strip() and not line.startswith((b"#", b'"#')):
                break
        raise InputError(
            f"{self._path} is not a VCF, or is cut short: no #CHROM line comes before its records."
        )

    def _through_index(
        self, first: list[tuple[int, bytes]], parsed: Callable[[Lines], Records]
    ) -> Records | None:
        """The wanted records, read through the file's index.

        None if the whole file must be read instead, as when its positions are of another build.
        """
        wanted = self.reading.wanted
        index = tabix.index_of(self._path) if self._path.is_file() else None
        if not index or not wanted or not wanted.all_placed or self.reading.every_record:
            return None
        try:
            if self._bcf:
                names, lines = self._bcf.indexed_lines(wanted)
            else:
                names, lines = tabix.indexed_lines(self._path, index, wanted)
            n_wanted = sum(len(wanted.positions_on(name)) for name in names)
            if not n_wanted:
                return parsed(iter(first)) if any(map(is_standard, names)) else None
            records = parsed(enumerate(lines, 1))
        except InputError as error:
            logger.debug("Reading through %s failed: %s", index, error)
            logger.info("%s cannot be used, so the whole of %s is read.", index, self._path)
            return None
        if records.n_at_wanted_positions < n_wanted / 2:
            return None
        logger.info("%s is read through its index.", self._path)
        return records

    def _find_ploidy(self, ploidies: np.ndarray) -> None:
        """Set the file's ploidy, and the factor that scales each variant's dosages to it.

        ``ploidies`` has the highest ploidy among each variant's calls, or 0 if that is unknown.
        """
        usual = ploidies[(ploidies > 0) & ~self.variants.may_be_haploid]
        if len(usual):
            self.ploidy = int(np.bincount(usual).argmax())
        elif ploidies.any():
            self.ploidy = self.reading.ploidy or max(2, int(ploidies.max()))
        scale = np.where(ploidies > 0, (self.ploidy or 0) / np.maximum(ploidies, 1), 1)
        self._scale = scale.astype(np.float32)
        self.packed = self._spool.packed and bool((scale == 1).all())


def _are_imputed(tally: np.ndarray) -> bool:
    """Whether the calls without reads seem to be imputed, from the counts of ``parse_calls``.

    No caller finds ALT alleles without reads, but imputed calls have them as often as others do.
    """
    with_reads = tally[READ_ALT] / max(tally[READ], 1)
    are_many = tally[UNREAD_ALT] > _STRAY_SHARE * tally[READ_ALT]
    return bool(are_many and tally[UNREAD_ALT] > with_reads * tally[UNREAD] / 4)
