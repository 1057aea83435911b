"""``predict --reference``: scores that are adjusted for ancestry, by a panel of genotypes."""

import logging
from collections import defaultdict
from collections.abc import Iterator
from contextlib import AbstractContextManager
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from mrash_cli.engine.parallel import Team
from mrash_cli.errors import InputError
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.genotypes.sniffing import format_of_any
from mrash_cli.io.genotypes.streaming import dosage_blocks
from mrash_cli.io.ld.reference import chromosome_numbers
from mrash_cli.io.text import examples
from mrash_cli.model.fitted import Model
from mrash_cli.options.genotypes import GenotypeOptions
from mrash_cli.options.predict import PredictOptions
from mrash_cli.run.loading import genotypes_of
from mrash_cli.run.messages import prefixed
from mrash_cli.scoring.adjustment import adjusted_z
from mrash_cli.scoring.ancestry import Components, Placed
from mrash_cli.scoring.applying import scores_of
from mrash_cli.scoring.overlap import Overlap, match_model
from mrash_cli.scoring.recoding import Recoding, find_recoding
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

# Of the panel. The most measure a mean to 0.02 SD, and take some seconds.
_LEAST_SAMPLES, _FEW_SAMPLES, _MOST_SAMPLES = 30, 150, 4000
# For the components. With few, they miss part of the ancestry and follow the score itself.
_LEAST_VARIANTS, _FEW_VARIANTS, _MOST_VARIANTS = 200, 1000, 20_000
_LEAST_CALL_RATE = 0.5  # Of a sample of the panel.


class Matched(NamedTuple):
    """Samples of some genotypes, which have been matched with a model."""

    genotypes: Genotypes
    rows: np.ndarray
    overlap: Overlap
    recoding: Recoding

    @property
    def is_found(self) -> np.ndarray:
        """For each of the model's variants."""
        return self.overlap.match.rows >= 0

    def scores(self, model: Model, is_used: np.ndarray, team: Team) -> np.ndarray:
        """Traits x samples, with the training mean for any variant that is not used."""
        match = replace(self.overlap.match, rows=np.where(is_used, self.overlap.match.rows, -1))
        overlap = self.overlap._replace(match=match)
        return scores_of(model, overlap, self.recoding, self.genotypes, self.rows, team)[0]

    def dosages(
        self, model: Model, variants: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """As ``ancestry.Dosages``, for these of the model's variants."""
        assert model.coding
        rows = self.overlap.match.rows[variants]
        offset, slope = (own[variants, None] / model.coding.span for own in self.recoding.usual)
        offset -= model.coding.low / model.coding.span
        waiting = np.argsort(rows)
        for block in dosage_blocks(self.genotypes, self.rows, rows[waiting]):
            numbers, waiting = np.split(waiting, [len(block)])
            yield numbers, np.float32(offset[numbers]) + np.float32(slope[numbers]) * block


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
    """The ``panel``, matched with a model and with the ``target`` that is to be scored."""

    def __init__(self, model: Model, panel: Genotypes, target: Matched, min_overlap: float) -> None:
        self._model = model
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
        self._panel = Matched(panel, rows, overlap, recoding)
        # Both must be scored on the same variants, or their scores would not be comparable.
        self._is_common = target.is_found & self._panel.is_found
        variants = overlap.variants
        order = np.lexsort((variants.position, chromosome_numbers(variants)))
        usable = order[(self._is_common & ~variants.may_be_haploid)[order]]
        self._variants = _evenly(usable, _MOST_VARIANTS)
        _require_variants(len(usable))

    @property
    def needed_bytes(self) -> int:
        n = len(self._panel.rows)
        return 32 * n**2 + (200 + 24 * len(self._model.traits)) * (len(self._target.rows) + n)

    def adjusted(self, scores: np.ndarray, team: Team) -> np.ndarray:
        """Z_ADJUSTED for the target's traits x samples of ``scores``."""
        model, panel, target = self._model, self._panel, self._target
        components = Components(
            partial(panel.dosages, model, self._variants), len(panel.rows), len(self._variants)
        )
        _require_variants(components.n_variants)
        logger.info(
            "--reference: %s at %s give %s of ancestry.",
            counted(len(panel.rows), "sample"),
            counted(components.n_variants, "variant"),
            counted(components.panel.coordinates.shape[1], "principal component"),
        )
        if components.n_variants < _FEW_VARIANTS:
            logger.warning("--reference: so few variants tell ancestry only roughly.")
        is_called = components.panel.called >= _LEAST_CALL_RATE
        if is_called.sum() < _LEAST_SAMPLES:
            raise InputError("--reference: nearly all samples lack most of their calls.")
        components.panel = Placed(*(values[is_called] for values in components.panel))
        samples = components.place(partial(target.dosages, model, self._variants), len(target.rows))
        if len(far := target.rows[components.are_far(samples)]):
            logger.warning(
                "%s far from everyone in --reference (%s), so their adjusted percentiles may be "
                "wrong. Use a panel that has their ancestry, and check their genotypes.",
                counted(len(far), "sample is", "samples are"),
                examples([target.genotypes.samples.label(row) for row in far[:6].tolist()], 5),
            )

        if (target.is_found != self._is_common).any():
            scores = target.scores(model, self._is_common, team)
        panel_scores = panel.scores(model, self._is_common, team)[:, is_called]
        levels = np.array([[trait.beta @ trait.mean] for trait in model.traits.values()])
        pairs = zip(scores - levels, panel_scores - levels, strict=True)
        return np.array(
            [adjusted_z(own, samples, theirs, components.panel) for own, theirs in pairs]
        )


def _evenly(values: np.ndarray, most: int) -> np.ndarray:
    count = min(len(values), most)
    return values[np.arange(count) * len(values) // max(count, 1)]


def _require_variants(count: int) -> None:
    if count < _LEAST_VARIANTS:
        raise InputError(
            f"--reference: the model, the genotypes and the panel have only {count:,} usable "
            f"autosomal variants in common. Telling ancestry needs at least {_LEAST_VARIANTS}."
        )
