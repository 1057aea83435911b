"""The names that people and programs give to the columns that identify samples and variants."""

import re
import unicodedata

VARIANT_ID_NAMES = (
    "ID",
    "SNP",
    "rsID",
    "rs",
    "rs_number",
    "SNPID",
    "SNP_name",
    "variant_id",
    "variant",
    "varid",
    "marker",
    "markers",
    "marker_id",
    "MarkerName",
    "Predictor",
)
VAGUE_ID_NAMES = frozenset(["rs", "variant", "marker", "markers"])
CHROMOSOME_NAMES = ("CHR", "CHROM", "chromosome", "chr_name", "seqnames")
POSITION_NAMES = ("POS", "BP", "position", "chr_position", "base_pair_location", "basepair")
EFFECT_ALLELE_NAMES = ("effect_allele", "EA", "A1")
OTHER_ALLELE_NAMES = ("other_allele", "non_effect_allele", "NEA", "OA", "A2", "A0")
ROW_NAMES = frozenset(["", "Unnamed: 0", "...1"])  # What R and pandas call their row names.

_NO_PUNCTUATION = str.maketrans("", "", "#_. -")
_BED_HEADER = re.compile(
    r'"?#?(?:chr|chrom|chromosome)"?([\t ,;|])\s*"?start"?\1\s*"?end"?\1', re.IGNORECASE
)


def name_key(name: str) -> str:
    """A column name without case or punctuation: "#Sample_ID" gives "sampleid"."""
    return unicodedata.normalize("NFKC", name).lower().translate(_NO_PUNCTUATION)


def with_underscores(name: str) -> str:
    """One spelling for "Effect Allele", R's "effect.allele" and "effect_allele"."""
    return re.sub(r"[ .-]", "_", name.lower())


FID_KEYS = frozenset(["fid", "famid", "family", "familyid", "id1"])
IID_KEYS = frozenset(
    ["iid", "id", "ids", "id2", "eid", "gid", "name", "taxa", "accession"]
    + ["<trait>"]  # TASSEL's tables begin so.
    + [
        noun + ending
        for noun in ("sample", "individual", "ind", "subject", "animal", "line", "genotype")
        for ending in ("", "id", "name")
    ]
)
_VARIANT_KEYS = frozenset(map(name_key, VARIANT_ID_NAMES + CHROMOSOME_NAMES + POSITION_NAMES))


def is_id_name(name: str) -> bool:
    """Whether a column of this name identifies samples."""
    return (key := name_key(name)) in IID_KEYS or key in FID_KEYS


def is_variant_name(name: str) -> bool:
    """Whether a column of this name identifies or places variants."""
    return name_key(name) in _VARIANT_KEYS


def is_bed_header(line: str) -> bool:
    """Whether a line begins with the names of a chromosome, a start and an end."""
    return _BED_HEADER.match(line) is not None
