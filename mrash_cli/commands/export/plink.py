"""Weights and frequencies for ``plink2 --score``."""

import logging
import shlex
from functools import partial

import numpy as np
import pyarrow as pa

from mrash_cli.commands.export.weights import weights_of
from mrash_cli.errors import InputError
from mrash_cli.io.genotypes.coding import Coding
from mrash_cli.io.output import Outputs, file_label, write_tsv
from mrash_cli.io.text import shown
from mrash_cli.io.variants.chromosomes import plink_spelling
from mrash_cli.model.fitted import Model
from mrash_cli.options.export import ExportOptions

logger = logging.getLogger(__name__)

_RENAMING = ["--set-all-var-ids", "@:#:$1:$2", "--new-id-max-allele-len", "1000"]
_COMMANDS_SHOWN = 5


def export_plink(model: Model, coding: Coding, options: ExportOptions, outputs: Outputs) -> None:
    spell = partial(plink_spelling, human=model.all_variants()[0].human_numbering)
    for number, (name, trait) in enumerate(model.traits.items()):
        weights = weights_of(name, trait, coding, options.max_variants)
        variants = weights.variants
        ids = variants.id
        chromosomes = variants.chromosome_keys(spell)
        renaming = []
        if not weights.has_distinct_ids():
            # Alleles in ASCII order, as PLINK 1.9 swaps A1 and A2 unasked.
            alleles = map(
                sorted, zip(variants.a1.to_pylist(), variants.a2.to_pylist(), strict=True)
            )
            fields = zip(chromosomes, variants.position, alleles, strict=True)
            ids = pa.array([f"{chromosome}:{at}:{a}:{b}" for chromosome, at, (a, b) in fields])
            if len(ids.unique()) < len(ids):
                raise InputError(f"Trait {shown(name)} has a variant twice. Refit without repeats.")
            renaming = _RENAMING
            logger.warning("%s has unnamed or repeated IDs, so all are renamed.", shown(name))
        if np.isin(chromosomes, ["Y", "MT"]).any():
            logger.warning("%s has variants on Y or MT, whose dosages plink2 halves.", shown(name))
        table = f".{file_label(name)}.weights.tsv"
        frequencies = f".{file_label(name)}.afreq"
        write_tsv(
            outputs.path(table), [pa.table({"ID": ids, "A1": variants.a1, "BETA": weights.beta})]
        )
        columns = {
            "#ID": ids,
            "REF": variants.a2,
            "ALT": variants.a1,
            "ALT_FREQS": weights.frequency,
        }
        write_tsv(outputs.path(frequencies), [pa.table(columns)])
        if number < _COMMANDS_SHOWN:
            command = ["plink2", "--bfile", "NEW", *renaming, "--score", outputs.prefix + table]
            command += ["1", "2", "3", "header", "cols=+scoresums"]
            command += ["--read-freq", outputs.prefix + frequencies]
            if coding.haploid_share:
                command += ["--xchr-model", "1"]
            whole = len(weights.beta) == np.count_nonzero(trait.beta)
            score = "SCORE" if whole else "The shortened score, not SCORE,"
            if coding.low:
                score += f" {-coding.low * weights.beta.sum() * 2 / coding.span:+.9g}"
            logger.info("%s is SCORE1_SUM of: %s", score, shlex.join(command))
