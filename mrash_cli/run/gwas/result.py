"""From the solver's effects to a trait's model, in the units of the study."""

import logging
import math
from statistics import NormalDist
from typing import Any, NamedTuple, cast

import numpy as np

from mrash_cli.engine.bisection import bisect
from mrash_cli.engine.ld.panel_ld import ScoreVariance
from mrash_cli.engine.likelihoods.logistic import expit
from mrash_cli.engine.results import Estimates, FitSummary
from mrash_cli.errors import InputError
from mrash_cli.io.ld.reference import chromosome_numbers
from mrash_cli.io.text import examples
from mrash_cli.io.variants.listing import Variants
from mrash_cli.model.file import checksum
from mrash_cli.model.fitted import TraitModel
from mrash_cli.model.summary import Summary
from mrash_cli.run.fitting.checkpoint import Checkpoints
from mrash_cli.run.gwas.screening import Screened
from mrash_cli.scoring.percentiles import score_quantiles
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_NORMAL_UP_TO = 0.4  # A score is taken as normal if no variant tags more of its variance.
_NORMAL_POINTS = 4000
_IMPOSSIBLE = 4.0  # A heritability that a sample size three times too small does not explain.
_RARE_DISEASE = 3.0  # How many times more a study of cases can show, at a prevalence of 0.001.


class Weighted(NamedTuple):
    """The variants that a study's population has weights for, and what the solver found."""

    variants: Variants
    rows: np.ndarray  # As in ``TraitModel``.
    estimates: Estimates  # In SDs of the trait, before calibration.
    score: ScoreVariance
    summary: FitSummary
    heritability: float  # As it came out, even if that is above 1.


class Fitted(NamedTuple):
    """A fit from summary statistics, before its files are written."""

    traits: dict[str, TraitModel]
    n_variants: int  # In the list that the traits' ``rows`` refer to.
    checkpoints: Checkpoints


def trait_model(weighted: Weighted, screened: Screened, prevalence: float | None) -> TraitModel:
    """The weights in the study's units, with an intercept and percentiles for the panel."""
    study, unit, effect_scale = screened.scaled
    warnings, score = screened.warnings, weighted.score
    factor = unit * score.calibration
    estimates = weighted.estimates.times(factor)
    heritability = _heritability(weighted.heritability, effect_scale, prevalence, warnings)
    for warning in weighted.summary["warnings"]:
        warnings.append(warning)
    facts = screened.facts | heritability | {"calibration": score.calibration}
    summary = {
        "n_samples": round(float(np.quantile(study.n, 0.9))),
        "covariates": {},
        "covariate_terms": [],
        "dropped_covariates": [],
        **weighted.summary,
        "n_variants": len(weighted.rows),
        "sigma2": weighted.summary["sigma2"] * unit**2,
        "polygenic_variance": weighted.summary["polygenic_variance"] * unit**2,
        "warnings": list(warnings),
        "y_checksum": checksum(study.z),
        "family": "binomial" if prevalence else "gaussian",
        "effect_scale": effect_scale,
        "sumstats": facts | screened.qc_log.counts(),
    }
    summary |= location(estimates, factor * math.sqrt(score.variance), score.top_share, prevalence)
    return TraitModel(
        **vars(estimates),
        variants=weighted.variants,
        rows=weighted.rows,
        summary=cast(Summary, summary),
    )


def location(
    estimates: Estimates, sd: float, top_share: float | None, prevalence: float | None
) -> dict[str, Any]:
    """The summary's intercept and quantiles, for scores that are normal with this SD.

    ``top_share`` is as in ``ScoreVariance``, or None if there are to be no quantiles.
    """
    level = float(estimates.beta @ estimates.mean)
    normal = [NormalDist().inv_cdf((k + 0.5) / _NORMAL_POINTS) for k in range(_NORMAL_POINTS)]
    deviations = sd * np.array(normal)
    entries: dict[str, Any] = {"intercept": -level}
    if prevalence:
        entries["prevalence"] = prevalence
        entries["intercept"] += bisect(
            lambda at: expit(at + deviations).mean() - prevalence, -50, 50
        )
    if top_share is not None and top_share <= _NORMAL_UP_TO:
        entries["score_quantiles"] = score_quantiles(level + deviations, None)
    elif top_share is not None:
        logger.info("One locus dominates the score, so the model can give no percentiles.")
    return entries


def report_refits(screened: Screened, ridges: np.ndarray, is_used: np.ndarray) -> None:
    """Log the regions that were fitted again with a ridge on their LD, and warn of them.

    The arrays have an entry for each of the study's variants.
    """
    qc_log = screened.qc_log
    ridges, rows = ridges[is_used], screened.scaled.study.rows[is_used]
    qc_log.note("RIDGE", rows, ridges)
    refitted = np.flatnonzero(ridges)
    if not len(refitted):
        return
    qc_log.mark(qc_log.unmarked(rows[refitted]), "refitted")
    variants = screened.reference.variants.take(screened.rows[is_used])
    numbers = chromosome_numbers(variants)[refitted]
    ends_region = (np.diff(refitted) > 1) | (np.diff(numbers) != 0)
    regions = np.split(refitted, np.flatnonzero(ends_region) + 1)
    regions.sort(key=lambda region: -ridges[region].max())
    names = [f"{variants.id[own[0]]} to {variants.id[own[-1]]}" for own in regions]
    screened.warnings.append(
        f"In {counted(len(regions), 'region')} with {counted(len(refitted), 'variant')} "
        f"({examples(names, 3)}), the effects came out larger than the z allow, as when the "
        "panel's LD does not fit the study there. They were fitted again with more shrinkage: see "
        "the column RIDGE of the .sumstats.tsv table. A larger or closer panel may do better."
    )


def _heritability(
    observed: float, effect_scale: str, prevalence: float | None, warnings: list[str]
) -> dict[str, float]:
    """The summary's entries for heritability, which is refused if it is far above 1.

    For log odds, ``observed`` is that of a study with as many cases as controls.
    """
    found = {"heritability": min(observed, 1.0)}
    scale = ""
    if effect_scale == "log_odds":
        scale = " on the observed scale, with equal numbers of cases and controls"
    if prevalence:  # Lee et al. (2011), with half of the study as cases.
        density = NormalDist().pdf(NormalDist().inv_cdf(prevalence))
        liability = min(observed * 4 * (prevalence * (1 - prevalence) / density) ** 2, 1.0)
        found["heritability_liability"] = liability
        scale += f", and {liability:.3g} on the liability scale"
    logger.info("Heritability of these variants: %.3g%s.", found["heritability"], scale)
    excess = observed / _RARE_DISEASE if effect_scale == "log_odds" else observed
    if excess > 1:
        warning = (
            f"The variants seem to explain {observed:.1f} times the trait's variance. Check that "
            "the sample size is not too small, and that the panel is of the study's population."
        )
        if excess > _IMPOSSIBLE:
            raise InputError(warning)
        warnings.append(warning)
    return found
