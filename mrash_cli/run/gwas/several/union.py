"""The variants of all studies in one list, and each study's place in it."""

import logging
from dataclasses import dataclass

import numpy as np

from mrash_cli.engine.design.banded import BLOCK
from mrash_cli.engine.parallel import Team
from mrash_cli.errors import InputError
from mrash_cli.io.ld.reference import genome_order
from mrash_cli.io.variants.annotations.source import describe_first
from mrash_cli.io.variants.listing import Variants
from mrash_cli.io.variants.matching import AMBIGUOUS, match_variants
from mrash_cli.run.gwas.frequencies import is_rare_in_panel
from mrash_cli.run.gwas.naming import about
from mrash_cli.run.gwas.screening import Screened
from mrash_cli.wording import counted

logger = logging.getLogger(__name__)

_LEAST_SHARED = 0.1  # Of the variants of a study, or of the others if they have fewer.


@dataclass
class Member:
    """A study, and the variants that its population is to get weights for.

    Those are its own, and other studies' that its panel has. Each array has an entry for each.
    """

    screened: Screened
    rows: np.ndarray  # In the panel, rising.
    columns: np.ndarray  # In the list of all studies' variants.
    signs: np.ndarray  # -1 where the panel's A1 is that list's A2, and else 1.
    mean: np.ndarray  # Of the dosage of the panel's A1.
    variance: np.ndarray

    @property
    def own(self) -> np.ndarray:
        """The places of the study's own variants."""
        return np.searchsorted(self.rows, self.screened.rows)

    def keep(self, chosen: np.ndarray) -> None:
        for name in ("rows", "columns", "signs", "mean", "variance"):
            setattr(self, name, getattr(self, name)[chosen])

    def frequency(self) -> np.ndarray:
        """In the panel, of the list's A1."""
        reference = self.screened.reference
        frequency = reference.coding.frequency(self.mean, reference.variants.on_x[self.rows])
        return np.where(self.signs > 0, frequency, 1 - frequency)


def unite(studies: list[Screened], maf: float, team: Team) -> tuple[Variants, list[Member]]:
    """The list, in the order of the genome, and the studies in it. Their windows are chosen too.

    A variant has the ID, position and alleles that it has in the panel of its first study.
    """
    _check_codings(studies)
    variants = studies[0].reference.variants.take([])
    members = []
    for screened in studies:
        with about(screened.options):
            variants, member = _joined(variants, screened)
        members.append(member)
    priority = np.zeros(len(variants))
    for member in members:
        priority[member.columns] = np.maximum(priority[member.columns], member.screened.priority)
    for member in members:
        with about(member.screened.options, "choosing its variants and its window"):
            _add_untested(member, variants, maf, team)
            # Panels with the same LD then choose the same tags, if they must choose any.
            own = np.full(len(member.rows), -1.0)
            own[member.own] = priority[member.columns[member.own]]
            member.keep(member.screened.choose_window(member.rows, own, team))

    order = genome_order(variants)
    order = order[np.isin(order, np.concatenate([member.columns for member in members]))]
    places = np.empty(len(variants), np.int64)
    places[order] = np.arange(len(order))
    for member in members:
        member.columns = places[member.columns]
    _check_shared(members, len(order))
    logger.info("The studies have %s in all.", counted(len(order), "variant"))
    return variants.take(order), members


def _check_codings(studies: list[Screened]) -> None:
    """The model has one coding, in which it gives each population's mean dosages."""
    first = studies[0]
    for other in studies[1:]:
        ploidies = [own.reference.coding.ploidy for own in (first, other)]
        if ploidies[0] != ploidies[1]:
            raise InputError(
                f"The panels of {first.options.name} and {other.options.name} differ in ploidy "
                f"({ploidies[0]} and {ploidies[1]}). Use panels of one species, coded alike."
            )


def _joined(variants: Variants, screened: Screened) -> tuple[Variants, Member]:
    """The list with the study's new variants at its end, and the study as a member."""
    own = screened.reference.variants.take(screened.rows)
    # Frequencies differ too much between ancestries to tell an A/T variant's strand.
    match = match_variants(own, variants, warn=False)
    if match.moved.sum() > np.sum(match.rows >= 0) / 10:
        screened.warnings.append(
            f"The position differs for {counted(int(match.moved.sum()), 'variant')} between its "
            "panel and an earlier study's, so they seem to be of different genome builds. The "
            "model has positions of both: match it by ID only, or use panels of one build."
        )
    if match.unchecked.any() and variants != own:
        screened.warnings.append(f"Between the panels: {match.unchecked_warning()}")
    is_clear = match.status != AMBIGUOUS
    screened.drop(~is_clear, "ambiguous")
    is_new = is_clear & (match.rows < 0)
    columns = np.where(is_new, len(variants) + np.cumsum(is_new) - 1, match.rows)
    study = screened.scaled.study
    signs = np.where(match.swapped, -1, 1).astype(np.int8)
    member = Member(
        screened, screened.rows, columns[is_clear], signs[is_clear], study.mean, study.variance
    )
    return Variants.concatenate([variants, own.take(is_new)]), member


def _add_untested(member: Member, variants: Variants, maf: float, team: Team) -> None:
    """Add the other studies' variants that are common enough in the member's panel."""
    reference = member.screened.reference
    match = match_variants(variants, reference.variants, warn=False)
    is_untested = (match.rows >= 0) & ~np.isin(match.rows, member.rows)
    is_untested[member.columns] = False
    if not is_untested.any():
        return
    rows = match.rows[is_untested]
    mean, variance = (own[rows] for own in reference.dosages(np.union1d(rows, member.rows), team))
    frequency = reference.coding.frequency(mean, reference.variants.on_x[rows])
    is_common = ~is_rare_in_panel(frequency, variance, reference.n_samples)
    is_common &= np.minimum(frequency, 1 - frequency) >= maf
    added: dict[str, np.ndarray] = {
        "rows": rows,
        "columns": np.flatnonzero(is_untested),
        "signs": np.where(match.swapped[is_untested], -1, 1).astype(np.int8),
        "mean": mean,
        "variance": variance,
    }
    for name, values in added.items():
        setattr(member, name, np.append(getattr(member, name), values[is_common]))
    member.keep(np.argsort(member.rows))
    if count := int(is_common.sum()):
        logger.info("It gets weights for %s of other studies too.", counted(count, "variant"))


def _check_shared(members: list[Member], count: int) -> None:
    """Refuse a study if the others say nothing of nearly all its variants.

    A study says something of those in its panel, in each block in which it tested any.
    """
    is_informed = np.zeros((len(members), count), bool)
    for own, member in zip(is_informed, members, strict=True):
        blocks = member.columns // BLOCK
        own[member.columns] = np.isin(blocks, blocks[member.own])
    for k, member in enumerate(members):
        by_others = np.delete(is_informed, k, 0).sum(0) > 0
        tested = member.columns[member.own]
        shared = int(by_others[tested].sum())
        if shared < _LEAST_SHARED * min(len(tested), int(by_others.sum())):
            screened = member.screened
            raise InputError(
                f"Only {shared:,} of the {counted(len(tested), 'variant')} of study "
                f"{screened.options.name} are in another study's panel and regions. The "
                "chromosomes of one study all take the same name. Otherwise check that the panels "
                "have IDs of one kind, or positions of one genome build. This one begins with "
                f"{describe_first(screened.reference.variants)}."
            )
