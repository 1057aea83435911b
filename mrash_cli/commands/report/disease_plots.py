"""The plots of a trait with cases and controls."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from mrash_cli.commands.report.page import Comparison
from mrash_cli.commands.report.style import BLUE, GREY, HALF, ORANGE
from mrash_cli.evaluation.binary import Ranking, tenths

_ROC_POINTS = 2000
_Z = 1.96


def disease_figures(comparison: Comparison) -> dict[str, Figure]:
    is_case = comparison.trait.cases()
    if is_case is None or not np.ptp(1 * is_case) or comparison.trait.weights is not None:
        return {}
    plots = {"roc": _roc, "deciles": _deciles}
    if comparison.trait.is_risk:
        plots["calibration"] = _calibration
    made = {kind: Figure(HALF, layout="constrained") for kind in plots}
    for kind, draw in plots.items():
        draw(made[kind].subplots(), comparison, is_case)
        made[kind].axes[0].set_title(f"Samples: {comparison.kind}")
    return made


def _roc(axes: Axes, comparison: Comparison, is_case: np.ndarray) -> None:
    trait = comparison.trait
    metrics = comparison.metrics
    curves = [(trait.pred, BLUE, f"Model: AUC {metrics['auc']:.3f}")]
    if trait.own_covariates().size:
        curves.append((trait.baseline, ORANGE, f"Covariates: {metrics['auc_covariates']:.3f}"))
    for values, colour, label in curves:
        masses = Ranking(values, is_case).masses(np.ones((1, len(values))))
        true, false = (np.cumsum([0, *own[0, ::-1]]) / own.sum() for own in masses)
        shown = np.linspace(0, len(true) - 1, min(len(true), _ROC_POINTS)).round().astype(int)
        axes.plot(false[shown], true[shown], color=colour, label=label)
    axes.plot([0, 1], [0, 1], color=GREY, linewidth=0.8, linestyle="--")
    axes.set(xlabel="1 - specificity", ylabel="Sensitivity")
    axes.legend(frameon=False, loc="lower right")


def _risk_bars(
    axes: Axes, x: np.ndarray, groups: np.ndarray, is_case: np.ndarray, prevalence: float | None
) -> None:
    """Each group's risk and its Wilson interval, in a population with this prevalence if any."""
    n = np.bincount(groups)
    cases = np.bincount(groups, is_case)
    half = _Z * np.sqrt(cases * (n - cases) / n + _Z**2 / 4)
    ends = (cases + _Z**2 / 2 + np.array([-half, half])) / (n + _Z**2)
    risks = np.clip([cases / n, ends[0], ends[1]], 0, 1)
    share = is_case.mean()
    if prevalence:
        odds = prevalence / (1 - prevalence) * (1 - share) / share
        risks = risks * odds / (risks * odds + 1 - risks)
    axes.errorbar(x, risks[0], np.abs(risks[1:] - risks[0]), fmt="o", color=BLUE, markersize=4)
    axes.set_ylabel("Risk in the population" if prevalence else "Observed risk")


def _deciles(axes: Axes, comparison: Comparison, is_case: np.ndarray) -> None:
    deciles, groups = np.unique(tenths(comparison.trait.score), return_inverse=True)
    _risk_bars(axes, deciles + 1, groups, is_case, comparison.prevalence)
    axes.axhline(comparison.prevalence or is_case.mean(), color=GREY, linewidth=0.8, linestyle="--")
    axes.set(xlabel="Decile of SCORE", xticks=range(1, 11), ylim=(0, None))


def _calibration(axes: Axes, comparison: Comparison, is_case: np.ndarray) -> None:
    trait = comparison.trait
    weights = np.ones(len(is_case))
    if trait.prevalence:
        share = is_case.mean()
        weights = np.where(is_case, trait.prevalence / share, (1 - trait.prevalence) / (1 - share))
    groups = np.unique(tenths(trait.pred), return_inverse=True)[1]
    predicted = np.bincount(groups, weights * trait.pred) / np.bincount(groups, weights)
    _risk_bars(axes, predicted, groups, is_case, trait.prevalence)
    axes.axline((0, 0), slope=1, color=ORANGE, linewidth=1)
    axes.set(xlabel="Predicted risk", xlim=(0, None), ylim=(0, None))
