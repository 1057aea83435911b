"""The report's HTML. All text passes through ``escape``."""

import base64
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from mrash_cli.model.fitted import Model, TraitModel
from mrash_cli.run.metrics import NAMES
from mrash_cli.wording import counted

_TOP_VARIANTS, _MAX_LISTED = 15, 200
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; max-width: 1100px;
       margin: 2em auto; padding: 0 1em }
h2 { border-top: 1px solid #ccd; padding-top: .8em; overflow-wrap: anywhere }
.table { overflow-x: auto } table { border-collapse: collapse; margin: .6em 0 }
th, td { padding: .2em .8em; text-align: right; border-bottom: 1px solid #e3e6ec }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(400px, 1fr)); gap: 0 1.5em }
figure { margin: .6em 0 } figure.genome, figure.shrinkage { grid-column: 1 / -1 }
img { width: 100% } figcaption, .note { color: #566; font-size: 13px }
.warning { background: #fff4d6; border-left: 4px solid #e0a100; padding: .4em .8em }
"""
_CAPTIONS = {
    "genome": "Effects and local false sign rates. Under LD, a signal goes to one of the variants "
    "that tag it: read a peak as a region.",
    "prediction": "Observed against predicted values. Training samples overstate the accuracy.",
    "prior": "The learned mixture prior, as the expected number of variants in each component.",
    "shrinkage": "How the mixture shrinks the estimate of a typical variant, and the penalty that "
    "would do the same. The lasso's threshold is where the mixture keeps half of an estimate; "
    "ridge has the variance of the whole prior, background included.",
    "elbo": "Convergence: how far the ELBO, which the fit maximises, was from its final value at "
    "each accepted iteration.",
}


@dataclass(frozen=True)
class Comparison:
    kind: str  # Whether the samples are training or held-out.
    source: str
    y: np.ndarray
    pred: np.ndarray
    metrics: dict[str, Any]


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.3g}"
    return "NA" if value is None else escape(str(value))


def _table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = ["".join(f"<th>{escape(name)}</th>" for name in header)]
    lines += ["".join(f"<td>{_cell(value)}</td>" for value in row) for row in rows]
    body = "\n".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="table"><table>{body}</table></div>'


def _top_variants(trait: TraitModel) -> str:
    top = np.lexsort((-np.abs(trait.beta), trait.lfsr))[:_TOP_VARIANTS]
    listed = trait.variants.take(top).to_table().select(["ID", "CHR", "POS", "A1", "A2"])
    columns = listed.to_pydict() | {name: values[top] for name, values in trait.numbers().items()}
    return _table(list(columns), zip(*columns.values(), strict=True))


def section(
    name: str, trait: TraitModel, comparison: Comparison | None, pictures: dict[str, bytes]
) -> str:
    warnings = list(trait.summary["warnings"])
    parts = []
    if comparison:
        shown = {NAMES[key]: comparison.metrics[key] for key in NAMES if key in comparison.metrics}
        row = [comparison.kind, len(comparison.y), *shown.values(), comparison.source]
        parts.append(_table(["Samples", "n", *shown, "From"], [row]))
        if not comparison.kind.startswith("held-out"):
            kind = "those of training" if comparison.kind == "training" else comparison.kind
            warnings.append(f"These samples are {kind}. Run mrash cv for a fair figure.")
    else:
        warnings.append("No predictions of this model were found, so its accuracy is not shown.")
    if not trait.summary["elbo_exact"]:
        parts.append('<p class="note">The ELBO of this fit is estimated, not exact.</p>')
    parts += [f'<p class="warning">{escape(warning)}</p>' for warning in warnings]
    figures = (
        f'<figure class="{kind}"><img alt="{kind} plot" '
        f'src="data:image/png;base64,{base64.b64encode(picture).decode()}">'
        f"<figcaption>{escape(_CAPTIONS[kind])}</figcaption></figure>"
        for kind, picture in pictures.items()
    )
    parts += ['<div class="plots">', *figures, "</div><h3>Top variants</h3>", _top_variants(trait)]
    return "\n".join([f"<h2>{escape(name)}</h2>", *parts])


def whole(title: str, model: Model, sections: list[str]) -> str:
    header = ["Trait", "Samples", "Variants", "Sparse PVE", "Background PVE", "σ²", "Iterations"]
    keys = ["n_samples", "n_variants", "pve_sparse", "pve_polygenic", "sigma2", "iterations"]
    rows = [
        [name, *map(t.summary.get, keys), int(np.sum(t.lfsr < 0.05)), t.summary["converged"]]
        for name, t in list(model.traits.items())[:_MAX_LISTED]
    ]
    parts = [_table([*header, "lfsr < 0.05", "Converged"], rows)]
    if len(sections) < len(model.traits):
        parts.append(
            f'<p class="note">Of {len(model.traits)} traits, {len(rows)} are listed and '
            f"{len(sections)} plotted. --pheno-name chooses which to plot.</p>"
        )
    if skipped := list(model.run["skipped"].items()):
        parts.append(f'<p class="warning">The fit skipped {counted(len(skipped), "trait")}.</p>')
        parts.append(_table(["Trait", "Reason"], skipped[:_MAX_LISTED]))
    return "\n".join(
        [
            '<!doctype html><html lang="en"><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width">',
            f"<title>{escape(title)}</title><style>{_STYLE}</style><h1>{escape(title)}</h1>",
            f'<p class="note">Fitted by mrash {escape(model.run["version"])}.</p>',
            *parts,
            *sections,
            "</html>\n",
        ]
    )
