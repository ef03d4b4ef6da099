"""Plots of Red List criteria, and of a screening."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from allee.estimation.verdicts.wording import EVIDENCE
from allee.forecasting.status import criteria
from allee.forecasting.status.red_list_result import RedList, chance, years
from allee.forecasting.status.screen_result import Screening
from allee.plotting import canvas
from allee.plotting.census_forecasts import totals

_LOOKS = {
    "CR": (canvas.RED, "xxx"),
    "EN": (canvas.ORANGE, "///"),
    "VU": (canvas.PINK, "..."),
    "none": (canvas.SKY, ""),
}
_BIN = 0.025  # divides every threshold, so that no bar is of two categories
_FURTHEST_TREND = 0.5


def change(status: RedList, ax: Axes) -> None:
    """The draws of the change that sets criterion A, by category."""
    row, draws = status.windows.loc[status.window], status.changes[status.window].to_numpy()
    thresholds = criteria.A1_REDUCTIONS if status.a1 else criteria.REDUCTIONS
    top = float(np.clip(np.quantile(draws, 0.99), 0.1, 2.0))
    edges = np.arange(-1, top + _BIN, _BIN)
    places = criteria.highest_met(-draws[:, None], thresholds)
    for place, (name, (colour, hatch)) in enumerate(_LOOKS.items()):
        shares = np.histogram(draws[places == place], edges)[0] / len(draws)
        label = f"{name}: {chance(row[name])}"
        ax.stairs(shares, edges, fill=True, label=label, facecolor=colour, hatch=hatch, ec="white")
    for threshold in thresholds:
        canvas.reference(ax, x=-threshold)
    if (unseen := np.mean(draws > edges[-1])) > 0.02:
        canvas.key(ax, f"{unseen:.0%} lie off the scale")
    ax.set_xlim(-1, edges[-1])
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1, decimals=0))
    title = f"Criterion {row['subcriterion']}: the {status.window} change"
    canvas.describe(ax, title, f"change from {years(row['start'], row['end'])}", "probability")


def total(status: RedList, ax: Axes) -> None:
    """The true size of the whole population, through the past and projected windows."""
    sizes, style, several = status.sizes, canvas.STYLES[0], len(status.sites) > 1
    for rows, label, dashes in (
        (sizes[sizes["time"] <= status.year + 1e-8], "estimated", "-"),
        (sizes[sizes["time"] >= status.year - 1e-8], "projected", "--"),
    ):
        canvas.curve(ax, rows["time"], rows["median"], style._replace(dashes=dashes), label)
    canvas.band(ax, sizes["time"], sizes["lower"], sizes["upper"], style.colour, "95% interval")
    highest = max(sizes["median"].max(), totals(ax, status.observed).max(initial=0))
    canvas.reference(ax, "ends of the past window", x=status.windows["start"]["past"])
    canvas.reference(ax, x=status.year)
    top = max(1.05 * highest, min(1.6 * highest, sizes["upper"].max()))
    ax.set_ylim(-0.02 * top, top)
    canvas.whole_ticks(ax.xaxis)
    ax.ticklabel_format(axis="x", useOffset=False)
    title = f"The sum of {len(status.sites)} sites" if several else "True size"
    canvas.describe(ax, title, status.source.label("time"), status.source.label("count"))


def screening(found: Screening, ax: Axes) -> None:
    """Each series' risk against its past trend."""
    rows = found.table[found.table["risk"].notna()]
    evidence = rows["verdict"] == EVIDENCE if "verdict" in rows else np.zeros(len(rows), bool)
    groups = {
        "individuals": rows[~evidence & (rows["unit"] == "individuals")],
        "index": rows[~evidence & (rows["unit"] == "index")],
        "evidence of an Allee effect": rows[evidence],
    }
    for place, (label, group) in zip((0, 2, 1), groups.items(), strict=True):
        if len(group):
            trends = group["trend"].clip(-_FURTHEST_TREND, _FURTHEST_TREND)
            canvas.points(ax, trends, group["risk"], canvas.STYLES[place], label)
    if steep := (rows["trend"].abs() > _FURTHEST_TREND).sum():
        canvas.key(ax, f"{steep:,} steeper are drawn at {_FURTHEST_TREND:.0%}")
    if missing := len(found.table) - len(rows):
        canvas.key(ax, f"{missing:,} failed")
    canvas.reference(ax, x=0.0)
    canvas.probability_axis(ax, rows["risk"].max())
    ax.xaxis.set_major_formatter(ticker.PercentFormatter(1))
    y_label = f"risk within {found.horizon:g} units of time"
    canvas.describe(ax, f"{len(found.table):,} series", "past trend, per unit of time", y_label)
