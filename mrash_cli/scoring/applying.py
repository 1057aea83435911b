"""A model applied to genotypes that it has been matched with."""

import numpy as np

from mrash_cli.engine.parallel import Team
from mrash_cli.io.genotypes import Genotypes
from mrash_cli.io.genotypes.coding import Coding
from mrash_cli.io.variants.matching import Match
from mrash_cli.model.fitted import Model, TraitModel
from mrash_cli.scoring.overlap import Overlap, call_counters
from mrash_cli.scoring.percentiles import score_variance
from mrash_cli.scoring.recoding import Conversion, Recoding
from mrash_cli.scoring.sums import Weights, stream_scores
from mrash_cli.scoring.uncertainty import MatchedDraws, stream_uncertainty


def scores_of(
    model: Model,
    overlap: Overlap,
    recoding: Recoding,
    genotypes: Genotypes,
    rows: np.ndarray,
    team: Team,
) -> tuple[np.ndarray, np.ndarray]:
    """The scores of the samples ``rows`` (traits x samples), and their shares of missing calls."""
    scores = np.empty((len(model.traits), len(rows)))
    missing = np.empty(len(rows))
    for group, conversion in recoding.groups(rows):
        weights = []
        constants = []
        for trait, places in zip(model.traits.values(), overlap.places, strict=True):
            trait_weights, constant = _weights(trait, places, overlap.match, conversion)
            weights.append(trait_weights)
            constants.append(constant)
        sums = stream_scores(
            genotypes, rows[group], [*weights, *call_counters(overlap.match)], team
        )
        scores[:, group] = sums[:-2] + np.array(constants)[:, None]
        missing[group] = sums[-2] - sums[-1]
    return scores, missing


def uncertainty_of(
    model: Model,
    overlap: Overlap,
    recoding: Recoding,
    genotypes: Genotypes,
    rows: np.ndarray,
    team: Team,
) -> np.ndarray:
    """SCORE_SD and RELIABILITY, as 2 x traits x samples, for a model with draws."""
    results = np.empty((2, len(model.traits), len(rows)))
    coding = model.coding
    for group, conversion in recoding.groups(rows):
        traits = zip(model.traits.values(), overlap.places, strict=True)
        found = [
            _draws(trait, places, overlap.match, conversion, coding) for trait, places in traits
        ]
        results[:, :, group] = stream_uncertainty(genotypes, rows[group], found, team)
    return results


def _in_file_order(rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """The indices of the ``wanted`` variants that were found, sorted by their rows in the file."""
    used = np.flatnonzero((rows >= 0) & wanted)
    return used[np.argsort(rows[used], kind="stable")]


def _weights(
    trait: TraitModel, places: np.ndarray, match: Match, conversion: Conversion
) -> tuple[Weights, float]:
    """Weights on the new file's own dosages, and what must be added to every score."""
    rows = match.rows[places]
    offset = conversion.offset[places]
    slope = conversion.slope[places]
    constant = trait.beta @ np.where(rows >= 0, offset, trait.mean)
    used = _in_file_order(rows, trait.beta != 0)
    beta = trait.beta * slope
    fill = (trait.mean - offset) / slope
    return Weights(rows[used], beta[used], fill[used]), float(constant)


def _draws(
    trait: TraitModel,
    places: np.ndarray,
    match: Match,
    conversion: Conversion,
    coding: Coding | None,
) -> MatchedDraws:
    draws = trait.rounded_draws
    assert draws is not None
    frequency = coding.frequency(trait.mean) if coding else 0.5
    heterozygosity = frequency * (1 - frequency) * np.ones(len(trait.mean))
    used = _in_file_order(match.rows[places], draws.prior_sd > 0)
    rows = match.rows[places[used]]
    offset = conversion.offset[places[used]]
    slope = conversion.slope[places[used]]
    centre = (trait.mean[used] - offset) / slope
    return MatchedDraws(
        draws=draws,
        beta=trait.beta,
        heterozygosity=heterozygosity,
        hwe_factor=coding.span**2 / coding.ploidy if coding else 4.0,
        score_variance=score_variance(trait.summary.get("score_quantiles")),
        places=used,
        rows=rows,
        slope=slope,
        centre=centre,
    )
