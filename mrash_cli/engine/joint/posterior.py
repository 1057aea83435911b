"""What finished chains say of the effects, in the solver's units."""

from typing import NamedTuple

import numpy as np

from mrash_cli.engine.inference.model_averaging import simpler_weight
from mrash_cli.engine.inference.sampling import CHAINS
from mrash_cli.engine.joint.chains import JointChains
from mrash_cli.engine.joint.gblup import Covariances
from mrash_cli.engine.joint.start import JointStart
from mrash_cli.engine.results import Estimates
from mrash_cli.engine.sweeps.tallies import summarised
from mrash_cli.engine.sweeps.vector_effects import VariantPriors

# Of a solution's residual, relative to the data: beside the chains' own error, and without any.
_TOLERANCE, _GBLUP_TOLERANCE = 3e-3, 1e-5
_NEGLIGIBLE = 1e-6  # A share of BETA that is not worth a solution.


class AveragedFit(NamedTuple):
    """One of the fits that BETA is an average of. Its background is still to be solved for."""

    shares: np.ndarray  # Traits x 1: of BETA.
    covariances: Covariances
    sparse: np.ndarray  # Traits x columns: the effects that are given.


class JointPosterior:
    """The means of the chains. ``column_variances`` are those of the columns of X."""

    def __init__(
        self,
        chains: JointChains,
        starts: list[JointStart],
        variants: VariantPriors,
        column_variances: np.ndarray,
    ) -> None:
        sums = chains.sums
        self._draws = chains.draws
        self._variants = variants
        self._column_variances = column_variances
        self.sweeps = count = CHAINS * chains.averaged
        tallies = sums.tallies.sum(0, dtype=np.float64).reshape(-1, *chains.draws.shape[1:])
        # The sparse effects' means, SDs, PIPs and lfsr: each is traits x columns.
        self.sparse = np.array(summarised(tallies.swapaxes(1, 2) / count))
        self.combined = np.array(summarised(sums.combined / count))  # The same for combinations.
        own = variants.background_sizes.T * (sums.specific / count)[:, None]
        self.covariances = Covariances(sums.common / count, own, sums.noise / count)
        self.background = self.covariances.common + np.diag(own @ column_variances)
        self._sparse_covariance = sums.sparse / sums.thinned.sum()
        genetic = self.background + self._sparse_covariance
        self.background_shares = np.diag(self.background) / np.maximum(np.diag(genetic), 1e-300)
        self.ridge_shares = _ridge_shares(starts, genetic)
        self.tolerance = _GBLUP_TOLERANCE if self.ridge_shares.min() == 1 else _TOLERANCE
        self.shared_pi = float(sums.shared_pi[1:].sum() / count)

    def fits(self) -> list[AveragedFit]:
        """The chains' mean, and GBLUP, whose background stands in for the sparse effects."""
        shares = self.ridge_shares[:, None]
        covariances = self.covariances
        all_background = covariances._replace(common=covariances.common + self._sparse_covariance)
        both = [
            AveragedFit(1 - shares, covariances, self.sparse[0]),
            AveragedFit(shares, all_background, np.zeros_like(self.sparse[0])),
        ]
        return [fit for fit in both if fit.shares.max() > _NEGLIGIBLE]

    def estimates(self, weights: np.ndarray, whole: np.ndarray, sparse: np.ndarray) -> Estimates:
        """For each column, of a weighted sum of the traits' effects. The mean dosages are left 0.

        ``weights`` is traits x 1, or traits x columns. ``whole`` has each trait's mean effects, and
        ``sparse`` the mean, SD, PIP and lfsr of the sum's sparse part.
        """
        used = np.flatnonzero(weights.any(1))
        weights = weights[used]
        beta = np.sum(weights * whole[used], 0)
        mean, sd, pip, lfsr = sparse
        draws = prior_sd = None
        if len(self._draws):
            draws = np.full(self._draws.shape[:2], -beta, np.float32)
            for k, weight in zip(used, weights.astype(np.float32), strict=True):
                draws += weight * self._draws[:, :, k]
            common, own, _ = self.covariances
            in_mixture = self._variants.own_odds[:, used].any(1) | (self._variants.shared_odds > 0)
            variances = in_mixture * (self._column_variances @ (mean**2 + sd**2))
            variances += np.sum(weights * (common[np.ix_(used, used)] @ weights), 0)
            prior_sd = np.sqrt(variances + np.sum(weights**2 * own[used], 0))
        return Estimates(
            mean=np.zeros(len(beta)),
            beta=beta,
            beta_sparse=mean,
            sd=sd,
            pip=np.clip(pip, 0, 1),
            lfsr=np.clip(lfsr, 0, 1),
            draws=draws,
            prior_sd=prior_sd,
        )


def _ridge_shares(starts: list[JointStart], genetic: np.ndarray) -> np.ndarray:
    """GBLUP's share of each trait's BETA, given the ``genetic`` covariance.

    Another trait's evidence of loci that stand out counts by its squared genetic correlation.
    """
    if not any(start.prior.has_mixture for start in starts):
        return np.ones(len(genetic))
    shortfalls = [start.ridge_shortfall for start in starts]
    if None in shortfalls:
        return np.zeros(len(genetic))
    squares = genetic**2 / np.outer(np.diag(genetic), np.diag(genetic))
    weights = np.array([simpler_weight(total) for total in squares @ np.array(shortfalls)])
    return weights / (1 + weights)
