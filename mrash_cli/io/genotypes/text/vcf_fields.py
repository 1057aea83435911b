"""Which keys of a VCF record's FORMAT hold its calls, its dosages and its read depths."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from mrash_cli.io.genotypes.text.vcf_calls import BY_ALLELE, BY_GENOTYPE, BY_HAPLOTYPE

# The FORMAT keys that can give a dosage, in order of preference, and the layout of their values.
_DOSAGE_FIELDS = (
    ((b"DS",), BY_ALLELE),
    ((b"HDS",), BY_HAPLOTYPE),  # Minimac and PLINK 2.
    ((b"AP1", b"AP2"), BY_HAPLOTYPE),  # Beagle.
    ((b"AP",), BY_HAPLOTYPE),  # IMPUTE5.
    ((b"ADS",), BY_HAPLOTYPE),  # PBWT.
    ((b"GP",), BY_GENOTYPE),
    ((b"EC",), BY_ALLELE),
)
# Other programs use these keys for counts of reads, so the header must declare them as floats.
_SHARED_KEYS = frozenset([b"AP", b"ADS", b"EC"])
_FLOAT_FIELD = re.compile(rb"##FORMAT=<ID=(\w+),.*?Type=Float")
# Of these groups, the first that a record has is used. A block has no reads if any part has none.
_DEPTH_KEYS = ((b"MIN_DP",), (b"DP", b"AD", b"LAD", b"NR"))
# Likelihoods that are all 0 are what a caller writes for no reads, if there is more than one.
_LIKELIHOOD_KEYS = (b"PL", b"GL")
_MOST_KEYS = 62  # The most keys that fit in the bit mask ``Places.depths``.


class Places(NamedTuple):
    """Where to find a sample's values: indices among the keys of FORMAT, or -1 if not read."""

    call: int
    dosage: int
    second_dosage: int  # Of the second haplotype, if that has a key of its own.
    layout: int  # BY_ALLELE, BY_HAPLOTYPE or BY_GENOTYPE.
    depths: int  # A bit for each key that counts reads.


class FormatKeys(dict[tuple[bytes, bool], Places]):
    """A cache of ``Places``, keyed by a record's FORMAT and whether the record has an ALT.

    ``header`` has the file's ##FORMAT lines, and ``field`` is --vcf-field.
    """

    def __init__(self, header: Iterable[bytes], field: str) -> None:
        floats = {found[1] for line in header if (found := _FLOAT_FIELD.match(line))}
        self._foreign = _SHARED_KEYS - floats
        self._field = field

    def __missing__(self, record: tuple[bytes, bool]) -> Places:
        keys, has_alt = record
        at = {key: place for place, key in enumerate(keys.split(b":")[:_MOST_KEYS])}
        dosages = []
        layout = BY_ALLELE
        for own, own_layout in _DOSAGE_FIELDS if self._field != "GT" else ():
            if own[0] in at and own[0] not in self._foreign:
                dosages = [at[key] for key in own if key in at]
                layout = own_layout
                break
        groups = (*_DEPTH_KEYS, _LIKELIHOOD_KEYS) if has_alt else _DEPTH_KEYS
        masks = (sum(1 << at[key] for key in group if key in at) for group in groups)
        first, second = [*dosages, -1, -1][:2]
        self[record] = Places(
            call=at.get(b"GT", -1),
            dosage=first,
            second_dosage=second,
            layout=layout,
            depths=next(filter(None, masks), 0),
        )
        return self[record]
