"""Risk over time, population sizes, and how the risk varies among parameter draws."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from allee.common.checks import choose
from allee.common.errors import ArgumentError
from allee.forecasting.result import LEVELS, Forecast
from allee.forecasting.wording import percent
from allee.plotting import canvas

_VISIBLE = 0.002  # a smaller error is thinner than the line
_MOST_SITES, _MOST_NAMED = 20, 6
FEW = 3  # more bands than this hide one another
BAND = "95% band (what is uncertain)"


def time_label(unit: str) -> str:
    return f"time from now ({unit or 'in the unit of the rates'})"


def by_when(event: str, horizon: float, unit: str) -> str:
    if horizon == math.inf:
        return f"ultimate probability of {event}"
    return f"probability of {event} by " + (f"{horizon:g} {unit}" if unit else f"time {horizon:g}")


def risk(forecasts: Mapping[str, Forecast], ax: Axes, *, band: bool | None = None) -> None:
    """The chance that the event has happened by each time."""
    first, several = next(iter(forecasts.values())), len(forecasts) > 1
    if len({forecast.time_unit for forecast in forecasts.values()} - {""}) > 1:
        raise ArgumentError("These forecasts differ in their unit of time.")
    banded, top = len(forecasts) <= FEW if band is None else band, ax.dataLim.y1
    for name, forecast in forecasts.items():
        table, style = forecast.table, canvas.next_style(ax)
        time, chance = table["time"].to_numpy(), table["probability"].to_numpy()
        uncertain = bool((table["upper"] > table["lower"]).any())
        label = name or ("averaged over the parameters" if uncertain else "forecast")
        canvas.curve(ax, time, chance, style, label, marker=style.marker if len(time) < 15 else "")
        top = max(top, chance.max() + forecast.error_bound)
        if banded and uncertain:
            top = max(top, table["upper"].max())
            canvas.band(
                ax, time, table["lower"], table["upper"], style.colour, "" if several else BAND
            )
            if len(time) == 1:
                ax.vlines(time, table["lower"], table["upper"], color=style.colour)
        if forecast.method == "simulate" and not chance.any():
            whose = f" ({name})" if several else ""
            canvas.key(ax, f"none in {forecast.paths:,} simulations{whose}")
        if forecast.error_bound > _VISIBLE:
            most = np.minimum(chance + forecast.error_bound, 1.0)
            ax.plot(time, most, ":", color=style.colour, label="at most, allowing for the cap")
        if not several and table["mc_error"].max() > _VISIBLE * chance.max() > 0 and not uncertain:
            error = 2 * table["mc_error"].to_numpy()
            low, high = np.clip([chance - error, chance + error], 0, 1)
            canvas.band(ax, time, low, high, canvas.GREY, "±2 errors of simulation", 0.3)
    if several and banded and any(f.band[0] < f.band[1] for f in forecasts.values()):
        canvas.band(ax, [], [], [], canvas.GREY, BAND)
    if not several and (plug_in := getattr(first, "plug_in", None)) is not None:
        label = "plug-in (best estimates only)"
        ax.plot(plug_in["time"], plug_in["probability"], "--", color=canvas.INK, label=label)
    ax.set_xlim(0, 1.02 * ax.dataLim.x1)
    canvas.round_ticks(ax.xaxis)
    canvas.probability_axis(ax, top)
    events = {forecast.event for forecast in forecasts.values()}
    y_label = f"probability of {first.event if len(events) == 1 else 'the event'}"
    canvas.describe(ax, "" if several else first.title, time_label(first.time_unit), y_label)


def trajectories(forecast: Forecast, ax: Axes, *, series: str | None = None) -> None:
    """Quantiles of size over draws and chance together, lost populations included."""
    sizes = forecast.sizes
    names = list(sizes["series"].unique())
    names = names if series is None else [choose(series, names, "series")]
    sizes = sizes[sizes["series"].isin(names)]
    values = sizes[list(LEVELS)].to_numpy()
    top = max(values[np.isfinite(values)].max(initial=0.0), 1e-300)
    # The start is what a linear axis would hide; a log one could not show extinction.
    log = top > 30 * max(sizes["median"].iloc[0], 1.0)
    if log:
        ax.set_yscale("symlog", linthresh=1, linscale=0.4)
        ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    ax.set_ylim(-0.1 if log else -0.02 * top, top * (2 if log else 1.1))
    for name in names:
        rows, style, alone = sizes[sizes["series"] == name], canvas.next_style(ax), len(names) == 1
        time = rows["time"].to_numpy()
        median = rows["median"].where(np.isfinite(rows["median"]))
        canvas.curve(ax, time, median, style, "median" if alone else name.replace("_", " "))
        inner = rows["lower_quartile"], rows["upper_quartile"]
        if alone:
            canvas.band(ax, time, *inner, style.colour, "50% of paths", 0.3)
            canvas.band(ax, time, rows["lower"], rows["upper"], style.colour, "95% of paths", 0.13)
        else:
            canvas.band(ax, time, *inner, style.colour, "", 0.2)
            upper = rows["upper"].where(np.isfinite(rows["upper"]))
            ax.plot(time, upper, color=style.colour, linestyle=style.dashes, linewidth=0.7)
    if len(names) > 1:
        canvas.key(ax, "bold: median; thin: 97.5% point")
        canvas.band(ax, [], [], [], canvas.GREY, "50% of paths", 0.3)
    canvas.key(ax, "lost populations are included")
    if (censored := sizes.loc[sizes["censored"], "time"]).size:
        share = percent(float(sizes["capped"].max()))
        ax.axvspan(
            censored.min(),
            censored.max(),
            0.95,
            1,
            facecolor="white",
            edgecolor=canvas.INK,
            hatch="////",
            linewidth=0,
            label=f"censored: {share} pass the cap",
        )
    ax.set_xlim(0, forecast.horizon)
    canvas.round_ticks(ax.xaxis)
    counted = [source.units["count"] for source in forecast.sources if "count" in source.units]
    subject = names[0].replace("_", " ") if series else "size"
    unit = counted[0] if counted else "individuals"
    y_label = f"{subject} ({unit}, log scale)" if log else f"{subject} ({unit})"
    canvas.describe(ax, forecast.title, time_label(forecast.time_unit), y_label)


def draws(forecast: Forecast, ax: Axes) -> None:
    """Each draw's own risk at the horizon: what knowing the parameters better could change."""
    values = forecast.per_draw["probability"].to_numpy()
    low, high = forecast.band
    top = 1.0 if not 0 < values.max() < 0.2 else 1.1 * values.max()
    if len(values) > 1:
        edges = np.linspace(0, top, 41)
        shares = np.histogram(np.clip(values, 0, top), edges)[0] / len(values)
        label = f"{len(values):,} parameter draws"
        paths = values * forecast.paths / len(values)
        if forecast.method == "simulate" and np.allclose(paths, np.round(paths)):
            label += f", each a noisy share of {forecast.paths // len(values)} paths"
        ax.stairs(shares, edges, fill=True, color=canvas.BLUE, alpha=0.35, label=label)
        label = f"95% band: {percent(low)} to {percent(high)}"
        ax.plot([low, high], [0, 0], color=canvas.BLUE, linewidth=4, clip_on=False, label=label)
        ax.set_ylim(0, 1.08 * shares.max())
    else:
        ax.set_ylim(0, 1)
    label = f"{'mean' if len(values) > 1 else 'fixed parameters'}: {percent(forecast.probability)}"
    ax.axvline(forecast.probability, color=canvas.RED, linestyle="--", label=label)
    ax.set_xlim(-0.02 * top, 1.02 * top)
    x_label = by_when(forecast.event, forecast.horizon, forecast.time_unit)
    canvas.describe(ax, forecast.title, x_label, "share of draws")


