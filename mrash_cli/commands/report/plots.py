"""The report's plots. Their size does not grow with the number of variants or samples."""

import numpy as np
from matplotlib.figure import Figure

from mrash_cli.commands.report.disease_plots import disease_figures
from mrash_cli.commands.report.page import Comparison
from mrash_cli.commands.report.prior_plots import correlation_figure, enrichment_figure
from mrash_cli.commands.report.style import BLUE, GREY, HALF, LIGHT, ORANGE, WIDE
from mrash_cli.commands.report.sumstats_plot import sumstats_figure
from mrash_cli.engine.priors.shrinkage import shrinkage_and_penalty
from mrash_cli.model.fitted import Model, TraitModel
from mrash_cli.model.optional_tables import SUMSTATS_TABLE, has_table

_PIXELS = (1000, 150)
_MAX_LABELS = 30


def figures(trait: TraitModel, comparison: Comparison | None) -> dict[str, Figure]:
    """One trait's plots, under the keys of their captions."""
    made = {"genome": _genome(trait)}
    if comparison:
        made |= disease_figures(comparison)
    if comparison and not comparison.trait.is_risk:
        made["prediction"] = _prediction(comparison)
    if trait.summary.get("enrichment"):
        made["enrichment"] = enrichment_figure(trait)
    made |= {"prior": _prior(trait), "shrinkage": _shrinkage(trait), "elbo": _elbo(trait)}
    for figure in made.values():
        for axes in figure.axes:
            axes.spines[["top", "right"]].set_visible(False)
    return made


def model_figures(model: Model, prefix: str) -> dict[str, Figure]:
    """The plots that describe the whole model rather than one trait."""
    made = {"correlations": figure} if (figure := correlation_figure(model)) else {}
    if model.is_from_sumstats and has_table(prefix, SUMSTATS_TABLE):
        made["sumstats"] = sumstats_figure(prefix + SUMSTATS_TABLE)
    return made


def _visible(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The indices of one point for each pixel, since others there would be hidden."""
    across, up = (
        ((values - values.min()) / (np.ptp(values) or 1) * cells).astype(np.int64)
        for values, cells in zip((x, y), _PIXELS, strict=True)
    )
    return np.unique(across * (_PIXELS[1] + 1) + up, return_index=True)[1]


def _genome(trait: TraitModel) -> Figure:
    keys = trait.variants.chromosome_keys()
    position = trait.variants.position
    names, first, number = np.unique(keys, return_index=True, return_inverse=True)
    x = np.arange(len(keys), dtype=float)
    shade = np.zeros(len(keys), int)
    has_positions = bool(np.ptp(position))
    ticks = {}
    offset = 0.0
    for rank, k in enumerate(np.argsort(first) if has_positions else []):
        own = number == k
        x[own] = offset + position[own] - position[own].min()
        shade[own] = rank % 2
        ticks[str(names[k])] = (offset + x[own].max()) / 2
        offset = x[own].max() + 0.02 * np.ptp(position)
    figure = Figure(WIDE, layout="constrained")
    upper, lower = figure.subplots(2, sharex=True)
    for axes, y in ((upper, trait.beta), (lower, -np.log10(np.maximum(trait.lfsr, 1e-20)))):
        shown = _visible(x, y)
        colours = np.array([BLUE, LIGHT])[shade[shown]]
        axes.scatter(x[shown], y[shown], s=9, c=colours, linewidths=0, rasterized=True)
        axes.margins(x=0.01)
    lower.axhline(-np.log10(0.05), color=ORANGE, linewidth=0.8, linestyle="--")
    upper.set_ylabel("BETA")
    lower.set(ylabel="-log10 lfsr (to 20)", xlabel="Chromosome" if has_positions else "Variant")
    if has_positions:
        labels = list(ticks)[:: 1 + len(ticks) // _MAX_LABELS]
        lower.set_xticks(
            [ticks[name] for name in labels], [n[:12] for n in labels], parse_math=False
        )
    return figure


def _prediction(comparison: Comparison) -> Figure:
    figure = Figure(HALF, layout="constrained")
    axes = figure.subplots()
    y = comparison.trait.y
    pred = comparison.trait.pred
    assert y is not None
    shown = slice(None, None, 1 + len(y) // 20_000)
    alpha = float(np.clip(20 / len(y[shown]) ** 0.5, 0.1, 0.8))
    axes.scatter(pred[shown], y[shown], s=10, c=BLUE, alpha=alpha, linewidths=0, rasterized=True)
    axes.axline((pred.mean(), pred.mean()), slope=1, color=ORANGE, linewidth=1)
    axes.set(xlabel="Predicted", ylabel="Observed", title=f"Samples: {comparison.kind}")
    return figure


def _prior(trait: TraitModel) -> Figure:
    summary = trait.summary
    figure = Figure(HALF, layout="constrained")
    axes = figure.subplots()
    grid = np.array(summary["grid"])
    counts = np.array(summary["pi"]) * (summary["n_variants"] - summary["n_constant"])
    axes.bar(np.arange(len(grid)), np.maximum(counts, 1e-3), color=BLUE, log=True)
    labelled = np.arange(0, len(grid), 1 + len(grid) // 6)
    axes.set_xticks(labelled, [f"{variance:.2g}" for variance in grid[labelled]])
    axes.set(xlabel="Prior variance / σ²", ylabel="Variants", title="Prior", ylim=(0.01, None))
    return figure


def _shrinkage(trait: TraitModel) -> Figure:
    summary = trait.summary
    variances = np.array(summary["grid"]) * summary["typical_d"]
    pi = np.array(summary["pi"])
    z = np.linspace(0, 8, 401)
    mean, penalty = shrinkage_and_penalty(z, variances, pi)
    halved = np.flatnonzero(mean > z / 2)
    threshold = z[halved[0]] if len(halved) else z[-1]
    ridge = max(variances @ pi + summary["tau"] * summary["typical_d"], 1e-9)
    figure = Figure((10, 3.0), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.plot(z, z, color="#ccd", linewidth=0.8)
    curves = {
        "Mr.ASH": (BLUE, mean, (mean, penalty)),
        "Lasso": (ORANGE, np.maximum(z - threshold, 0), (z, threshold * z)),
        "Ridge": (GREY, z * ridge / (1 + ridge), (z, z**2 / (2 * ridge))),
    }
    for name, (colour, operator, (effect, cost)) in curves.items():
        left.plot(z, operator, color=colour, label=name)
        right.plot(effect, cost, color=colour)
    left.set(xlabel="Estimate, in standard errors", ylabel="Shrunk", title="Shrinkage operator")
    right.set(xlabel="Effect, in standard errors", title="Penalty")
    right.set_ylim(0, max(1.5 * penalty.max(), 1))
    left.legend(frameon=False)
    return figure


def _elbo(trait: TraitModel) -> Figure:
    trace = np.array(trait.summary["elbo_trace"])
    figure = Figure(HALF, layout="constrained")
    axes = figure.subplots()
    axes.plot(np.arange(1, len(trace) + 1), trace[-1] - trace, color=BLUE, marker=".")
    axes.set_yscale("symlog", linthresh=0.01)
    axes.set(xlabel="Iteration", ylabel="Below the final ELBO", title=f"ELBO: {trace[-1]:.2f}")
    return figure
