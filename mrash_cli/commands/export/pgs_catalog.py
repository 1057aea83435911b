"""Scoring files in the PGS Catalog's format, version 2."""

import gzip
import re
from functools import partial

from mrash_cli.commands.export.weights import weights_of
from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.coding import Coding
from mrash_cli.io.output import Outputs, file_label
from mrash_cli.io.text import shown
from mrash_cli.io.variants.chromosomes import plink_spelling
from mrash_cli.model.fitted import Model
from mrash_cli.options.export import ExportOptions

_BUILDS = ("GRCh38", "GRCh37", "NCBI36", "hg38", "hg19", "hg18", "NR")
_COLUMNS = [
    "rsID",
    "chr_name",
    "chr_position",
    "effect_allele",
    "other_allele",
    "effect_weight",
    "allelefrequency_effect",
    "variant_description",
]


def _one_field(text: str) -> str:
    """The text without "=", tabs or quotes: readers split at the first two, and can't unquote."""
    return re.sub(r'[=\s"]', lambda found: " " if found[0].isspace() else "_", text)


def export_pgs_catalog(
    model: Model, coding: Coding, options: ExportOptions, outputs: Outputs
) -> None:
    build = {name.lower(): name for name in _BUILDS}.get(str(options.genome_build).lower())
    if build is None:
        raise InputError(
            f"--genome-build must be one of {', '.join(_BUILDS)}. For another species, give NR."
        )
    human = build != "NR" and model.all_variants()[0].human_numbering
    for name, trait in model.traits.items():
        weights = weights_of(name, trait, coding, options.max_variants)
        header = {
            "format_version": "2.0",
            "pgs_id": file_label(name),
            "pgs_name": name,
            "trait_reported": name,
            "genome_build": build,
            "variants_number": str(len(weights.beta)),
            "weight_type": "log(OR)" if trait.is_log_odds else "beta",
        }
        lines = [f"##Fitted by mrash {model.run['version']}"]
        lines += [f"#{key}={_one_field(value)}" for key, value in header.items()]
        lines.append("\t".join(_COLUMNS))
        listed = weights.variants.to_table().to_pydict()
        names = weights.variants.chromosome_keys(partial(plink_spelling, human=human)).tolist()
        listed["CHR"] = ["XY" if name in ("PAR1", "PAR2") else name for name in names]
        rows = zip(*listed.values(), weights.beta.tolist(), weights.frequency.tolist(), strict=True)
        for chromosome, position, id, a1, a2, beta, frequency in rows:
            rsid = id if re.fullmatch(r"rs\d+", id or "") else ""
            if position <= 0 or chromosome == "0":
                chromosome = position = ""
            if not rsid and not chromosome:
                raise InputError(
                    f"Variant {shown(str(id))} has neither an rsID nor a position, and the PGS "
                    "Catalog needs one. Refit with positions, or --exclude it."
                )
            other_id = "" if rsid or id in (None, ".") else _one_field(id)
            fields = rsid, chromosome, position, a1.upper(), a2.upper(), beta, frequency, other_id
            lines.append("\t".join(map(str, fields)))
        text = "\n".join([*lines, ""]).encode()
        outputs.path(f".{file_label(name)}.pgs.txt.gz").write_bytes(gzip.compress(text, 6, mtime=0))
