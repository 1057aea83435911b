"""The records of a VCF, parsed into variants and a spool of their dosages."""

import re
from array import array
from collections.abc import Iterator
from functools import cache

import numpy as np

from mrash_cli.engine.kernels.vcf_calls import WRONG_COUNT, parse_calls
from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.source import Gap, Reading, Values
from mrash_cli.io.genotypes.text.lines import Decoder
from mrash_cli.io.genotypes.text.spool import Spool
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import shown
from mrash_cli.io.variants.chromosomes import normalise_chromosome
from mrash_cli.io.variants.splitting import ANY_OTHER_ALLELE, SplitRecords
from mrash_cli.wording import counted

Lines = Iterator[tuple[int, bytes]]

_BLOCK_ALLELES = {allele.encode() for allele in (*ANY_OTHER_ALLELE, ".")}
_END = re.compile(rb"(?:^|;)END=(\d+)")
_ALWAYS_KEPT = 4  # As examples, should no variant be wanted.


class Records:
    """``unit`` is what the numbers of the lines count, for messages."""

    def __init__(self, samples: Samples, reading: Reading, unit: str) -> None:
        self._samples, self._reading, self._unit = samples, reading, unit
        self.listing, self.spool = SplitRecords(), Spool(len(samples), reading.scratch)
        self._text = Decoder(samples.source)
        self.ploidies = array("B")
        self.male = np.zeros(len(samples), bool)
        self.gaps: list[Gap] = []
        self.n_blocks = self.n_at_wanted_positions = 0
        self.has_dosages = False
        self._copies = np.zeros(len(samples), np.uint8)

    def parse(self, lines: Lines) -> None:
        previous = b""
        for self._number, line in lines:
            if not line.endswith(b"\n"):
                self._check_unfinished(line, previous)
            if line.endswith((b"\r\n", b"\t\n", b" \n")) or not line.endswith(b"\n"):
                line = line.rstrip() + b"\n"
            if len(line) > 1 and not line.startswith(b"#"):
                self._parse_record(line)
                previous = line
            elif line.startswith(b"#CHROM") and self._text(line).split()[9:] != self._samples.iid:
                raise self._fault("a second header lists other samples. Use bcftools concat")
        self.spool.finish()

    def _parse_record(self, line: bytes) -> None:
        fields = line.split(b"\t", 9)
        if len(fields) < 10:
            raise self._wrong_count(line)
        position, wanted = self._position(fields[1]), self._reading.wanted
        end = _END.search(fields[7]) if fields[4] in _BLOCK_ALLELES else None
        if end or (fields[4] in _BLOCK_ALLELES and fields[4] != b"."):
            self._parse_block(fields, position, int(end[1]) if end else position)
            return
        name = self._text(fields[2])
        if wanted:
            if wanted.has(position, len(fields[3]), None):
                self.n_at_wanted_positions += 1
            elif name not in wanted.ids and self.spool.count >= _ALWAYS_KEPT:
                return
        chromosome, alleles = (
            self._text(fields[0]),
            self._text(fields[3] + b"," + fields[4]).split(","),
        )
        dosages, ploidy = self._dosages(fields, len(alleles) - 1)
        for allele in self.listing.add(self._number, chromosome, position, name, alleles):
            self.spool.append(dosages[allele - 1])
            self.ploidies.append(ploidy)
        if _is_x(chromosome):
            self.male |= self._copies == 1

    def _parse_block(self, fields: list[bytes], start: int, end: int) -> None:
        """A stretch in which a gVCF's samples have the reference allele, or no call."""
        self.n_blocks += 1
        if not self._reading.wanted or not self._reading.wanted.has(start, end - start + 1, None):
            return
        uncalled = np.isnan(self._dosages(fields, 1)[0][0])
        if b"DP" in (keys := fields[8].split(b":")):  # GATK calls 0/0 where it has no reads.
            at = keys.index(b"DP")
            uncalled |= [cell.split(b":")[at : at + 1] == [b"0"] for cell in _cells(fields)]
        if uncalled.any():
            self.gaps.append(Gap(self._text(fields[0]), start, end, np.flatnonzero(uncalled)))

    def _dosages(self, fields: list[bytes], n_alts: int) -> tuple[Values, int]:
        gt, ds = _places(fields[8], self._reading.vcf_field)
        if gt < 0 and ds < 0:
            needed = "GT" if self._reading.vcf_field == "GT" else "GT or DS"
            raise self._fault(
                f"FORMAT is {shown(self._text(fields[8]))}, without {needed}. "
                "Check --vcf-field, or convert the file with bcftools +tag2tag"
            )
        self.has_dosages |= ds >= 0
        dosages = np.empty((n_alts, len(self._samples)), np.float32)
        result = parse_calls(np.frombuffer(fields[9], np.uint8), gt, ds, dosages, self._copies)
        if result >= 0:
            return dosages, result
        if result == WRONG_COUNT or len(_cells(fields)) != len(self._samples):
            raise self._wrong_count(b"\t".join(fields))
        sample = -1 - result
        raise self._fault(
            f"sample {shown(self._samples.label(sample))} has "
            f"{shown(self._text(_cells(fields)[sample]))}, which is not a possible "
            f"{self._text(fields[8])[:40]} for {counted(n_alts, 'ALT allele')}. Correct it"
            + (", or read the calls alone with --vcf-field GT" if min(gt, ds) >= 0 else "")
        )

    def _position(self, text: bytes) -> int:
        try:
            if (position := float(text)).is_integer() and 0 <= position < 2**53:
                return int(position)
        except ValueError:
            pass
        raise self._fault(
            f"the position {shown(self._text(text))} is not a whole number. Correct it"
        )

    def _check_unfinished(self, line: bytes, previous: bytes) -> None:
        """A file cut within its last call has the right number of fields."""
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


def _cells(fields: list[bytes]) -> list[bytes]:
    return fields[9][:-1].split(b"\t")


@cache
def _places(keys: bytes, field: str) -> tuple[int, int]:
    """Where GT and DS stand among the keys of FORMAT, or -1 for one that is not to be read."""
    places = {key: place for place, key in enumerate(keys.split(b":"))}
    return places.get(b"GT", -1), -1 if field == "GT" else places.get(b"DS", -1)


@cache
def _is_x(chromosome: str) -> bool:
    return normalise_chromosome(chromosome) == normalise_chromosome("X")
