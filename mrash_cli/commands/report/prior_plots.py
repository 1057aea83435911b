"""The plots of what a fit learned from annotations and from other traits."""

import numpy as np
from matplotlib.figure import Figure

from mrash_cli.commands.report.style import BLUE, GREY, HALF
from mrash_cli.model.fitted import Model, TraitModel

_MAX_ANNOTATIONS = 25
_MAX_TRAITS = 60
_MAX_LETTERS = 28


def enrichment_figure(trait: TraitModel) -> Figure:
    """The annotations' log enrichments. If there are many, those most SEs from 0 are shown."""
    entries = trait.summary["enrichment"]
    values = np.array([entry["log_odds"] for entry in entries.values()], float)
    errors = np.array([entry["se"] for entry in entries.values()], float)
    strength = np.abs(values) / np.where(errors > 0, errors, 1)
    shown = np.argsort(-strength, kind="stable")[:_MAX_ANNOTATIONS]
    shown = shown[np.argsort(values[shown])]
    names = list(entries)
    figure = Figure((HALF[0], max(HALF[1], 1 + 0.2 * len(shown))), layout="constrained")
    axes = figure.subplots()
    heights = np.arange(len(shown))
    bars = 1.96 * np.nan_to_num(errors[shown])
    axes.errorbar(values[shown], heights, xerr=bars, fmt="o", color=BLUE, markersize=4)
    axes.axvline(0, color=GREY, linewidth=0.8, linestyle="--")
    axes.set_yticks(heights, [names[k][:_MAX_LETTERS] for k in shown], parse_math=False, size=8)
    part = f": {len(shown)} of {len(names)}" if len(shown) < len(names) else ""
    axes.set(xlabel="Log enrichment", title=f"Annotations{part}")
    return figure


def correlation_figure(model: Model) -> Figure | None:
    """A heat map of the genetic correlations, or None if the model has none."""
    found = {name: t.summary.get("genetic_correlations") for name, t in model.traits.items()}
    names = [name for name in found if found[name]][:_MAX_TRAITS]
    if not names:
        return None
    matrix = [[1 if a == b else (found[a] or {}).get(b) for b in names] for a in names]
    side = min(10, 3.5 + 0.15 * len(names))
    figure = Figure((side + 1, side), layout="constrained")
    axes = figure.subplots()
    labels = [name[:_MAX_LETTERS] for name in names]
    image = axes.imshow(np.array(matrix, float), cmap="RdBu_r", vmin=-1, vmax=1)
    axes.set_facecolor(GREY)
    axes.set_xticks(range(len(names)), labels, rotation=90, parse_math=False, size=8)
    axes.set_yticks(range(len(names)), labels, parse_math=False, size=8)
    figure.colorbar(image, shrink=0.6, label="Genetic correlation")
    return figure
