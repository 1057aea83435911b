"""The records of a VCF, parsed into variants and a spool of their dosages."""

import re
from array import array
from collections.abc import Iterator
from functools import cache

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.source import Gap, Reading, Values
from mrash_cli.io.genotypes.text.spool import Spool
from mrash_cli.io.genotypes.text.vcf_calls import TALLIES, WRONG_COUNT, parse_calls
from mrash_cli.io.genotypes.text.vcf_fields import FormatKeys, Places
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import composed, shown
from mrash_cli.io.text.values import to_position
from mrash_cli.io.variants.chromosomes import normalise_chromosome
from mrash_cli.io.variants.splitting import ANY_OTHER_ALLELE, SplitRecords
from mrash_cli.wording import counted

Lines = Iterator[tuple[int, bytes]]

_BLOCK_ALLELES = {allele.encode() for allele in (*ANY_OTHER_ALLELE, ".")}
_END = re.compile(rb"(?:^|;)END=(\d+)")
_NO_READS = re.compile(rb"(?:^|;)(?:DP|MIN_DP|MinDP)=0(?:;|$)")
_ALWAYS_KEPT = 4  # The first variants are kept even if unwanted, as examples for messages.


class Records:
    """A parser of VCF records, which gathers variants in ``listing`` and dosages in ``spool``.

    ``unit`` is "line" or "record", for messages. With ``uses_depths``, a call without reads is
    missing. In a reference block it is missing in any case.
    """

    def __init__(
        self, samples: Samples, keys: FormatKeys, reading: Reading, unit: str, uses_depths: bool
    ) -> None:
        self._samples = samples
        self._keys = keys
        self._reading = reading
        self._unit = unit
        self._uses_depths = uses_depths
        self.listing = SplitRecords()
        self.spool = Spool(len(samples), reading.scratch)
        self.ploidies = array("B")  # The highest ploidy among each variant's calls.
        self.male = np.zeros(len(samples), bool)
        self.gaps: list[Gap] = []
        self.n_blocks = self.n_at_wanted_positions = 0
        self.tally = np.zeros(len(TALLIES), np.int64)  # Counts of calls, indexed by TALLIES.
        self._copies = np.zeros(len(samples), np.uint8)  # Each sample's ploidy in the last record.

    def parse(self, lines: Lines) -> None:
        previous = b""
        for self._number, line in lines:
            if not line.endswith(b"\n"):
                self._check_unfinished(line, previous)
            if line.endswith((b"\t\n", b" \n")) or not line.endswith(b"\n"):
                line = line.rstrip() + b"\n"
            if len(line) > 1 and not line.startswith(b"#"):
                self._parse_record(line)
                previous = line
            elif line.startswith(b"#CHROM") and sample_names(line) != self._samples.iid:
                raise self._fault("a second header lists other samples. Use bcftools concat")
        self.spool.finish()

    def _parse_record(self, line: bytes) -> None:
        fields = line.split(b"\t", 9)
        if len(fields) < 10:
            raise self._wrong_count(line)
        position = self._position(fields[1])
        wanted = self._reading.wanted
        if self._is_block(fields):
            self._parse_block(fields, position)
            if fields[4] in _BLOCK_ALLELES:
                return
        name = fields[2].decode()
        if wanted:
            if wanted.has(position, len(fields[3]), None):
                self.n_at_wanted_positions += 1
            elif not wanted.has_id(name) and self.spool.count >= _ALWAYS_KEPT:
                return
        chromosome = fields[0].decode()
        alleles = (fields[3] + b"," + fields[4]).decode().split(",")
        dosages, ploidy = self._dosages(fields, self._uses_depths, self.tally)
        for allele in self.listing.add(self._number, chromosome, position, name, alleles):
            self.spool.append(dosages[allele - 1])
            self.ploidies.append(ploidy)
        if _is_x(chromosome):
            self.male |= self._copies == 1

    def _is_block(self, fields: list[bytes]) -> bool:
        """Whether the record starts a gVCF's reference block.

        Since VCF 4.5, a block may begin at a record at which other samples have a variant.
        """
        if fields[4] == b".":
            return b"LEN" in fields[8] or _END.search(fields[7]) is not None
        return fields[4] in _BLOCK_ALLELES or (b"LEN" in fields[8] and fields[4].endswith(b">"))

    def _parse_block(self, fields: list[bytes], start: int) -> None:
        """Count a reference block, and note as gaps its samples without a call, if it is wanted."""
        self.n_blocks += 1
        if not (wanted := self._reading.wanted):
            return
        lengths = self._block_lengths(fields, start)
        if not wanted.has(start, max(lengths, default=0), None):
            return
        uncalled = np.isnan(self._dosages(fields, True, self.tally.copy())[0][0])
        uncalled |= _NO_READS.search(fields[7]) is not None and not self._places(fields).depths
        for length in set(lengths) - {0}:
            if len(samples := np.flatnonzero(uncalled & (np.array(lengths) == length))):
                self.gaps.append(Gap(fields[0].decode(), start, start + length - 1, samples))

    def _block_lengths(self, fields: list[bytes], start: int) -> list[int]:
        """A block's length in bases: one for all samples (END) or one each (LEN, 0 if none)."""
        if b"LEN" in fields[8] and b"LEN" in (keys := fields[8].split(b":")):
            at = keys.index(b"LEN")
            cells = [b"".join(cell.split(b":")[at : at + 1]) for cell in _cells(fields)]
            if any(map(bytes.isdigit, cells)):
                return [int(cell) if cell.isdigit() else 0 for cell in cells]
        end = _END.search(fields[7])
        shared = int(end[1]) - start + 1 if end else len(fields[3])
        return [shared] if fields[4] in _BLOCK_ALLELES else []

    def _places(self, fields: list[bytes]) -> Places:
        return self._keys[fields[8], fields[4] != b"."]

    def _dosages(
        self, fields: list[bytes], uses_depths: bool, tally: np.ndarray
    ) -> tuple[Values, int]:
        """A record's dosages, ALT alleles by samples, and the ploidy to which they are scaled."""
        places = self._places(fields)
        n_alts = fields[4].count(b",") + 1
        if places.call < 0 and places.dosage < 0:
            needed = "GT" if self._reading.vcf_field == "GT" else "GT or a dosage such as DS"
            raise self._fault(
                f"FORMAT is {shown(fields[8].decode())}, without {needed}. "
                "Check --vcf-field, or convert the file with bcftools +tag2tag"
            )
        places = places if uses_depths else places._replace(depths=0)
        dosages = np.empty((n_alts, len(self._samples)), np.float32)
        text = np.frombuffer(fields[9], np.uint8)
        result = parse_calls(
            text,
            places.call,
            places.dosage,
            places.second_dosage,
            places.layout,
            places.depths,
            dosages,
            self._copies,
            tally,
        )
        if result >= 0:
            return dosages, result
        if result == WRONG_COUNT or len(_cells(fields)) != len(self._samples):
            raise self._wrong_count(b"\t".join(fields))
        sample = -1 - result
        raise self._fault(
            f"sample {shown(self._samples.label(sample))} has "
            f"{shown(_cells(fields)[sample].decode())}, which is not a possible "
            f"{fields[8].decode()[:40]} for {counted(n_alts, 'ALT allele')}. Correct it"
            + (", or read the calls alone with --vcf-field GT" if min(places[:2]) >= 0 else "")
        )

    def _position(self, text: bytes) -> int:
        position = int(text) if text.isdigit() and len(text) < 16 else to_position(text.decode())
        if position is not None and position >= 0:
            return position
        raise self._fault(f"the position {shown(text.decode())} is not a whole number. Correct it")

    def _check_unfinished(self, line: bytes, previous: bytes) -> None:
        """Refuse a file cut within its last call, which has the right number of fields."""
        ours, theirs = (
            len(re.findall(rb"[/|:]", text.rpartition(b"\t")[2])) for text in (line, previous)
        )
        if ours < theirs and line.strip():
            raise self._fault("the file ends within this line, so it is cut short. Copy it again")

    def _wrong_count(self, line: bytes) -> InputError:
        found = line.count(b"\t") + 1
        return self._fault(
            f"expected {len(self._samples) + 9} fields with tabs between them, found {found}. "
            "The file is damaged or cut short: copy it again"
        )

    def _fault(self, cause: str) -> InputError:
        return InputError(f"{self._samples.source}, {self._unit} {self._number}: {cause}.")


def sample_names(header: bytes) -> list[str]:
    """The sample names in the line that starts with #CHROM."""
    return [name.strip() for name in composed(header.decode()).rstrip().split("\t")[9:]]


def _cells(fields: list[bytes]) -> list[bytes]:
    return fields[9][:-1].split(b"\t")


@cache
def _is_x(chromosome: str) -> bool:
    return normalise_chromosome(chromosome) == normalise_chromosome("X")
