"""The experiments of Kim, Wang, Carbonetto and Stephens (2024), written to docs/experiments.md."""

import argparse
import logging
import multiprocessing
import os
import re
import zlib
from dataclasses import dataclass, replace
from pathlib import Path

import designs
import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from mrash_cli import fit
from mrash_cli.commands.simulate import random_data
from mrash_cli.engine.inference.lasso import cross_validated_lasso
from mrash_cli.engine.parallel import Team
from mrash_cli.engine.settings import Settings

DOCS = Path(__file__).parents[2] / "docs"
_TABLE = r"(?m)^\| Experiment .*(\n\|.*)*"
METHODS = ["default", "paper", "lasso", "ridge"]
STARTS = {
    "null start, random order": {"init": "null", "order": "random"},
    "lasso start, random order": {"init": "lasso", "order": "random"},
    "null start, lasso order": {"init": "null", "order": "lasso"},
    "lasso start, lasso order": {"init": "lasso", "order": "lasso"},
}
# mr.ash.alpha 0.1-43 from the lasso, on the authors' own 20 data sets: s -> (mean, standard error).
AUTHORS = {
    (0, 200): {
        1: (713, 4),
        2: (713, 5),
        5: (715, 4),
        10: (722, 4),
        20: (738, 6),
        50: (774, 4),
        100: (813, 5),
    },
    (0, 1000): {
        1: (707, 4),
        3: (710, 4),
        10: (734, 4),
        30: (773, 5),
        100: (887, 11),
        300: (961, 8),
        1000: (978, 8),
    },
    (0.95, 1000): {
        1: (712, 5),
        3: (725, 5),
        10: (727, 5),
        30: (754, 9),
        100: (775, 15),
        300: (768, 19),
        1000: (767, 14),
    },
}


@dataclass(frozen=True)
class Setting:
    panel: str
    level: str
    n: int = 500
    p: int = 1000
    s: int = 20
    pve: float = 0.5
    rho: float | None = 0.0  # None: genotypes with LD.
    effects: str = "normal"
    noise: str = "normal"


def settings():
    for (rho, p), levels in AUTHORS.items():
        design = f"ρ = {rho}" if rho else "independent"
        yield from (
            Setting(f"1. Effects; {design}, p = {p}", str(s), p=p, s=s, rho=rho) for s in levels
        )
    for s in (1, 3, 10, 30, 100, 300, 5000):
        yield Setting("1. Effects; genotypes", str(s), 287, 5000, s, rho=None)
    for name, s in (("sparse", 20), ("dense", 1000)):
        yield from (
            Setting(f"2. PVE; {name}", str(pve), s=s, pve=pve)
            for pve in (0, 0.1, 0.3, 0.5, 0.7, 0.9)
        )
    for name, s in (("sparse", 20), ("dense", 1000)):
        for kind in ("t1", "t2", "t4", "t8", "laplace", "normal", "uniform", "constant"):
            yield Setting(f"3. Effect distribution; {name}", kind, s=s, effects=kind)
    yield from (Setting("4. Predictors", str(p), p=p) for p in (20, 200, 2000, 20000))
    for kind in ("t1", "t2", "t4", "t8", "laplace", "normal", "uniform"):
        yield Setting("5. Noise distribution", kind, noise=kind)
    yield from (
        Setting("Starts and orders; ρ", str(rho), rho=rho) for rho in (0, 0.5, 0.8, 0.95, 0.99)
    )


def data_set(setting, number):
    """Training and test samples in equal numbers, and the RMSE expected of predicting the mean."""
    rng = np.random.default_rng([number, zlib.crc32(repr(replace(setting, panel="")).encode())])
    size = 2 * setting.n, setting.p
    if setting.rho is None:
        x = np.vstack(list(random_data.linked_genotypes(*size, rng))).T
        x = (x - x.mean(0)) / x.std(0)
    else:
        x = np.vstack(list(random_data.normal_predictors(*size, setting.rho, rng))).T
    genetic = (
        x
        @ random_data.sparse_effects(setting.p, setting.s, setting.effects, rng)
        * (setting.pve > 0)
    )
    sd = random_data.noise_sd(genetic[: setting.n], setting.pve)
    noise = [random_data.draw(setting.noise, setting.n, rng) for _ in range(2)]
    return x, genetic + sd * np.concatenate(noise), sd / np.sqrt(1 - setting.pve)


def lasso(x, y):
    design = designs.regression(x, x[:, :0], Team(), packed=False).design
    target = design.localise((y - y.mean())[None] / y.std())[0]
    return y.std() * cross_validated_lasso(design, target, Settings.seed).beta[: x.shape[1]]


def ridge(x, y):
    """With the penalty that is best in leave-one-out cross-validation."""
    u, d, vt = np.linalg.svd((x - x.mean(0)).astype(float), full_matrices=False)
    along = u.T @ (y - y.mean())

    def error(penalty):
        kept = d**2 / (d**2 + penalty)
        return np.mean(((y - y.mean() - u @ (kept * along)) / (1 - 1 / len(y) - u**2 @ kept)) ** 2)

    penalty = min(np.mean(d**2) * np.geomspace(1e-4, 1e4, 80), key=error)
    return vt.T @ (d / (d**2 + penalty) * along)


