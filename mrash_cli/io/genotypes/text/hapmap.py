"""HapMap files, whose calls are letters, read as dosages of each allele but the first."""

from collections.abc import Iterator

import numpy as np

from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.labels import key_of, variants_from_text
from mrash_cli.io.genotypes.source import Reading, Rows, Source, Values
from mrash_cli.io.genotypes.text.spool import Spool
from mrash_cli.io.genotypes.text.table import Table
from mrash_cli.io.tables.samples import Samples
from mrash_cli.io.text import shown
from mrash_cli.io.variants.alleles import other_strand

_N_LABELS = 11
_HETEROZYGOTES = {"R": "AG", "Y": "CT", "S": "CG", "W": "AT", "K": "GT", "M": "AC"}
_NO_CALL = frozenset("NX0-+/.?")


def is_hapmap(header: list[str]) -> bool:
    return len(header) > _N_LABELS and key_of(header[1]) == "ALLELES"


class HapMapSource(Source):
    ploidy, packed = 2, True

    def __init__(self, table: Table, reading: Reading) -> None:
        self.reading = reading
        self.samples = Samples(None, table.header[_N_LABELS:], str(table.path))
        self.samples.require_distinct()
        self._spool = Spool(len(self.samples), reading.scratch)
        columns: dict[str, list[str]] = {role: [] for role in ("ID", "CHR", "POS", "A1", "A2")}
        for number, cells in table.rows():
            name, listed, chromosome, position, strand = cells[:5]
            calls = cells[_N_LABELS:]
            alleles, pairs = self._alleles(listed, calls, number)
            for allele in alleles[1:]:
                copies = {
                    call: pair.count(allele) if pair else np.nan for call, pair in pairs.items()
                }
                self._spool.append(np.fromiter(map(copies.__getitem__, calls), np.float32))
                both = allele, alleles[0]
                a1, a2 = map(other_strand, both) if strand == "-" else both
                for role, cell in zip(columns, (name, chromosome, position, a1, a2), strict=True):
                    columns[role].append(cell)
        self._spool.finish()
        self.variants = variants_from_text(columns, str(table.path))

    def read(self, rows: Rows, max_bytes: int) -> Iterator[Values]:
        return self._spool.read(rows, max_bytes, packed=True)

    def _alleles(
        self, listed: str, calls: list[str], number: int
    ) -> tuple[list[str], dict[str, str]]:
        """At least two alleles, listed or seen, and the pair in each call; none if missing."""
        alleles = [a for a in dict.fromkeys(listed.upper().split("/")) if a in tuple("ACGTID+-B")]
        pairs = {}
        for call in set(calls):
            pair = call.upper()
            pair = pair[::2] if len(pair) == 3 and pair[1] in "/|:" else pair
            if pair == "0" and set(alleles) == {"+", "-"}:  # TASSEL's heterozygous indel.
                pair = "+-"
            pair = _HETEROZYGOTES.get(pair, pair * 2) if len(pair) == 1 else pair
            others = set(pair) - set(alleles)
            if (
                not pair
                or call in self.reading.missing_codes
                or (others & _NO_CALL and len(pair) == 2)
            ):
                pair = ""
            elif len(pair) != 2 or not others <= set("ACGT"):
                raise InputError(
                    f"{self.samples.source}, line {number}: sample "
                    f"{shown(self.samples.label(calls.index(call)))} has {shown(call)}, which is "
                    "not a HapMap call such as AG or R. If it means missing, name it with "
                    "--geno-missing-code."
                )
            pairs[call] = pair
        alleles += sorted(set("".join(pairs.values())) - set(alleles))
        return alleles + ["."] * (2 - len(alleles)), pairs
