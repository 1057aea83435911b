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
from mrash_cli.scoring.uncertainty import Found, stream_uncertainty


def scores_of(
    model: Model,
    overlap: Overlap,
    recoding: Recoding,
    genotypes: Genotypes,
    rows: np.ndarray,
    team: Team,
) -> tuple[np.ndarray, np.ndarray]:
    """Traits x samples, and each sample's share of missing calls."""
    scores, missing = np.empty((len(model.traits), len(rows))), np.empty(len(rows))
    for group, conversion in recoding.groups(rows):
        traits = zip(model.traits.values(), overlap.places, strict=True)
        weighed = (_weights(*pair, overlap.match, conversion) for pair in traits)
        weights, constants = zip(*weighed, strict=True)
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
    results, coding = np.empty((2, len(model.traits), len(rows))), model.coding
    for group, conversion in recoding.groups(rows):
        traits = zip(model.traits.values(), overlap.places, strict=True)
        found = [_draws(*pair, overlap.match, conversion, coding) for pair in traits]
        results[:, :, group] = stream_uncertainty(genotypes, rows[group], found, team)
    return results


def _in_file_order(rows: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    used = np.flatnonzero((rows >= 0) & wanted)
    return used[np.argsort(rows[used], kind="stable")]


def _weights(
    trait: TraitModel, places: np.ndarray, match: Match, conversion: Conversion
) -> tuple[Weights, float]:
    """Weights on the new file's own dosages, and what must be added to every score."""
    rows, offset, slope = match.rows[places], conversion.offset[places], conversion.slope[places]
    constant = trait.beta @ np.where(rows >= 0, offset, trait.mean)
    used = _in_file_order(rows, trait.beta != 0)
    beta, fill = trait.beta * slope, (trait.mean - offset) / slope
    return Weights(rows[used], beta[used], fill[used]), float(constant)


def _draws(
    trait: TraitModel,
    places: np.ndarray,
    match: Match,
    conversion: Conversion,
    coding: Coding | None,
) -> Found:
    draws = trait.rounded_draws
    assert draws is not None
    frequency = coding.frequency(trait.mean) if coding else 0.5
    heterozygosity = frequency * (1 - frequency) * np.ones(len(trait.mean))
    used = _in_file_order(match.rows[places], draws.prior_sd > 0)
    rows, offset, slope = (values[places[used]] for values in (match.rows, *conversion))
    centre = (trait.mean[used] - offset) / slope
    return Found(
        draws=draws,
        beta=trait.beta,
        heterozygosity=heterozygosity,
        usual_factor=coding.span**2 / coding.ploidy if coding else 4.0,
        score_variance=score_variance(trait.summary.get("score_quantiles")),
        places=used,
        rows=rows,
        slope=slope,
        centre=centre,
    )
