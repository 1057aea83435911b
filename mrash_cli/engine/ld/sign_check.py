"""Each z against what its neighbours predict, which shows up wrong signs and other errors.

With P the inverse of a window's LD, z_j is expected at z_j - (Pz)_j / P_jj, with variance 1 / P_jj.
That variance is multiplied by a *scale*, the other variants' chi-squared per degree of freedom and
at least 1, so that strong signals are not taken for errors. A sign is reversed if the other one is
likelier, and a z that fits with neither is dropped. ``precision`` is P throughout.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.ld.band import dense
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.slices import split_by_size

SOUND, REVERSED, OUTLYING = range(3)  # A variant's ``status``: kept, reversed or dropped.
_CORE, _FLANK = 64, 32  # Variants that a window decides, and those on each side that inform it.
_WINDOWS_AT_ONCE = 8  # In one job of a thread. Their matrices are inverted in one call.
FIRST_WRONG_SHARE = 0.01  # Of the signs, until it is learned.
_DEGREES = 12  # Of Student's t: the errors of a panel have heavier tails than the normal.
# In chi-squared. Above the first, a window is searched for errors. Above the second, a z is
# dropped, which gains 0.03 of r² if 1% of them are garbled.
_SUSPECT, _OUTLYING = 12.0, 50.0
# The most variants that are reversed together, and the number of seeds that such a set is grown
# from. This gains 0.05 of r² if runs of neighbours have wrong signs.
_LARGEST_SET = 6
# In log odds: the margin by which a sign must be likelier wrong than right, and the difference
# within which two variants are equally likely to be the wrong one. They gain 0.003 of r² if there
# are errors.
_MARGIN, _TIE = 0.5, 1.5


class WindowResult(NamedTuple):
    """For each variant of a window."""

    status: np.ndarray
    expected: np.ndarray  # The z that its neighbours predict, once their errors are put right.
    log_ratio: np.ndarray  # Of the likelihood of the other sign to that of the one it came with.


class CheckedZ(NamedTuple):
    """For each variant of a study."""

    status: np.ndarray
    expected: np.ndarray  # The z that its neighbours predict.
    z: np.ndarray  # With its sign put right, and its missing samples imputed.
    shares: np.ndarray  # The effective sample size of that z, as a share of the full study's.


class _Fit(NamedTuple):
    """How each z of a window, or of a stack of windows, fits its neighbours."""

    expected: np.ndarray  # The z that its neighbours predict.
    log_ratio: np.ndarray  # Of the likelihood of -z to that of z.
    chi_square: np.ndarray  # (z - expected)² P_jj / scale.
    # That less z² / scale, which is as much of z'Pz as an effect of its own could explain.
    unexplained: np.ndarray


def share_of_wrong_signs(log_ratio: np.ndarray) -> float:
    """The maximum likelihood share, from each variant's log likelihood ratio for the other sign.

    Only variants in LD tell anything of it.
    """
    ratios = np.exp(np.clip(log_ratio[np.abs(log_ratio) > 0.1], -30, 30))
    candidates = np.geomspace(1e-5, 0.2, 30)
    return float(max(candidates, key=lambda share: np.log1p(share * (ratios - 1)).sum()))


def correlations_of_z(r: np.ndarray, shares: np.ndarray, factor: float = 1.0) -> np.ndarray:
    """The correlations of z, if variant j has its own random share s_j of the samples.

    Off the diagonal they are factor x r_jk √(s_j s_k). ``r`` is one window's LD, or a stack.
    """
    roots = np.sqrt(factor * shares)
    r = r * roots[..., None] * roots[..., None, :]
    np.einsum("...ii->...i", r)[:] = 1
    return r


def check_signs(
    band: np.ndarray,
    z: np.ndarray,
    shares: np.ndarray,
    factor: float,
    wrong_share: float,
    team: Team,
    shrink_weak: Callable[[np.ndarray], np.ndarray] = lambda r: r,
) -> CheckedZ:
    """Check each variant in the window in whose middle it lies.

    The LD is ``factor`` times ``shrink_weak`` of the band. ``wrong_share`` is the prior chance of a
    wrong sign, and ``shares`` are those of the study's samples that each variant has.
    """
    count = len(z)
    checked = CheckedZ(np.zeros(count, np.int8), np.zeros(count), np.zeros(count), np.zeros(count))
    cores = np.arange(0, count, _CORE)
    size = min(_CORE + 2 * _FLANK, count)
    starts = np.clip(cores - _FLANK, 0, count - size)

    def work(part: slice) -> None:
        rows = starts[part, None] + np.arange(size)  # Windows x variants, as the rest.
        window_z = z[rows]
        r = np.array([dense(band, slice(start, start + size)) for start in starts[part]])
        precision = np.linalg.inv(correlations_of_z(shrink_weak(r), shares[rows], factor))
        fit = _fit_of(precision, window_z)
        status = np.zeros(rows.shape, np.int8)
        is_suspect = (fit.chi_square > _SUSPECT) | (fit.log_ratio > _threshold(wrong_share))
        for k in np.flatnonzero(is_suspect.any(1)):
            status[k], fit.expected[k], _ = check_window(precision[k], window_z[k], wrong_share)
        corrected = np.choose(status, [window_z, -window_z, 0])
        imputed, imputed_shares = _impute_missing_samples(precision, corrected, shares[rows])
        is_core = rows // _CORE == cores[part, None] // _CORE
        results = status, fit.expected, imputed, imputed_shares
        for whole, values in zip(checked, results, strict=True):
            whole[rows[is_core]] = values[is_core]

    team.map(work, split_by_size(len(starts), _WINDOWS_AT_ONCE))
    return checked


def _threshold(wrong_share: float) -> float:
    """The log likelihood ratio above which a sign is reversed."""
    return float(np.log((1 - wrong_share) / wrong_share) + _MARGIN)


def _product_and_diagonal(precision: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pz and the diagonal of P, for one window or a stack."""
    return (precision @ z[..., None])[..., 0], np.maximum(precision.diagonal(0, -2, -1), 1e-9)


