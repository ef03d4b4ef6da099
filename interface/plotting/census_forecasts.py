"""A census with what was, or would have been, forecast from it."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from allee.common.basis import Source
from allee.common.checks import choose
from allee.estimation.bayes.average import AveragedPosterior
from allee.estimation.census.learned.posterior import CensusPosterior
from allee.forecasting.census.forecast import CensusForecast
from allee.forecasting.census.hindcast import AVERAGE, NO_CHANGE, Hindcast
from allee.forecasting.wording import percent, within
from allee.plotting import canvas

_COUNTED = canvas.Style(canvas.INK, "-", "o")
_MOST = 0.75  # of the total
_HELD_OUT = canvas.Style(canvas.RED, "-", "D")


def _fan(ax: Axes, times: np.ndarray, rows: pd.DataFrame) -> None:
    style = canvas.STYLES[0]
    canvas.curve(
        ax, times, rows["median"], style, "median forecast", marker="." if len(times) == 1 else ""
    )
    inner = rows["lower_quartile"], rows["upper_quartile"]
    canvas.band(ax, times, *inner, style.colour, "50% interval", 0.3)
    canvas.band(ax, times, rows["lower"], rows["upper"], style.colour, "95% interval", 0.13)
    if len(times) == 1:
        ax.vlines(times, rows["lower"], rows["upper"], color=style.colour)


def _finish(ax: Axes, title: str, source: Source, counts: np.ndarray, top: float) -> None:
    """Label the axes. A wide fan gets a scale that is logarithmic but still shows zero."""
    seen = counts[counts > 0] if counts.any() else np.ones(1)
    if top > 5 * seen.max() or canvas.wide(seen):
        linear = 10 ** np.floor(np.log10(seen.min()))
        ax.set_yscale("symlog", linthresh=linear, linscale=0.4)
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
        ax.set_ylim(-0.1 * linear, 2 * max(top, seen.max()))
    else:
        canvas.from_zero(ax)
    if np.ptp(ax.get_xlim()) > 4:
        canvas.whole_ticks(ax.xaxis)
    ax.ticklabel_format(axis="x", useOffset=False)
    canvas.describe(ax, title, source.label("time"), source.label("count"))


def totals(ax: Axes, counts: pd.DataFrame) -> np.ndarray:
    """Draw the sum of the sites' counts at each time, hollow where some sites were not counted.

    A sum that lacks much of the total would look like a crash, and is left out.
    """
    each = counts.pivot_table("count", "time", "series" if "series" in counts else None)
    usual = each.mean()
    each = each[each.notna() @ usual >= _MOST * usual.sum()]
    sums, whole = each.sum(axis=1), each.notna().all(axis=1)
    if whole.any():
        canvas.points(ax, sums.index[whole], sums[whole], _COUNTED, "counted")
    if not whole.all():
        some, label = sums[~whole], "counted, at most sites"
        ax.plot(some.index, some, "o", label=label, color=canvas.GREY, fillstyle="none", ms=4)
    return sums.to_numpy()


def counts(risk: CensusForecast, ax: Axes) -> None:
    """The counts so far, and those to come."""
    census = risk.posterior.likelihood
    seen = totals(ax, census.table.frame)
    _fan(ax, census.times[-1] + risk.counts["time"].to_numpy(), risk.counts)
    if threshold := risk.basis.assumed.get("threshold"):
        canvas.reference(ax, "threshold", y=float(threshold))
    title = "What a census will record"
    _finish(ax, title, census.table.source, seen, risk.counts["upper"].max())


def states(posterior: CensusPosterior, ax: Axes) -> None:
    """The counts, and the true size behind them."""
    rows, style = posterior.states, canvas.STYLES[0]
    canvas.points(ax, rows["time"], rows["count"], _COUNTED, "counted")
    canvas.curve(ax, rows["time"], rows["estimate"], style, "true size")
    canvas.band(ax, rows["time"], rows["lower"], rows["upper"], style.colour, "95% interval")
    source = posterior.sources[0]
    _finish(
        ax, "True size behind the counts", source, rows["count"].to_numpy(), rows["upper"].max()
    )


def _bars(ax: Axes, values: pd.Series, words: list[str]) -> None:
    places = np.arange(len(values))[::-1]
    ax.bar_label(ax.barh(places, values, color=canvas.SKY), words, padding=3, fontsize="small")
    ax.set_yticks(places, [canvas.plain(name, 24) for name in values.index])
    ax.set_xlim(0, 1.45 * values.max() or 1)


def weights(posterior: CensusPosterior | AveragedPosterior, ax: Axes) -> None:
    """Each model's share of the draws."""
    _bars(ax, posterior.weights, [f"{weight:.0%}" for weight in posterior.weights])
    canvas.describe(ax, "Weights of the models", "weight", "model")


def models(risk: CensusForecast, ax: Axes) -> None:
    """Each model's own risk, with its weight in its name."""
    table = risk.models
    chances = table["probability"].rename(lambda name: f"{name} ({table['weight'][name]:.0%})")
    _bars(ax, chances, list(map(percent, chances)))
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    chance = f"chance {within(risk.horizon, risk.time_unit)}"
    canvas.describe(ax, "Each model's own answer", chance, "model (its weight)")


def hindcast(record: Hindcast, ax: Axes, *, model: str = AVERAGE) -> None:
    """The earliest forecast of one model, against the counts that it had not seen."""
    model, rows = choose(model, record.table.index, "model"), record.predictions
    rows = rows[rows["origin"] == rows.loc[rows["model"] == model, "origin"].min()]
    own, walk = (rows[rows["model"] == name] for name in (model, NO_CHANGE))
    fitted = record.observed[record.observed["time"] <= own["origin"].iloc[0]]
    canvas.points(ax, fitted["time"], fitted["count"], _COUNTED, "fitted")
    canvas.points(ax, own["time"], own["count"], _HELD_OUT, "held out")
    _fan(ax, own["time"].to_numpy(), own)
    lines = ax.plot(walk["time"], walk[["lower", "upper"]], ":", color=canvas.GREY)
    lines[0].set_label('95% interval of "no change"')
    top = max(own["upper"].max(), walk["upper"].max())
    _finish(ax, f"Hindcast: {model}", record.source, record.observed["count"].to_numpy(), top)


def scores(record: Hindcast, ax: Axes) -> None:
    """Each model's loss over that of "no change"."""
    shown = record.table["score"]
    _bars(ax, shown.clip(upper=10), [f"{score:.2f}" for score in shown])
    canvas.reference(ax, x=1.0)
    canvas.describe(
        ax, "Hindcast scores", 'loss over that of "no change" (lower is better)', "model"
    )
