"""Plots of capture fits and of integrated models."""

import numpy as np
from matplotlib.axes import Axes

from allee.common.checks import choose
from allee.common.draws import evenly, median_and_interval
from allee.common.streams import Stream, stream
from allee.estimation.captures.fit import CaptureFit
from allee.estimation.core.parts import Predictions
from allee.estimation.integrated.likelihoods import CountsLikelihood
from allee.estimation.integrated.posterior import IntegratedPosterior
from allee.plotting import canvas

_OBSERVED = canvas.Style(canvas.INK, "-", "o")
_MOST_LABELS = 24


def rates(fit: CaptureFit, ax: Axes, *, alpha: float = 0.05) -> None:
    """Each chance with its interval. One that the data cannot determine has only the interval."""
    table = fit.rates(alpha)
    places, stride = -np.arange(len(table)), -(-len(table) // _MOST_LABELS)
    interval = f"{canvas.level(alpha)} interval"
    ax.hlines(places, table["lower"], table["upper"], color=canvas.SKY, lw=3, label=interval)
    canvas.points(ax, table["estimate"], places, _OBSERVED, "estimate")
    ax.set_yticks(places[::stride], [canvas.plain(label, 36) for label in table.index[::stride]])
    ax.set_xlim(-0.02, 1.02)
    canvas.describe(ax, "Apparent survival and recapture", "chance", "rate")


def sightings(fit: CaptureFit, ax: Axes) -> None:
    """The marked animals seen at each occasion, beside the number that the fit expects."""
    curve = Predictions.of(fit.likelihood)
    seen = curve.observed(fit.likelihood.response)
    expected = curve.predict(fit.solution.point[None], curve.design())[0]
    canvas.curve(ax, seen["time"], expected, canvas.next_style(ax), "expected")
    canvas.points(ax, seen["time"], seen["observed"], _OBSERVED, "observed")
    canvas.whole_ticks(ax.xaxis)
    canvas.from_zero(ax)
    canvas.describe(ax, f"Sightings: {fit.likelihood.title}", "occasion", curve.y)


def counts(posterior: IntegratedPosterior, ax: Axes) -> None:
    """Each count, beside what the rates and the earlier counts lead one to expect."""
    model, params = posterior.fits["counts"].likelihood, posterior.draws.to_numpy()
    assert isinstance(model, CountsLikelihood)
    params = params[evenly(len(params), min(len(params), 1000))]
    drawn = model.one_step_ahead(params, stream(posterior.seed, Stream.PLOT))[2]
    (median, lower, upper), years = median_and_interval(drawn), model.design()["time"]
    canvas.band(ax, years, lower, upper, canvas.BLUE, "95% of replicates")
    canvas.curve(ax, years, median, canvas.next_style(ax), "expected a year before")
    canvas.points(ax, model.table.frame["time"], model.table.frame["count"], _OBSERVED, "observed")
    canvas.whole_ticks(ax.xaxis)
    canvas.from_zero(ax)
    canvas.describe(ax, "The counts and the integrated model", "year", "count")


def years(posterior: IntegratedPosterior, ax: Axes, *, parameter: str | None = None) -> None:
    """One rate in each year."""
    varying = posterior.structure.varying
    name = choose(parameter or varying[0], varying, "parameter")
    table = posterior.by_year().loc[name]
    canvas.band(ax, table.index, table["lower"], table["upper"], canvas.BLUE, "95% interval")
    canvas.curve(ax, table.index, table["median"], canvas.next_style(ax), "median")
    canvas.whole_ticks(ax.xaxis)
    canvas.from_zero(ax)
    label = canvas.parameter_label(name, posterior.units[name], posterior.sources[0])
    canvas.describe(ax, f"{name} in each year", "year", label)