def _impute_missing_samples(
    precision: np.ndarray, z: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each z with the samples that it lacks imputed from its neighbours, and its share then.

    For a share s, the whole sample's z has the conditional mean (z - (1 - s)Pz) / √s. The variance
    of that mean is the new share, and the z returned is scaled back to unit variance.
    """
    product, diagonal = _product_and_diagonal(precision, z)
    lacking = 1 - shares
    new_shares = np.clip(1 + lacking * (lacking * diagonal - 1) / shares, shares, 1)
    return (z - lacking * product) / np.sqrt(shares * new_shares), new_shares


def _log_ratio(now: np.ndarray, otherwise: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """The log likelihood of the squared error ``otherwise``, less that of ``now``.

    Errors follow Student's t, with the squared scale ``scale``.
    """
    return (_DEGREES + 1) / 2 * np.log((_DEGREES * scale + now) / (_DEGREES * scale + otherwise))


def _fit_of(precision: np.ndarray, z: np.ndarray) -> _Fit:
    product, diagonal = _product_and_diagonal(precision, z)
    expected = z - product / diagonal
    chi_square = product**2 / diagonal
    of_window = (z * product).sum(-1, keepdims=True)
    scale = np.maximum((of_window - chi_square) / max(z.shape[-1] - 1, 1), 1)
    return _Fit(
        expected=expected,
        log_ratio=_log_ratio(chi_square, (z + expected) ** 2 * diagonal, scale),
        chi_square=chi_square / scale,
        unexplained=(chi_square - z**2) / scale,
    )


def _wrong_together(
    precision: np.ndarray,
    z: np.ndarray,
    chi_square: np.ndarray,
    is_open: np.ndarray,
    threshold: float,
) -> list[int]:
    """The best set of linked variants to reverse together, or none.

    Their wrong signs agree with each other, so only those at the edge of the set fit badly. From
    each of the worst, a set is grown by the variant whose reversal lowers z'Pz the most. Only
    variants in the mask ``is_open`` may join, and each costs ``threshold`` in log likelihood.
    """
    best_gain, best_set = 0.0, []
    original = z @ precision @ z
    for j in np.argsort(-chi_square)[:_LARGEST_SET].tolist():
        members: list[int] = []
        tried = z.copy()
        quadratic = original
        is_free = is_open.copy()
        while is_free[j] and len(members) < _LARGEST_SET:
            quadratic += 4 * tried[j] * (tried[j] * precision[j, j] - precision[j] @ tried)
            tried[j] = -tried[j]
            is_free[j] = False
            members.append(j)
            scale = np.maximum(quadratic / len(z), 1)
            gain = _log_ratio(np.maximum(original - quadratic, 0), 0 * scale, scale)
            gain -= len(members) * threshold
            if len(members) > 1 and gain > best_gain:
                best_gain, best_set = float(gain), members.copy()
            # Only variants that the set now contradicts can be wrong with it.
            conflict = tried * (tried[members] @ precision[members])
            is_next = is_free & (conflict > conflict[is_free].max(initial=0) / 4)
            if not is_next.any():
                break
            changes = tried * (tried * precision.diagonal() - precision @ tried)
            j = int(np.where(is_next, changes, np.inf).argmin())
    return best_set


def check_window(precision: np.ndarray, z: np.ndarray, wrong_share: float) -> WindowResult:
    """Mend one error at a time, the worst first, since it makes its neighbours look wrong too.

    A variant that is dropped is taken out of ``precision``, in place.
    """
    z = z.copy()
    threshold = _threshold(wrong_share)
    status = np.zeros(len(z), np.int8)
    expected_when_dropped = np.zeros(len(z))
    while True:
        fit = _fit_of(precision, z)
        is_open = status == SOUND  # Not yet reversed or dropped.
        log_ratio = np.where(is_open, fit.log_ratio, -np.inf)
        chi_square = fit.chi_square * is_open
        unexplained = fit.unexplained * is_open
        to_reverse, to_drop = [], []
        if log_ratio.max() > threshold:
            to_reverse = [int(log_ratio.argmax())]
        elif chi_square.max() > _SUSPECT:
            to_reverse = _wrong_together(precision, z, chi_square, is_open, threshold)
        z[to_reverse] *= -1
        status[to_reverse] = REVERSED
        if len(to_reverse) == 1:
            # Of two variants that contradict only each other, either could be the wrong one.
            is_tied = (log_ratio > log_ratio.max() - _TIE) & (_fit_of(precision, z).log_ratio < 0)
            if is_tied.sum() > 1:
                to_drop = np.flatnonzero(is_tied).tolist()
        elif not to_reverse:
            if unexplained.max() <= _OUTLYING:
                break
            to_drop = [int(unexplained.argmax())]
        for j in to_drop:
            expected_when_dropped[j] = fit.expected[j]
            status[j] = OUTLYING
            z[j] = 0
            # The Schur complement is the inverse of the other variants' LD.
            precision -= np.outer(precision[j], precision[j] / precision[j, j])
            precision[j] = precision[:, j] = 0

    is_dropped = status == OUTLYING
    return WindowResult(
        status=status,
        expected=np.where(is_dropped, expected_when_dropped, fit.expected),
        log_ratio=np.where(status == REVERSED, -1, 1) * fit.log_ratio * ~is_dropped,
    )
