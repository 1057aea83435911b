"""Each z against what its neighbours predict, which shows up wrong signs and other errors.

With P the inverse of a window's LD, z_j is expected at z_j - (Pz)_j / P_jj, with variance 1 / P_jj.
That is scaled up by the window's own misfit, so strong signals get the benefit of the doubt.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mrash_cli.engine.ld.band import dense
from mrash_cli.engine.parallel import Team, split

SOUND, REVERSED, OUTLYING = range(3)
_CORE, _FLANK = 64, 32
_WINDOWS_AT_ONCE = 8
FIRST_SHARE, _SHARES = 0.01, np.geomspace(1e-5, 0.2, 30)  # Of signs that are wrong.
_DEGREES = 12  # Of Student's t: the errors of a panel have heavier tails than the normal.
_SUSPECT, _OUTLYING = 12.0, 50.0  # In chi-squared.
_STARTS, _LONGEST = 6, 6  # Of chains of variants that are reversed together.
_TIE = 1.5  # In log odds.
_SURE = 0.5  # Log odds that a sign is wrong, for it to be reversed.


class WindowResult(NamedTuple):
    status: np.ndarray
    expected: np.ndarray  # The z that its neighbours predict, once their errors are put right.
    log_ratio: np.ndarray  # Of the likelihood of the other sign to that of its own.


class CheckedZ(NamedTuple):
    status: np.ndarray
    expected: np.ndarray
    z: np.ndarray  # With its sign put right, and completed.
    shares: np.ndarray  # Of the samples, that this z is worth.


def share_of_wrong_signs(log_ratio: np.ndarray) -> float:
    """By maximum likelihood. Only variants in LD have a say."""
    ratios = np.exp(np.clip(log_ratio[np.abs(log_ratio) > 0.1], -30, 30))
    return float(max(_SHARES, key=lambda share: np.log1p(share * (ratios - 1)).sum()))


def in_shares(r: np.ndarray, shares: np.ndarray, trust: float = 1.0) -> np.ndarray:
    """The correlations of z, if each variant has its own random share of the samples."""
    roots = np.sqrt(trust * shares)
    r = r * roots[..., None] * roots[..., None, :]
    np.einsum("...ii->...i", r)[:] = 1
    return r


def check_signs(
    band: np.ndarray,
    z: np.ndarray,
    shares: np.ndarray,
    trust: float,
    wrong_share: float,
    team: Team,
    reshaped: Callable[[np.ndarray], np.ndarray] = lambda r: r,
) -> CheckedZ:
    """Each variant is judged in the window in whose middle it lies, by ``reshaped`` LD."""
    checked = CheckedZ(np.zeros(len(z), np.int8), *np.zeros((3, len(z))))
    cores, size = np.arange(0, len(z), _CORE), min(_CORE + 2 * _FLANK, len(z))
    starts = np.clip(cores - _FLANK, 0, len(z) - size)

    def work(part: slice) -> None:
        rows = starts[part, None] + np.arange(size)
        r = np.array([dense(band, slice(start, start + size)) for start in starts[part]])
        precision, own = np.linalg.inv(in_shares(reshaped(r), shares[rows], trust)), z[rows]
        seen, status = _evidence(precision, own), np.zeros(rows.shape, np.int8)
        is_suspect = (seen.misfit > _SUSPECT) | (seen.log_ratio > _threshold(wrong_share))
        for k in np.flatnonzero(is_suspect.any(1)):
            status[k], seen.expected[k], _ = check_window(precision[k], own[k], wrong_share)
        completed = _completed(precision, np.choose(status, [own, -own, 0]), shares[rows])
        is_core = rows // _CORE == cores[part, None] // _CORE
        for whole, values in zip(checked, (status, seen.expected, *completed), strict=True):
            whole[rows[is_core]] = values[is_core]

    team.map(work, split(len(starts), -(-len(starts) // _WINDOWS_AT_ONCE)))
    return checked


def _threshold(wrong_share: float) -> float:
    return float(np.log((1 - wrong_share) / wrong_share) + _SURE)


def _pull_and_weight(precision: np.ndarray, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pz and the diagonal of P, for one window or a stack."""
    return (precision @ z[..., None])[..., 0], np.maximum(precision.diagonal(0, -2, -1), 1e-9)