def causes(forecast: Forecast, ax: Axes) -> None:
    """Each way for the event to happen by the horizon, and the chance that none does."""
    chances = [*forecast.causes, max(1 - forecast.probability, 0.0)]
    names = [*(canvas.plain(name, 20) for name in forecast.causes.index), "neither"]
    colours = [canvas.BLUE] * len(forecast.causes) + [canvas.GREY]
    bars = ax.barh(range(len(names)), chances, 0.6, color=colours)
    ax.bar_label(bars, [percent(chance) for chance in chances], padding=3)
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.set_xlim(0, 1.12)
    when = f"{forecast.horizon:g} {forecast.time_unit or 'units of time'}"
    canvas.describe(ax, forecast.title, f"probability within {when}", "lost first")


def sites(forecast: Forecast, ax: Axes) -> None:
    """The chance that each site is lost at the horizon, beside that of losing them all."""
    table = forecast.sites.sort_values("probability", ascending=False).head(_MOST_SITES)
    chances = [*table["probability"], forecast.probability]
    names = [*(canvas.plain(name, 20) for name in table.index), "all together"]
    ax.barh(range(len(names)), chances, 0.6, color=[canvas.BLUE] * len(table) + [canvas.GREY])
    lower, upper = np.vstack([table[["lower", "upper"]], forecast.band]).T
    if (upper > lower).any():
        ax.hlines(range(len(names)), lower, upper, color=canvas.INK, label=BAND)
    for row, (chance, end) in enumerate(zip(chances, np.maximum(upper, chances), strict=True)):
        ax.annotate(percent(chance), (end, row), (4, 0), textcoords="offset points", va="center")
    ax.set_yticks(range(len(names)), names)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.set_xlim(0, 1.12)
    when = f"{forecast.horizon:g} {forecast.time_unit or 'units of time'}"
    shown = "site" if len(table) == len(forecast.sites) else f"the {len(table)} sites most at risk"
    canvas.describe(ax, forecast.title, f"probability of being lost after {when}", shown)


def site_sizes(forecast: Forecast, ax: Axes) -> None:
    """The mean size of each site. Of many, only the largest are named."""
    sizes = forecast.site_sizes.replace(np.inf, np.nan)
    named, time = sizes.mean().nlargest(_MOST_NAMED).index, sizes.index.to_numpy()
    for site, means in sizes.items():
        if site in named:
            canvas.curve(ax, time, means, canvas.next_style(ax), canvas.plain(site, 20))
        else:
            ax.plot(time, means, color=canvas.GREY, linewidth=0.6)
    canvas.key(ax, "lost populations are included")
    ax.set_xlim(0, forecast.horizon)
    ax.set_ylim(bottom=0)
    canvas.describe(ax, forecast.title, time_label(forecast.time_unit), "mean size (individuals)")


def diversity(forecast: Forecast, ax: Axes) -> None:
    """Gene diversity and mean inbreeding, with one sd among the populations that last."""
    courses = {"gene diversity": forecast.gene_diversity, "mean inbreeding": forecast.inbreeding}
    for label, table in courses.items():
        time, mean, sd = table[["time", "mean", "sd"]].to_numpy().T
        style = canvas.next_style(ax)
        canvas.curve(ax, time, mean, style, label)
        canvas.band(ax, time, np.maximum(mean - sd, 0), np.minimum(mean + sd, 1), style.colour, "")
    canvas.band(ax, [], [], [], canvas.GREY, "±1 sd among populations")
    ax.set_xlim(0, forecast.horizon)
    ax.set_ylim(-0.02, 1.02)
    y_label = "mean over the populations that last"
    canvas.describe(ax, forecast.title, time_label(forecast.time_unit), y_label)
