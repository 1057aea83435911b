"""The model of several studies: a trait for each one's population, and one for mixed ancestry."""

import itertools
import logging
from dataclasses import replace
from typing import Any

import numpy as np

from mrash_cli.engine.joint.moments import GENETIC
from mrash_cli.engine.studies.gblup import seems_reversed
from mrash_cli.engine.studies.regression import StudiesFit
from mrash_cli.io.variants.listing import Variants
from mrash_cli.model.fitted import TraitModel
from mrash_cli.run.gwas.naming import about
from mrash_cli.run.gwas.result import Weighted, report_refits, trait_model
from mrash_cli.run.gwas.several.mixed import mixed_trait
from mrash_cli.run.gwas.several.relations import Overlaps
from mrash_cli.run.gwas.several.separate import Separate

logger = logging.getLogger(__name__)


def traits_of(
    name: str,
    variants: Variants,
    separate: list[Separate],
    fit: StudiesFit,
    overlaps: Overlaps,
    warnings: list[str],
    prevalence: float | None,
) -> dict[str, TraitModel]:
    """``warnings`` are those about the studies together, which every trait gets."""
    screened = [own.member.screened for own in separate]
    _report_correlations([own.options.name for own in screened], fit, warnings)
    traits = {}
    for k, own in enumerate(screened):
        with about(own.options, "its population's weights"):
            is_tested = separate[k].study.is_tested
            report_refits(own, separate[k].start.ridges, is_tested[separate[k].member.own])
            own.facts["n_untested"] = int(np.sum(~is_tested))
            weighted = _population(k, variants, separate, fit)
            traits[f"{name}.{own.options.name}"] = trait_model(weighted, own, prevalence)
    mixed = mixed_trait(variants, separate, fit, traits, prevalence)
    units = np.array([own.scaled.unit for own in screened])
    for k, trait in enumerate(traits.values()):
        trait.summary.update(_relations(k, list(traits), units, fit, overlaps))
    traits = {name: mixed} | traits
    for trait in traits.values():
        trait.summary["warnings"] += warnings
        trait.summary["of_trait"] = name
    return traits


def _report_correlations(names: list[str], fit: StudiesFit, warnings: list[str]) -> None:
    values, errors, is_known = (own[GENETIC] for own in fit.correlations)
    for pair in itertools.combinations(range(len(names)), 2):
        first, second = (names[k] for k in pair)
        subject = f"The genetic correlation of {first} and {second}"
        finding = f"{subject} is {values[pair]:.2f} (SE {errors[pair]:.2f})."
        is_turned = pair[0] == 0 and fit.signs[pair[1]] < 0
        if is_turned or seems_reversed(values[pair], errors[pair]):
            outcome = f" The weights for mixed ancestry take {second} as reversed."
            warnings.append(
                f"{finding} Check that both code the trait the same way round, and that their "
                f"effects are for the allele that they name.{outcome if is_turned else ''}"
            )
        else:
            logger.info("%s", finding if is_known[pair] else f"{subject} can't be told.")


def _population(k: int, variants: Variants, separate: list[Separate], fit: StudiesFit) -> Weighted:
    own = separate[k]
    columns = own.study.columns
    estimates = fit.estimates[k].take(columns).times(own.to_log_odds())
    coding = separate[0].member.screened.reference.coding  # That of the model.
    estimates = replace(estimates, mean=coding.mean(own.member.frequency(), variants.on_x[columns]))
    order = np.argsort(columns)
    summary = own.start.summary.copy()
    summary["n_constant"] = 0
    summary["averaged_sweeps"] = fit.averaged_sweeps
    summary["beta_composition"] = {"chains": 1.0}
    return Weighted(
        variants=variants.take(columns[order]),
        rows=columns[order],
        estimates=estimates.take(order),
        score=own.score_variance(estimates.beta),
        summary=summary,
        heritability=own.start.heritability,
    )


def _relations(
    k: int, names: list[str], units: np.ndarray, fit: StudiesFit, overlaps: Overlaps
) -> Any:
    """The summary's entries on how study k relates to the others. ``units`` are the traits' SDs."""
    values, errors, is_known = (own[GENETIC, k].tolist() for own in fit.correlations)
    others = {name: other for other, name in enumerate(names) if other != k}
    noise = {name: overlaps[k, other] or (None, None) for name, other in others.items()}
    background = fit.background[k] * units[k] * units
    return {
        "genetic_correlations": {
            name: values[other] if is_known[other] else None for name, other in others.items()
        },
        "genetic_correlation_se": {name: errors[other] for name, other in others.items()},
        "noise_correlations": {name: own[0] for name, own in noise.items()},
        "noise_correlation_se": {name: own[1] for name, own in noise.items()},
        "background_covariances": dict(zip(names, background.tolist(), strict=True)),
        "shared_pi": fit.shared_pi,
    }