def scaled_errors(job):
    setting, number, default_only = job
    logging.disable(logging.WARNING)
    with threadpool_limits(1):
        x, y, scale = data_set(setting, number)
        train = x[: setting.n], y[: setting.n]
        variants = {"default": {}, "paper": {"preset": "paper"}}
        if setting.panel.startswith("Starts"):
            variants |= {name: {"preset": "paper", **options} for name, options in STARTS.items()}
        variants = {"default": {}} if default_only else variants
        betas = {
            name: fit(*train, threads=1, **options).traits["Y"].beta
            for name, options in variants.items()
        }
        betas |= {} if default_only else {"lasso": lasso(*train), "ridge": ridge(*train)}
        centred, left = x[setting.n :] - train[0].mean(0), y[setting.n :] - train[1].mean()
        return {
            name: np.sqrt(np.mean((left - centred @ beta) ** 2)) / scale
            for name, beta in betas.items()
        }


def on_the_page():
    """By setting: the other methods' means, and the last column."""
    rows = re.search(_TABLE, (DOCS / "experiments.md").read_text())[0].splitlines()[2:]
    means, notes = {}, {}
    for setting, row in zip(settings(), rows, strict=True):
        *cells, _, notes[setting] = (cell.strip() for cell in row.split("|")[4:-1])
        cells += notes[setting].split(" / ") * setting.panel.startswith("Starts")
        names = [*METHODS[1:], *STARTS]
        means[setting] = {name: [float(cell)] for name, cell in zip(names, cells, strict=False)}
    return means, notes


def table(results, notes):
    lines = [
        "| Experiment | Level | Default | Paper preset | Lasso | Ridge | Gap | For comparison |"
    ]
    lines.append("|---|" + "---:|" * 6 + "---|")
    previous = None
    for setting, errors in results.items():
        mean = {name: np.mean(values) for name, values in errors.items()}
        note = " / ".join(f"{mean[name]:.3f}" for name in STARTS if name in mean)
        if setting in notes:
            note = notes[setting]
        elif setting.panel.startswith("1.") and setting.rho is not None:
            theirs, their_error = np.array(AUTHORS[setting.rho, setting.p][setting.s]) / 1000
            error = np.hypot(
                their_error, np.std(errors["paper"], ddof=1) / len(errors["paper"]) ** 0.5
            )
            note = f"R package {theirs:.3f} (z = {(mean['paper'] - theirs) / error:+.1f})"
        gap = mean["default"] - min(mean[name] for name in METHODS[1:])
        cells = [setting.panel * (setting.panel != previous), setting.level]
        cells += [f"{mean[name]:.3f}" for name in METHODS] + [f"{gap:+.3f}", note]
        lines.append("| " + " | ".join(cells) + " |")
        previous = setting.panel
    return "\n".join(lines)


def draw(results, path):
    panels = list(dict.fromkeys(setting.panel for setting in results))
    figure = Figure((13, 8.5), layout="constrained")
    *grid, spare = figure.subplots(3, 4).ravel()
    colours = dict(zip(METHODS, ["#1f5fa8", "#c0392b", "#d9a00d", "#7a828e"], strict=True))
    for axes, panel in zip(grid, panels, strict=False):
        own = {
            setting.level: errors for setting, errors in results.items() if setting.panel == panel
        }
        for name in next(iter(own.values())):
            style = (
                {"color": colours[name], "marker": "."} if name in colours else {"linestyle": ":"}
            )
            means = [np.mean(errors[name]) for errors in own.values()]
            axes.plot(list(own), means, label=name, zorder=2 + (name == "default"), **style)
        axes.set_title(panel, fontsize=10)
        axes.tick_params(axis="x", labelrotation=45 * ("distribution" in panel))
    spare.legend(*axes.get_legend_handles_labels(), loc="center", frameon=False)
    spare.axis("off")
    figure.supylabel("Scaled test RMSE (lower is better)")
    figure.savefig(path, dpi=85)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=20, help="data sets for each setting")
    parser.add_argument("--only", default="", help="print only experiments whose name holds this")
    parser.add_argument("--default-only", action="store_true", help="keep the page's other columns")
    arguments = parser.parse_args()
    results, (kept, notes) = {}, on_the_page() if arguments.default_only else ({}, {})
    with multiprocessing.get_context("spawn").Pool(os.cpu_count()) as pool:
        for setting in (s for s in settings() if arguments.only in s.panel):
            jobs = [(setting, k, arguments.default_only) for k in range(arguments.repeats)]
            runs = pool.map(scaled_errors, jobs, 1)
            results[setting] = {name: [run[name] for run in runs] for name in runs[0]}
            results[setting] |= kept.get(setting, {})
            print(table({setting: results[setting]}, notes).splitlines()[-1], flush=True)
    if not arguments.only and arguments.repeats == parser.get_default("repeats"):
        page = DOCS / "experiments.md"
        page.write_text(re.sub(_TABLE, table(results, notes), page.read_text()))
        draw(results, DOCS / "experiments.png")


if __name__ == "__main__":
    main()
