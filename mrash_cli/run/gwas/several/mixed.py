"""The trait for people of mixed or unknown ancestry."""

from dataclasses import replace
from typing import Any, cast

import numpy as np

from mrash_cli.engine.results import Estimates
from mrash_cli.engine.studies.mixed import mixed_weights
from mrash_cli.engine.studies.regression import StudiesFit
from mrash_cli.io.variants.listing import Variants
from mrash_cli.model.file import checksum
from mrash_cli.model.fitted import TraitModel
from mrash_cli.model.summary import Summary
from mrash_cli.run.gwas.result import location
from mrash_cli.run.gwas.several.separate import Separate


def mixed_trait(
    variants: Variants,
    separate: list[Separate],
    fit: StudiesFit,
    populations: dict[str, TraitModel],
    prevalence: float | None,
) -> TraitModel:
    """From the traits of the studies' ``populations``. It is in the units of the first."""
    count = len(variants)
    screened = [own.member.screened for own in separate]
    estimates = _estimates(count, separate, fit, list(populations.values()))
    scores = [own.score_variance(estimates.beta[own.study.columns]) for own in separate]
    sd = float(np.mean([score.variance * score.calibration for score in scores])) ** 0.5
    # Only if the studies have one panel is there a population to give percentiles for.
    has_one_panel = len({own.panel for own in screened}) == 1
    top_share = max(score.top_share for score in scores) if has_one_panel else None

    summaries = [trait.summary for trait in populations.values()]
    summary: dict[str, Any] = dict(summaries[0])
    summary.pop("score_quantiles", None)
    summary |= location(estimates, sd, top_share, prevalence)
    summary |= {
        "n_samples": sum(own["n_samples"] for own in summaries),
        "n_variants": count,
        "converged": all(own["converged"] for own in summaries),
        "warnings": [warning for own in summaries for warning in own["warnings"]],
        "y_checksum": checksum(*(own.scaled.study.z for own in screened)),
        "sumstats": {"n_used": count},
        "studies": list(populations),
    }
    rows = np.arange(count)
    return TraitModel(
        **vars(estimates), variants=variants, rows=rows, summary=cast(Summary, summary)
    )


def _estimates(
    count: int, separate: list[Separate], fit: StudiesFit, populations: list[TraitModel]
) -> Estimates:
    """BETA is made of the populations' own. The rest is the mean of their effects in the chains."""
    weights = np.zeros(fit.shares.shape)
    factors, means, holders = np.zeros((3, count))
    for k, (own, trait) in enumerate(zip(separate, populations, strict=True)):
        weights[k, trait.rows] = fit.signs[k] * trait.beta / own.member.screened.scaled.unit
        columns = own.study.columns
        calibration = trait.summary["sumstats"]["calibration"]
        factors[columns] += fit.shares[k, columns] * own.to_log_odds() * calibration
        means[trait.rows] += trait.mean
        holders[trait.rows] += 1
    beta = mixed_weights([own.study for own in separate], weights, separate[0].panel_ld.team)
    estimates = fit.estimates[-1].take(np.arange(count)).times(factors)
    estimates = replace(estimates, beta=beta[:count], mean=means / holders)
    return estimates.times(separate[0].member.screened.scaled.unit)
