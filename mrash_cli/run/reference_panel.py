"""``predict --reference``: scores that are adjusted for ancestry, by a panel of genotypes."""

import logging
from collections import defaultdict
from contextlib import AbstractContextManager
from functools import partial
from typing import Any

import numpy as np

from mrash_cli.engine.parallel import Team
from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.genotypes.sniffing import format_of_any
from mrash_cli.io.ld.reference import genome_order
from mrash_cli.io.text import examples
from mrash_cli.model.fitted import Model
from mrash_cli.options.genotypes import GenotypeOptions
from mrash_cli.options.predict import PredictOptions
from mrash_cli.run.loading import genotypes_of
from mrash_cli.run.messages import prefixed
from mrash_cli.scoring.adjustment import adjusted_z
from mrash_cli.scoring.ancestry import LEAST_CALL_RATE, Components, Placed
from mrash_cli.scoring.matched import Matched
from mrash_cli.scoring.missing_calls import expected_dosages, lacks_calls, scored
from mrash_cli.scoring.overlap import match_model
from mrash_cli.scoring.recoding import find_recoding
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

# Of the panel. The most measure a mean to 0.02 SD, and take some seconds.
_LEAST_SAMPLES, _FEW_SAMPLES, _MOST_SAMPLES = 30, 150, 4000
# For the components. With few, they miss part of the ancestry and follow the score itself.
_LEAST_VARIANTS, _FEW_VARIANTS, _MOST_VARIANTS = 200, 1000, 20_000
_FINDINGS = (  # For each of the ``Doubts``.
    "%s far from everyone in --reference (%s), so their adjusted percentiles may be wrong. Use a "
    "panel that has their ancestry, and check their genotypes.",
    "%s of an ancestry that few people in --reference have (%s), so their adjusted percentiles are "
    "rough. The panel should have a hundred or more of each ancestry.",
    "%s less variable than the people of --reference (%s), as poorly imputed dosages are. Their "
    "adjusted percentiles lean towards 50. --extract the variants that are imputed well.",
)


def _about_the_panel() -> AbstractContextManager[None]:
    return prefixed("--reference: ", "mrash_cli.scoring.", "mrash_cli.io.genotypes.")


def open_panel(options: PredictOptions, model: Model) -> Genotypes:
    by_format: dict[str, Any] = defaultdict(tuple)
    with _about_the_panel():
        if model.coding is None:
            raise InputError("Ancestry can be told only for a model of allele dosages.")
        for name in options.reference:
            if not (found := format_of_any(name)):
                raise InputError(f"{name} is neither a PLINK prefix nor a file of genotypes.")
            by_format[found] += (name,)
        panel = genotypes_of(GenotypeOptions(**by_format, tmp_dir=options.tmp_dir), model=model)
        if len(panel.samples) < _LEAST_SAMPLES:
            raise InputError(
                f"The panel has only {counted(len(panel.samples), 'sample')}. It needs at least "
                f"{_LEAST_SAMPLES}, and should have a hundred or more of each ancestry."
            )
    return panel


class Reference:
    """The ``panel``, matched with the model that the ``target`` is to be scored with."""

    def __init__(self, panel: Genotypes, target: Matched, min_overlap: float) -> None:
        model = target.model
        self._target = target
        count = len(panel.samples)
        if count < _FEW_SAMPLES:
            logger.warning(
                "--reference has only %s, so the adjusted percentiles are rough. It should have a "
                "hundred or more of each ancestry.",
                counted(count, "sample"),
            )
        with _about_the_panel():
            overlap = match_model(model, panel, np.arange(len(panel.variants)), min_overlap)
            recoding = find_recoding(model, overlap, panel)
        rows = _evenly(np.arange(count), _MOST_SAMPLES)
        self._panel = Matched(model, panel, rows, overlap, recoding)
        # Both must be scored on the same variants, or their scores would not be comparable.
        self._is_common = target.is_found & self._panel.is_found
        variants = overlap.variants
        order = genome_order(variants)
        usable = order[(self._is_common & ~variants.may_be_haploid)[order]]
        self._variants = _evenly(usable, _MOST_VARIANTS)
        _require_variants(len(usable))

    @property
    def needed_bytes(self) -> int:
        n = len(self._panel.rows)
        per_sample = 400 + 40 * len(self._target.model.traits)
        return 32 * n**2 + per_sample * (len(self._target.rows) + n) + 300 * len(self._is_common)

    def adjusted(self, scores: np.ndarray, team: Team) -> list[np.ndarray]:
        """Z_ADJUSTED for the target's traits x samples of ``scores``."""
        panel, target = self._panel, self._target
        dosages = partial(panel.dosages, self._variants)
        components = Components(dosages, len(panel.rows), len(self._variants))
        _check_components(components)
        panel = panel._replace(rows=panel.rows[components.is_placed])
        samples = components.place(partial(target.dosages, self._variants), len(target.rows))
        self._warn_of_samples(components, samples)

        is_used, expected = self._is_common, None
        has_gaps = components.has_uncalled_variants or lacks_calls(components.panel).any()
        if has_gaps or lacks_calls(samples).any():
            expected = expected_dosages(panel, components.panel, is_used)
            is_used = is_used & (expected.call_rates >= LEAST_CALL_RATE)
        if (target.is_found != is_used).any():
            scores = target.scores(is_used, team)
        ours = scored(target, scores, samples, expected, is_used, team)
        theirs = scored(
            panel, panel.scores(is_used, team), components.panel, expected, is_used, team
        )
        return list(map(adjusted_z, ours, theirs))

    def _warn_of_samples(self, components: Components, samples: Placed) -> None:
        target = self._target
        for finding, is_found in zip(_FINDINGS, components.doubts(samples), strict=True):
            if len(rows := target.rows[is_found]):
                labels = examples(list(map(target.genotypes.samples.label, rows[:6].tolist())), 5)
                logger.warning(finding, counted(len(rows), "sample is", "samples are"), labels)


def _check_components(components: Components) -> None:
    _require_variants(components.n_variants)
    if len(components.panel.called) < _LEAST_SAMPLES:
        raise InputError("--reference: nearly all samples lack most of their calls.")
    logger.info(
        "--reference: %s at %s give %s of ancestry.",
        counted(len(components.panel.called), "sample"),
        counted(components.n_variants, "variant"),
        counted(components.panel.coordinates.shape[1], "principal component"),
    )
    if components.n_variants < _FEW_VARIANTS:
        logger.warning("--reference: so few variants tell ancestry only roughly.")


def _evenly(values: np.ndarray, most: int) -> np.ndarray:
    count = min(len(values), most)
    return values[np.arange(count) * len(values) // max(count, 1)]


def _require_variants(count: int) -> None:
    if count < _LEAST_VARIANTS:
        raise InputError(
            f"--reference: the model, the genotypes and the panel have only {count:,} usable "
            f"autosomal variants in common. Telling ancestry needs at least {_LEAST_VARIANTS}."
        )
