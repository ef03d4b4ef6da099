"""Decisions and scenario tables."""

import math

import numpy as np
from matplotlib.axes import Axes

from allee.common.summary import number
from allee.forecasting.decisions import Absence, Decision, ReleasePlans, Scenarios
from allee.forecasting.decisions.terms import ACTIONS, HARVESTS, action_named
from allee.forecasting.goals import ERADICATION
from allee.forecasting.wording import percent
from allee.plotting import canvas
from allee.plotting.forecasts import BAND, FEW, by_when, time_label

_RATES = (*HARVESTS, "immigration", "moves")


def decision(result: Decision, ax: Axes) -> None:
    """The chance of the outcome at each amount tried, with the target and the answer."""
    table = result.curve.sort_values("amount")
    if (
        result.action in ACTIONS and 0 < result.answer < math.inf
    ):  # the search may have looked much further
        cautious = result.cautious if math.isfinite(result.cautious) else 0.0
        reach = 2 * np.clip(cautious, result.answer, 5 * result.answer)
        table = table.iloc[: int((table["amount"] < reach).sum()) + 1]
    else:
        reach = math.inf
    x, style = table["amount"].to_numpy(), canvas.next_style(ax)
    reach = min(reach, x.max())
    if reach == x.max() and x.min() >= 0 and canvas.wide(x[x > 0], 1000):
        ax.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(x[x > 0].min())))
    elif result.action not in _RATES and np.all(x % 1 == 0):
        canvas.whole_ticks(ax.xaxis)
    uncertain = bool((table["upper"] > table["lower"]).any())
    label = "averaged over the parameters" if uncertain else "forecast"
    canvas.curve(ax, x, table["probability"], style, label, marker=".", markersize=5)
    if uncertain:
        canvas.band(ax, x, table["lower"], table["upper"], style.colour, BAND)
    side = "at most" if result.at_most else "at least"
    canvas.reference(ax, f"target: {side} {100 * result.target:.6g}%", y=result.target)
    if result.reached and math.isfinite(result.answer):
        label = f"answer: {number(result.answer)}"
        ax.axvline(result.answer, color=canvas.RED, linestyle="--", label=label)
    else:
        canvas.key(ax, "the target cannot be reached" if not result.reached else "no limit found")
    if reach > x.min():
        ax.set_xlim(right=reach)
        ax.set_xlim(left=0 if ax.get_xscale() == "symlog" else x.min() - 0.02 * (reach - x.min()))
    canvas.probability_axis(ax, max(result.target, table["upper"].max()))
    noun = action_named(result.action).noun
    x_label = noun if result.unit in ("", noun) else f"{noun} ({result.unit})"
    canvas.describe(ax, result.title, x_label, result.quantity.replace("chance", "probability", 1))


def absence(result: Absence, ax: Axes) -> None:
    """The chance of being gone at each survey, with and without the surveys."""
    table = result.table
    for column, label in (("probability", "if none is found"), ("unsurveyed", "with no surveys")):
        style = canvas.next_style(ax)
        canvas.curve(ax, table["time"], table[column], style, label, marker=style.marker)
    canvas.probability_axis(ax)
    canvas.describe(ax, result.title, time_label(result.time_unit), "probability that it is gone")


def _event(result: Scenarios) -> str:
    return " or ".join(dict.fromkeys(result.events.values()))


def _named_intervals(ax: Axes, names: list[str], rows: np.ndarray, texts: list[str]) -> None:
    """A point and its band on a line for each name, the first on top."""
    middle, low, high = rows.T
    y = np.arange(len(names))
    if (high > low).any():
        ax.hlines(y, low, high, color=canvas.BLUE, alpha=0.4, linewidth=4, label=BAND)
    ax.plot(middle, y, "o", color=canvas.BLUE, label="mean" if (high > low).any() else "")
    for place, text in zip(zip(middle, y, strict=True), texts, strict=True):
        ax.annotate(text, place, (0, 6), textcoords="offset points", ha="center", fontsize="small")
    ax.set_yticks(y, [canvas.plain(name, 22) for name in names])
    ax.set_ylim(len(names) - 0.5, -0.7)


def scenarios(result: Scenarios, ax: Axes) -> None:
    """Each scenario's risk at the horizon. Plans against a pest are ranked, the best on top."""
    table = result.table.loc[result.ranking] if result.goal == ERADICATION else result.table
    rows = table[["probability", "lower", "upper"]].to_numpy()
    _named_intervals(ax, list(table.index), rows, [percent(p) for p in rows[:, 0]])
    top = min(1.15 * rows.max(), 1.0) or 1.0
    ax.set_xlim(-0.05 * top, 1.05 * top)
    canvas.describe(ax, result.title, by_when(_event(result), result.horizon, result.time_unit), "")


def differences(result: Scenarios, ax: Axes) -> None:
    """Each scenario less the first, draw by draw, which overlapping bands would hide."""
    first, table = result.table.index[0], result.table.iloc[1:]
    rows = table[["difference", "difference_lower", "difference_upper"]].to_numpy()
    _named_intervals(ax, list(table.index), rows, [f"{change:+.2g}" for change in rows[:, 0]])
    canvas.reference(ax, "no change", x=0.0)
    x_label = f"change in {by_when(_event(result), result.horizon, result.time_unit)}"
    canvas.describe(ax, f'Difference from "{first}"', x_label, "")


def risk(result: Scenarios, ax: Axes, *, band: bool | None = None) -> None:
    """Each scenario's risk over time."""
    banded, top = len(result.table) <= FEW if band is None else band, 0.0
    banded &= bool((result.curves["upper"] > result.curves["lower"]).any())
    for name, rows in result.curves.groupby("scenario", sort=False):
        style = canvas.next_style(ax)
        canvas.curve(ax, rows["time"], rows["probability"], style, str(name))
        top = max(top, rows["probability"].max())
        if banded:
            top = max(top, rows["upper"].max())
            canvas.band(ax, rows["time"], rows["lower"], rows["upper"], style.colour)
    if banded:
        canvas.band(ax, [], [], [], canvas.GREY, BAND)
    ax.set_xlim(0, result.horizon)
    canvas.round_ticks(ax.xaxis)
    canvas.probability_axis(ax, top)
    canvas.describe(
        ax, result.title, time_label(result.time_unit), f"probability of {_event(result)}"
    )


def release_plans(result: ReleasePlans, ax: Axes) -> None:
    """The chance of success against the releases at a site, for each number of sites."""
    table = result.table[result.table["group"] == result.table["group"].iloc[0]]
    for sites, rows in table.sort_values("releases").groupby("sites"):
        style, label = canvas.next_style(ax), "1 site" if sites == 1 else f"{sites} sites"
        canvas.curve(ax, rows["releases"], rows["probability"], style, label, marker=style.marker)
    best = table.iloc[0]
    ax.plot(
        best["releases"],
        best["probability"],
        "o",
        label="best",
        markersize=14,
        fillstyle="none",
        color=canvas.INK,
    )
    ax.set_xticks(sorted(set(table["releases"])))
    canvas.probability_axis(ax)
    x_label = f"releases at each site, of {result.total:,} individuals in all"
    canvas.describe(ax, result.title, x_label, "chance of at least one population")
