"""A damped Newton step in log π and log τ.

Small sparse effects and the background look nearly alike, so the plain updates pass variance
between them very slowly. Fisher scoring lengthens the step in those directions, and leaves the
fixed point where it is. Without it a fit stops short, and loses 0.003 of r² in random cohorts.
"""

from dataclasses import replace

import numpy as np

from mrash_cli.engine.inference.state import Ascent, Point, Problem

_DAMPING = 0.04  # A step grows by up to the inverse of this. With less, more sweeps are undone.
_MAX_EXTENSION = 0.7  # Of a step, in logs: a factor of 2, within which the information holds.


def _information(variances: np.ndarray, pi: np.ndarray, background: float) -> np.ndarray:
    """The Fisher information of one z-score about log π and log τ, by quadrature over |z|.

    z has the variance ``variances[k]`` with chance ``pi[k]``. ``background`` is the part of each
    variance that is due to τ. For K components the result is K + 1 square, with τ last.
    """
    # The nodes are even in asinh(z), out to four SDs of the widest component.
    z = np.sinh(np.linspace(0, 1, 48) * np.arcsinh(4 * np.sqrt(variances[-1])))[:, None]
    squares = z * z / variances
    joint = pi / np.sqrt(variances) * np.exp(-squares / 2)
    density = joint.sum(1, keepdims=True)
    responsibilities = joint / density
    tau_scores = (responsibilities * (squares - 1)) @ (background / 2 / variances)[:, None]
    scores = np.hstack([responsibilities - pi, tau_scores])
    masses = density * np.hypot(1, z)  # The trapezoid rule, with dz / d asinh(z).
    masses[0] /= 2
    return (scores * masses).T @ scores / masses.sum()


def newton_step(problem: Problem, ascent: Ascent, plain: Point, d: np.ndarray) -> Point:
    """Lengthen the step from the last sweep's start to ``plain``, which has the plain updates.

    ``d`` has that sweep's precision for each column. Vectors over the parameters have an entry for
    each component of π, and then one for τ.
    """
    start, grid = ascent.start, ascent.grid
    assert problem.spectrum is not None
    total = d.sum()
    squares = d @ d
    typical_d = squares / total
    one_column = _information(1 + typical_d * grid, start.pi, typical_d * start.tau)
    information = total / typical_d * one_column

    # Pairs of variants in LD add information about the total variance: half the sum of the squared
    # off-diagonal entries of X'W⁻¹X, with W as in ``cavity``.
    diffuse = grid / (1 + typical_d * grid)  # The part of each variance that acts as a background.
    variances = np.append(start.pi * diffuse, start.tau)
    between_columns = max(problem.spectrum.trace(start.tau + start.omega, 2) - squares, 0) / 2
    information += between_columns * np.outer(variances, variances)

    # A plain step is a Newton step that takes the information to be diagonal, with these roots.
    roots = np.sqrt(np.append(np.count_nonzero(d) * start.pi, total * start.tau))
    damped = (1 - _DAMPING) * information / np.outer(roots, roots) + _DAMPING * np.eye(len(roots))
    step = np.log(np.append(plain.pi / start.pi, plain.tau / start.tau))
    extension = np.linalg.solve(damped, roots * step) / roots - step

    # The whole extension is scaled until the parameters with over 1% of the variance are within the
    # limit, which keeps its direction. The others are then clipped one by one.
    holds_variance = variances > 0.01 * variances.sum()
    extension /= max(1, np.abs(extension[holds_variance]).max() / _MAX_EXTENSION)
    extension = np.clip(extension, -_MAX_EXTENSION, _MAX_EXTENSION)

    pi = plain.pi * np.exp(extension[:-1])
    pi /= pi.sum()
    # ω stands in for the mixture, so it follows the change in the mixture's variance.
    growth = (pi @ diffuse + 1e-300) / (plain.pi @ diffuse + 1e-300)
    return replace(plain, pi=pi, tau=plain.tau * np.exp(extension[-1]), omega=plain.omega * growth)
