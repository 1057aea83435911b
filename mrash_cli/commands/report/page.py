"""The report's HTML. All text passes through ``escape``."""

import base64
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np

from mrash_cli.evaluation import NAMES
from mrash_cli.io.tables.predictions import Predicted
from mrash_cli.model.fitted import Model, TraitModel
from mrash_cli.wording import counted

_TOP_VARIANTS = 15
_MAX_RELATED = 10
_MAX_LISTED = 200
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2430; max-width: 1100px;
       margin: 2em auto; padding: 0 1em }
h2 { border-top: 1px solid #ccd; padding-top: .8em; overflow-wrap: anywhere }
.table { overflow-x: auto } table { border-collapse: collapse; margin: .6em 0 }
th, td { padding: .2em .8em; text-align: right; border-bottom: 1px solid #e3e6ec }
th:first-child, td:first-child { text-align: left; padding-left: 0 }
.plots { display: grid; grid-template-columns: repeat(auto-fit, minmax(400px, 1fr)); gap: 0 1.5em }
figure { margin: .6em 0 } figure.genome, figure.shrinkage, figure.sumstats { grid-column: 1 / -1 }
figure.correlations { max-width: 800px }
img { width: 100% } figcaption, .note { color: #566; font-size: 13px }
.warning { background: #fff4d6; border-left: 4px solid #e0a100; padding: .4em .8em }
"""
_CAPTIONS = {
    "genome": "Effects and local false sign rates. Under LD, a signal goes to one of the variants "
    "that tag it, or is shared among them: read a peak as a region.",
    "prediction": "Observed against predicted values. Training samples overstate the accuracy.",
    "prior": "The learned mixture prior, as the expected number of variants in each component. "
    "The variances are those of the average variant: frequency and annotations change each one's.",
    "shrinkage": "How the mixture shrinks the estimate of a typical variant, and the penalty that "
    "would do the same. The lasso's threshold is where the mixture keeps half of an estimate; "
    "ridge has the variance of the whole prior, background included.",
    "elbo": "Convergence: how far the ELBO, which the fit maximises, was from its final value at "
    "each accepted iteration since the fit last revised its prior's scales or its weights.",
    "roc": "Cases found against controls wrongly called, as the threshold on PRED falls.",
    "deciles": "The share of cases in each tenth of the scores, with 95% intervals.",
    "calibration": "Observed against predicted risk in each tenth of PRED, with 95% intervals. "
    "Risks can be taken at face value if the points lie along the line.",
    "enrichment": "How each annotation changes a variant's prior. The estimates are shrunk towards "
    "0, and each is adjusted for the others. The bars are 1.96 standard errors before shrinkage.",
    "correlations": "Genetic correlations between the traits, environments or populations. Grey "
    "marks those that are unknown.",
    "sumstats": "The summary statistics against the LD panel, and what became of each variant.",
}
_FIT_NAMES = {
    "variational": "variational fit",
    "chains": "Gibbs chains",
    "early_stopped": "early-stopped fit",
    "ridge": "ridge regression",
}
# The label of each summary key in the table of facts about the fit.
_FACTS = {
    "n_cases": "Cases",
    "prevalence": "Prevalence",
    "n_records": "Records",
    "repeatability": "Repeatability",
    "sigma2_permanent": "Permanent σ²",
    "sigma2_record": "Record σ²",
    "heritability": "Heritability",
    "heritability_liability": "On the liability scale",
    "trust": "Trust in the panel",
    "maf_power": "Frequency power",
    "maf_power_se": "Its SE",
    "pve_borrowed": "Borrowed PVE",
    "revisions": "Revisions",
    "beta_composition": "BETA is made of",
}


@dataclass(frozen=True)
class Comparison:
    """One trait's predictions beside its observed values, and the metrics of their agreement."""

    kind: str  # Whether the samples are training or held-out.
    source: str  # The name of the file that the predictions come from.
    trait: Predicted
    prevalence: float | None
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


def _figures(pictures: dict[str, bytes]) -> str:
    figures = (
        f'<figure class="{kind}"><img alt="{kind} plot" '
        f'src="data:image/png;base64,{base64.b64encode(picture).decode()}">'
        f"<figcaption>{escape(_CAPTIONS[kind])}</figcaption></figure>"
        for kind, picture in pictures.items()
    )
    return "\n".join(['<div class="plots">', *figures, "</div>"])


def _composition_text(shares: dict[str, float]) -> str:
    """The share of BETA that each fit has, as in "Gibbs chains 75%, ridge regression 25%"."""
    return ", ".join(
        f"{name} {shares[key]:.0%}" for key, name in _FIT_NAMES.items() if key in shares
    )


def _learned(trait: TraitModel) -> list[str]:
    """The HTML for what the fit found beside the effects."""
    summary = trait.summary
    parts = []
    known = {**summary, **summary.get("sumstats", {})}
    if composition := summary.get("beta_composition"):
        known["beta_composition"] = _composition_text(composition)
    facts = {label: known.get(key) for key, label in _FACTS.items()}
    if facts := {label: value for label, value in facts.items() if value is not None}:
        parts += ["<h3>The fit</h3>", _table(list(facts), [list(facts.values())])]
    if trait.is_log_odds:
        parts.append('<p class="note">BETA and SCORE are log odds.</p>')
    coefficients = summary.get("borrowed", {})
    related = summary.get("genetic_correlations", {})
    if studies := [(name, value) for name, value in coefficients.items() if name not in related]:
        parts += ["<h3>Borrowed weights</h3>", _table(["From", "Coefficient"], studies)]
    if related:
        columns = (
            related,
            summary["genetic_correlation_se"],
            summary["noise_correlations"],
            coefficients,
        )
        names = sorted(related, key=lambda name: -abs(related[name] or 0))[:_MAX_RELATED]
        header = ["Trait", "Genetic correlation", "SE", "Noise correlation", "Coefficient (WORTH)"]
        rows = [[name, *(column.get(name) for column in columns)] for name in names]
        parts += ["<h3>The most closely related traits</h3>", _table(header, rows)]
    if shares := summary.get("environments"):
        header = ["Environment", "Share of BETA"]
        parts += ["<h3>The average environment</h3>", _table(header, list(shares.items()))]
    if populations := summary.get("studies"):
        note = f"For mixed or unknown ancestry: an average of {', '.join(populations)}."
        parts.append(f'<p class="note">{escape(note)}</p>')
    if coefficients:
        parts.append('<p class="note">BETA includes each set of weights times its coefficient.</p>')
    return parts


def section(
    name: str, trait: TraitModel, comparison: Comparison | None, pictures: dict[str, bytes]
) -> str:
    """The HTML for one trait. ``pictures`` has the PNG bytes of each kind of plot."""
    warnings = list(trait.summary["warnings"])
    parts = []
    if comparison:
        shown = {NAMES[key]: comparison.metrics[key] for key in NAMES if key in comparison.metrics}
        row = [comparison.kind, comparison.metrics["n"], *shown.values(), comparison.source]
        parts.append(_table(["Samples", "n", *shown, "From"], [row]))
        if not comparison.kind.startswith("held-out"):
            kind = "those of training" if comparison.kind == "training" else comparison.kind
            warnings.append(f"These samples are {kind}. Run mrash cv for a fair figure.")
    else:
        warnings.append("No predictions of this model were found, so its accuracy is not shown.")
    if not trait.summary["elbo_exact"]:
        parts.append('<p class="note">The ELBO of this fit is estimated, not exact.</p>')
    parts += [f'<p class="warning">{escape(warning)}</p>' for warning in warnings]
    parts += [_figures(pictures), *_learned(trait), "<h3>Top variants</h3>", _top_variants(trait)]
    return "\n".join([f"<h2>{escape(name)}</h2>", *parts])


def whole(title: str, model: Model, pictures: dict[str, bytes], sections: list[str]) -> str:
    """The whole page: a table of all traits, the model's own plots, and the traits' sections."""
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
    if pictures:
        parts.append(_figures(pictures))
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
