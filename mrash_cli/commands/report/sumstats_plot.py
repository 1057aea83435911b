"""The plot of a study's summary statistics against its LD panel."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from matplotlib.figure import Figure, SubFigure
from pyarrow import csv

from mrash_cli.commands.report.style import BLUE, GREY, ORANGE, WIDE
from mrash_cli.errors import InputError
from mrash_cli.io.text import PathLike

_COLOURS = {"used": BLUE, "dropped": GREY, "corrected": ORANGE}
# Each plot's title, the table's columns for x and y, and the labels of those axes.
_PANELS = [
    ("Frequency", "PANEL_FREQ", "FREQ", "In the panel", "In the study"),
    ("SD of the dosage", "PANEL_SD", "SD", "In the panel", "Implied by SE and N"),
    ("z", "Z_EXPECTED", "Z", "Predicted by neighbours", "In the study"),
]
_PIXELS = 150


def sumstats_figure(table_path: PathLike) -> Figure:
    """A row of plots for each study in OUT.sumstats.tsv."""
    table = _read(table_path)
    studies = table["STUDY"]
    names = studies.unique().to_pylist()
    figure = Figure((WIDE[0], WIDE[1] * len(names)), layout="constrained")
    for name, row in zip(names, figure.subfigures(len(names), squeeze=False)[:, 0], strict=True):
        if name:
            row.suptitle(name, parse_math=False)
        _plot_study(row, table.filter(pc.equal(studies, name)))
    return figure


def _plot_study(figure: SubFigure, table: pa.Table) -> None:
    """Three scatter plots. One whose values the study lacks says so."""
    kinds = {name: pc.equal(table["STATUS"], name).to_numpy() for name in _COLOURS}
    for axes, (title, across, up, xlabel, ylabel) in zip(
        figure.subplots(1, 3), _PANELS, strict=True
    ):
        x, y = table[across].to_numpy(), table[up].to_numpy()
        known = np.isfinite(x + y)
        axes.set(title=title, xlabel=xlabel, ylabel=ylabel)
        axes.spines[["top", "right"]].set_visible(False)
        for name, is_kind in kinds.items():
            shown = _one_for_each_pixel(x, y, np.flatnonzero(known & is_kind))
            label = f"{is_kind.sum():,} {name}"
            axes.scatter(x[shown], y[shown], 7, _COLOURS[name], lw=0, rasterized=True, label=label)
        if known.any():
            axes.axline((x[known][0], x[known][0]), slope=1, color="#ccd", linewidth=0.8)
        else:
            axes.text(0.5, 0.5, "Not in the files", ha="center", transform=axes.transAxes)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside lower center", ncols=3, frameon=False, markerscale=2
    )


def _read(path: PathLike) -> pa.Table:
    types = {name: pa.float32() for panel in _PANELS for name in panel[1:3]}
    types |= {"STATUS": pa.string(), "STUDY": pa.string()}
    try:
        with open(path, "rb") as file:
            has_studies = file.readline().rstrip().endswith(b"\tSTUDY")
        wanted = [name for name in types if has_studies or name != "STUDY"]
        table = csv.read_csv(
            path,
            parse_options=csv.ParseOptions(delimiter="\t"),
            convert_options=csv.ConvertOptions(column_types=types, include_columns=wanted),
        )
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{path} was not written by mrash, or is damaged. Fit again.") from error
    return table if has_studies else table.append_column("STUDY", pa.repeat("", len(table)))


def _one_for_each_pixel(x: np.ndarray, y: np.ndarray, rows: np.ndarray) -> np.ndarray:
    if not len(rows):
        return rows
    across, up = (np.rint(v[rows] / (np.ptp(v[rows]) or 1) * _PIXELS) for v in (x, y))
    return rows[np.unique(across + 1j * up, return_index=True)[1]]
