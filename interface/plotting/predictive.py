"""Posterior-predictive checks: the data beside replicates of them."""

from functools import singledispatch

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from scipy import stats

from allee.common.checks import choose
from allee.common.streams import Stream, stream
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.broods.sizes import SizeLikelihood
from allee.estimation.census.series import CensusLikelihood
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Predictions
from allee.estimation.log_series.fit import LogSeriesLikelihood
from allee.estimation.log_series.kind import ABUNDANCE_LABEL, class_labels
from allee.plotting import canvas
from allee.plotting.catalogue import display_of
from allee.plotting.curves import lines_up, response_label
from allee.plotting.frequencies import size_edges

_REPLICATES = 1000
_MOST_CELLS = 5_000_000
_MOST_BARS = 60
_OBSERVED = canvas.Style(canvas.INK, "-", "o")


def _intervals(ax: Axes, x: Array, observed: Array, replicates: Array) -> None:
    """Each observation over the central 50% and 95% of its replicates."""
    low, q1, q3, high = np.nanquantile(replicates, [0.025, 0.25, 0.75, 0.975], axis=0)
    ax.vlines(x, low, high, color=canvas.SKY, linewidth=2, label="95% of replicates")
    ax.vlines(x, q1, q3, color=canvas.BLUE, linewidth=5, label="50% of replicates")
    outside = (observed < low - 1e-12) | (observed > high + 1e-12)
    canvas.points(ax, x[~outside], observed[~outside], _OBSERVED, "observed", 32)
    if outside.any():
        style = canvas.Style(canvas.RED, "-", "D")
        canvas.points(ax, x[outside], observed[outside], style, "observed, outside the 95%", 32)


@singledispatch
def check(model: Likelihood, ax: Axes, responses: Array) -> tuple[str, str]:
    """Draw the data among simulated `responses`, and return the labels of the two axes.

    By default each observation stands over its replicates. Register another way for a family of
    likelihoods whose data are better seen otherwise.
    """
    if not lines_up(model):
        _intervals(ax, np.arange(1.0, len(model.response) + 1), model.response, responses)
        canvas.whole_ticks(ax.xaxis)
        return "observation", "response"
    display, curve = display_of(model), Predictions.of(model)
    seen = curve.observed(model.response)
    replicates = np.array([_observed(model, row, seen.index) for row in responses])
    observed, design = seen["observed"].to_numpy(), seen.drop(columns="observed")
    if list(design.columns.difference(["trials"])) == [curve.x]:
        x, x_label = design[curve.x].to_numpy(), canvas.column_label(model.table.source, curve.x)
    else:  # with covariates no one column orders the observations
        x = stats.rankdata(np.nanmean(replicates, axis=0), method="ordinal") * 1.0
        x_label = "observations, in order of their predictions"
    y_label = display.y_observed or response_label(model)
    if len(x) > _MOST_BARS:
        weights = design["trials"].to_numpy() if "trials" in design else np.ones(len(x))
        parts = np.array_split(np.argsort(x, kind="stable"), _MOST_BARS // 4)
        x, observed, replicates = (
            np.stack([np.average(v[..., part], -1, weights[part]) for part in parts], axis=-1)
            for v in (x, observed, replicates)
        )
        x_label += ", neighbouring rows averaged"
    if display.x_may_be_log and canvas.wide(x, 1000):
        canvas.log_scale(ax, "x", x)
    elif np.all(x % 1 == 0):
        canvas.whole_ticks(ax.xaxis)
    _intervals(ax, x, observed, replicates)
    return x_label, y_label


def _observed(model: Likelihood, response: Array, index: pd.Index) -> Array:
    values = Predictions.of(model).observed(response)["observed"]
    # A survival curve stops where a replicate has nobody left at risk.
    return (values if len(values) == len(index) else values.reindex(index)).to_numpy()


@check.register
def _check_census(model: CensusLikelihood, ax: Axes, responses: Array) -> tuple[str, str]:
    source, (firsts,) = model.table.source, np.nonzero(model.opens)
    if len(firsts) > 1:
        return _check_series(ax, model, responses)
    times = model.steps["time"].to_numpy()
    times, start = np.r_[times[0] - model.gaps[0], times], model.origins[0]
    paths = np.column_stack([np.full(len(responses), start), np.nan_to_num(responses, nan=np.inf)])
    low, q1, q3, high = np.quantile(paths, [0.025, 0.25, 0.75, 0.975], 0, method="inverted_cdf")
    counts = np.r_[start, model.response]
    canvas.band(ax, times, low, high, canvas.SKY, "95% of replicates", 0.35)
    canvas.band(ax, times, q1, q3, canvas.BLUE, "50% of replicates", 0.35)
    canvas.curve(ax, times, counts, _OBSERVED, "observed", marker="o", markersize=3, linewidth=1)
    ax.set_ylim(0, max(1.1 * counts.max(), min(1.05 * high.max(), 3 * counts.max())))
    return source.label("time"), source.label("count")


def _check_series(ax: Axes, model: CensusLikelihood, responses: Array) -> tuple[str, str]:
    """Several series cannot share one fan, so each is judged by its last count."""
    last = np.r_[np.flatnonzero(model.opens)[1:], len(model.opens)] - 1
    ends = np.minimum(np.nan_to_num(responses[:, last], nan=np.inf), 1e3 * model.response.max())
    _intervals(ax, np.arange(len(last), dtype=float), model.response[last], ends)
    canvas.name_classes(ax, [str(name) for name in model.steps["series"].iloc[last]])
    ax.set_xlim(-0.5, len(last) - 0.5)
    ax.set_ylim(0, min(ax.get_ylim()[1], 5 * model.response.max()))
    return model.table.source.label("series"), f"last {model.table.source.label('count')}"


@check.register
def _check_broods(model: SizeLikelihood, ax: Axes, responses: Array) -> tuple[str, str]:
    edges = size_edges(model)
    counts = np.array([np.histogram(row, edges)[0] for row in (model.response, *responses)])
    _intervals(ax, (edges[1:] + edges[:-1]) / 2, counts[0], counts[1:])
    canvas.whole_ticks(ax.xaxis)
    return "young in the brood", "broods"


@check.register
def _check_species(model: LogSeriesLikelihood, ax: Axes, responses: Array) -> tuple[str, str]:
    table = model.classes(model.solve().point)
    positions = np.arange(len(table), dtype=float)
    _intervals(ax, positions, table["observed"].to_numpy(), model.outcomes(responses))
    canvas.name_classes(ax, class_labels(table))
    return ABUNDANCE_LABEL, "species"


def predictive(posterior: Posterior, ax: Axes, *, fit: str | None = None) -> None:
    """The data beside replicates of them, each simulated from one draw."""
    label = next(iter(posterior.fits)) if fit is None else choose(fit, posterior.fits, "fit")
    model, params = posterior.fits[label].likelihood, posterior.parameters_of(label)
    count = min(len(params), int(np.clip(_MOST_CELLS // model.response.size, 40, _REPLICATES)))
    params = params[np.linspace(0, len(params) - 1, count).astype(int)]
    with np.errstate(all="ignore"):
        responses = model.simulate(params, stream(posterior.seed, Stream.PLOT))
    labels = check(model, ax, responses)
    canvas.describe(ax, f"Posterior-predictive check: {model.title}", *labels)