def _completed(
    precision: np.ndarray, z: np.ndarray, shares: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each z with the samples that it lacks imputed from its neighbours, and its share then."""
    lacking, (score_vector, weight) = 1 - shares, _pull_and_weight(precision, z)
    worth = 1 + lacking * (lacking * weight - 1) / shares
    worth = np.clip(worth, shares, 1)
    return (z - lacking * score_vector) / np.sqrt(shares * worth), worth


class _Evidence(NamedTuple):
    expected: np.ndarray
    log_ratio: np.ndarray  # For the other sign.
    misfit: np.ndarray  # Chi-squared, in units of the window's scale.
    unexplained: np.ndarray  # What is left of that if the variant has an effect of its own.


def _log_ratio(now: np.ndarray, otherwise: np.ndarray, scale: np.ndarray) -> np.ndarray:
    return (_DEGREES + 1) / 2 * np.log((_DEGREES * scale + now) / (_DEGREES * scale + otherwise))


def _evidence(precision: np.ndarray, z: np.ndarray) -> _Evidence:
    score_vector, weight = _pull_and_weight(precision, z)
    expected, misfit = z - score_vector / weight, score_vector**2 / weight
    whole = (z * score_vector).sum(-1, keepdims=True)
    scale = np.maximum((whole - misfit) / max(z.shape[-1] - 1, 1), 1)
    log_ratio = _log_ratio(misfit, (z + expected) ** 2 * weight, scale)
    return _Evidence(expected, log_ratio, misfit / scale, (misfit - z**2) / scale)


def _wrong_together(
    precision: np.ndarray, z: np.ndarray, misfit: np.ndarray, is_open: np.ndarray, threshold: float
) -> list[int]:
    """Linked variants whose wrong signs vouch for each other. Those at the edge still misfit."""
    best, found, whole = 0.0, [], z @ precision @ z
    for j in np.argsort(-misfit)[:_STARTS].tolist():
        chain: list[int] = []
        tried, left, is_free = z.copy(), whole, is_open.copy()
        while is_free[j] and len(chain) < _LONGEST:
            left += 4 * tried[j] * (tried[j] * precision[j, j] - precision[j] @ tried)
            tried[j], is_free[j], chain = -tried[j], False, [*chain, j]
            scale = np.maximum(left / len(z), 1)
            gain = (
                _log_ratio(np.maximum(whole - left, 0), 0 * scale, scale) - len(chain) * threshold
            )
            if len(chain) > 1 and gain > best:
                best, found = float(gain), chain
            changes = tried * (tried * precision.diagonal() - precision @ tried)
            # Only variants that lean on the chain can be wrong with it.
            leaning = tried * (tried[chain] @ precision[chain])
            is_next = is_free & (leaning > leaning[is_free].max(initial=0) / 4)
            if not is_next.any():
                break
            j = int(np.where(is_next, changes, np.inf).argmin())
    return found


def check_window(precision: np.ndarray, z: np.ndarray, wrong_share: float) -> WindowResult:
    """The worst error first, since it makes its neighbours look wrong too.

    What is dropped is taken out of ``precision``.
    """
    z, threshold = z.copy(), _threshold(wrong_share)
    status, last_expected = np.zeros(len(z), np.int8), np.zeros(len(z))
    while True:
        seen, is_open = _evidence(precision, z), status == SOUND
        wrong, far = np.where(is_open, seen.log_ratio, -np.inf), seen.unexplained * is_open
        turned, dropped = [], []
        if wrong.max() > threshold:
            turned = [int(wrong.argmax())]
        elif (seen.misfit * is_open).max() > _SUSPECT:
            turned = _wrong_together(precision, z, seen.misfit * is_open, is_open, threshold)
        z[turned], status[turned] = -z[turned], REVERSED
        if len(turned) == 1:
            # Of two variants that contradict only each other, either could be the wrong one.
            rivals = (wrong > wrong.max() - _TIE) & (_evidence(precision, z).log_ratio < 0)
            dropped = np.flatnonzero(rivals).tolist() if rivals.sum() > 1 else []
        elif not turned and far.max() > _OUTLYING:
            dropped = [int(far.argmax())]
        elif not turned:
            is_dropped = status == OUTLYING
            log_ratio = np.where(status == REVERSED, -1, 1) * seen.log_ratio * ~is_dropped
            return WindowResult(
                status, np.where(is_dropped, last_expected, seen.expected), log_ratio
            )
        for j in dropped:
            last_expected[j], status[j], z[j] = seen.expected[j], OUTLYING, 0
            precision -= np.outer(precision[j], precision[j] / precision[j, j])
            precision[j] = precision[:, j] = 0
