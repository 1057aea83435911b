"""From the solver's effects to a trait's model, in the units of the study."""

import logging
import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.bisection import bisect
from mrash_cli.engine.ld.panel_ld import ScoreVariance
from mrash_cli.engine.ld.shrinkage import LdShrinkage
from mrash_cli.engine.likelihoods.logistic import expit
from mrash_cli.engine.summary_regression import SummaryFit
from mrash_cli.errors import InputError
from mrash_cli.io.variants.listing import Variants
from mrash_cli.model.file import checksum
from mrash_cli.model.fitted import TraitModel
from mrash_cli.model.summary import Summary
from mrash_cli.run.gwas.scales import Scaled
from mrash_cli.scoring.percentiles import score_quantiles

logger = logging.getLogger(__name__)

_NORMAL_UP_TO = 0.4  # A score is taken as normal if no variant tags more of its variance.
_NORMAL_POINTS = 4000
_IMPOSSIBLE = 4.0  # A heritability that a sample size three times too small does not explain.
_RARE_DISEASE = 3.0  # How many times more a study of cases can show, at a prevalence of 0.001.


class Solved(NamedTuple):
    """The solver's fit, and what was learned of the panel's LD."""

    fit: SummaryFit
    is_used: np.ndarray  # For each of the study's variants, whether its z passed the checks.
    shrinkage: LdShrinkage
    noise: float  # The mean variance of z.
    score: ScoreVariance


def trait_model(
    solved: Solved, scaled: Scaled, panel: Variants, prevalence: float | None, warnings: list[str]
) -> TraitModel:
    """The weights in the study's units, with an intercept and percentiles for the panel."""
    fit = solved.fit
    used = solved.is_used
    unit = scaled.unit
    factor = unit * solved.score.calibration
    estimates = fit.estimates.times(factor)
    arrays = {name: v[..., used] for name, v in vars(estimates).items() if v is not None}
    level = float(estimates.beta @ estimates.mean)
    sd = factor * math.sqrt(solved.score.variance)
    normal = [NormalDist().inv_cdf((k + 0.5) / _NORMAL_POINTS) for k in range(_NORMAL_POINTS)]
    deviations = sd * np.array(normal)
    heritability = _heritability(fit.heritability, scaled.effect_scale, prevalence, warnings)
    for warning in fit.summary["warnings"]:
        warnings.append(warning)
    summary: Summary = {
        "n_samples": round(float(np.quantile(scaled.study.n[used], 0.9))),
        "intercept": -level,
        "covariates": {},
        "covariate_terms": [],
        "dropped_covariates": [],
        **fit.summary,
        "y_checksum": checksum(scaled.study.z),
        "family": "binomial" if prevalence else "gaussian",
        "effect_scale": scaled.effect_scale,
        "sumstats": {
            **heritability,
            "n_used": int(used.sum()),
            "trust": solved.shrinkage.overall,
            "trust_in_weak_ld": solved.shrinkage.overall * solved.shrinkage.weak,
            "noise": solved.noise,
            "calibration": solved.score.calibration,
        },
    }
    summary["warnings"] = list(warnings)
    summary["n_variants"] = int(used.sum())
    summary["n_constant"] -= int(np.sum(~used))
    summary["sigma2"] *= unit**2
    summary["polygenic_variance"] *= unit**2
    if prevalence:
        summary["prevalence"] = prevalence
        summary["intercept"] += bisect(
            lambda at: expit(at + deviations).mean() - prevalence, -50, 50
        )
    if solved.score.top_share <= _NORMAL_UP_TO:
        summary["score_quantiles"] = score_quantiles(level + deviations, None)
    else:
        logger.info("One locus dominates the score, so the model can give no percentiles.")
    rows = scaled.study.panel_rows[used]
    return TraitModel(**arrays, variants=panel.take(rows), rows=rows, summary=summary)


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
