"""Brood sizes and species abundances."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from allee.common.wording import capital
from allee.estimation.broods import BroodFit, BroodSummaryFit, law
from allee.estimation.broods.sizes import SizeLikelihood
from allee.estimation.core.parameters import Array
from allee.estimation.log_series.fit import LogSeriesFit
from allee.estimation.log_series.kind import ABUNDANCE_LABEL, class_labels
from allee.plotting import canvas

_MOST_BARS = 40
_BAR = "#C4C4C4"


def size_edges(model: SizeLikelihood) -> Array:
    """Bins of whole sizes, reaching a little past the largest brood."""
    top = model.response.max() * 1.1 + 2
    width = math.ceil(top / _MOST_BARS)
    return np.arange(int(model.truncated) - 0.5, top + width, width)


def brood_histogram(fit: BroodFit, ax: Axes) -> None:
    """Broods of each size, observed and expected; with covariates, summed over the data's own."""
    model = fit.likelihood
    edges = size_edges(model)
    middles, width = (edges[1:] + edges[:-1]) / 2, edges[1] - edges[0]
    ax.bar(
        middles, np.histogram(model.response, edges)[0], 0.9 * width, color=_BAR, label="observed"
    )
    above = model._expected_above(fit.solution.point[None], edges[1:] - 0.5)[0]
    style, expected = canvas.next_style(ax), -np.diff(above, prepend=model.nobs)
    label = f"expected, {law.MODELS[model.model].title}"
    canvas.curve(ax, middles, expected, style, label, marker=style.marker, markersize=4)
    canvas.whole_ticks(ax.xaxis)
    canvas.whole_ticks(ax.yaxis)
    x_label = fit.source.label("size") if "size" in fit.source.units else "young in the brood"
    y_label = f"broods in each {width:.0f} sizes" if width > 1 else "broods"
    canvas.describe(ax, capital(model.title), x_label, y_label)


def _means(ax: Axes, x: Array, table: pd.DataFrame, alpha: float) -> canvas.Style:
    style = canvas.next_style(ax)
    ax.vlines(x, table["lower"], table["upper"], color=style.colour, linewidth=1.2)
    label = f"mean, with {canvas.level(alpha)} interval"
    look = {"linestyle": "none", "marker": style.marker, "markersize": 5}
    canvas.curve(ax, x, table["estimate"], style, label, **look)
    return style


def class_means(fit: BroodSummaryFit, ax: Axes, *, alpha: float = 0.05) -> None:
    """Each class's mean brood and its interval, across the ages that it covers."""
    model, table = fit.likelihood, fit.predict(alpha=alpha)
    x = table[model.x].to_numpy()
    style = _means(ax, x, table, alpha)
    if model.aged:
        start, end = model.rows["start"], model.rows["end"]
        ax.hlines(table["estimate"], start, end, color=style.colour, linewidth=1.2)
    else:
        canvas.name_classes(ax, list(model.rows.index))
    canvas.from_zero(ax)
    y_label = fit.source.label("mean") if "mean" in fit.source.units else model.y
    x_label = canvas.column_label(fit.source, model.x)
    canvas.describe(ax, capital(model.title), x_label, y_label)


def group_means(fit: BroodFit, ax: Axes, *, alpha: float = 0.05) -> None:
    """The mean brood in each group of a formula that has no numeric term."""
    model = fit.likelihood
    names = list(model.covariates)
    table = fit.predict(alpha=alpha).sort_values(names)
    _means(ax, np.arange(len(table), dtype=float), table, alpha)
    canvas.name_classes(ax, [", ".join(map(str, row)) for row in table[names].to_numpy()])
    ax.set_xlim(-0.5, len(table) - 0.5)
    canvas.from_zero(ax)
    x_label = ", ".join(map(fit.source.label, names))
    canvas.describe(ax, capital(model.title), x_label, model.y)


def dispersion(fit: BroodSummaryFit, ax: Axes) -> None:
    """Each class's variance against its mean; a Poisson has them equal."""
    table = fit.table.query("broods > 1")
    area = 10 + 50 * table["broods"].to_numpy() / table["broods"].max()
    label = "classes (sized by broods)"
    canvas.points(ax, table["mean"], table["variance"], canvas.next_style(ax), label, area)
    ax.axline((0, 0), slope=1, color=canvas.INK, linestyle="--", linewidth=1, label="Poisson")
    ax.set_xlim(left=0)
    canvas.from_zero(ax)
    canvas.describe(ax, "Dispersion of brood sizes", fit.likelihood.y, "variance of brood size")


def abundances(fit: LogSeriesFit, ax: Axes) -> None:
    """Species in doubling classes of abundance, observed and expected."""
    table, style = fit.table, canvas.next_style(ax)
    x = np.arange(len(table))
    ax.bar(x, table["observed"], 0.9, color=_BAR, label="observed")
    canvas.curve(ax, x, table["expected"], style, "expected", marker=style.marker, markersize=4)
    canvas.name_classes(ax, class_labels(table))
    canvas.whole_ticks(ax.yaxis)
    canvas.describe(ax, "Log series", ABUNDANCE_LABEL, "species")
