"""What the plots share: styles, safe text, bands that reach a limit, and the warning marks."""

import math
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation
from numpy.typing import ArrayLike

from allee.common.basis import Basis, Source
from allee.common.errors import warn
from allee.estimation.core import parameters
from allee.estimation.core.parameters import Array

# Okabe and Ito's colour-blind-safe palette, without its yellow, which is lost on white.
BLUE, RED, GREEN, PINK = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, INK, GREY = "#E69F00", "#56B4E9", "#222222", "#777777"
_CURVE, _MARK = "allee-curve", "allee-mark"
_MARKS = ("SIMULATED DATA", "NOT CONVERGED", "PLUG-IN", "CAUTION: SEE THE SUMMARY")


class Style(NamedTuple):
    """Series differ in all three, so that colour is never the only cue."""

    colour: str
    dashes: Any
    marker: str


STYLES = (
    Style(BLUE, "-", "o"),
    Style(RED, "--", "s"),
    Style(GREEN, "-.", "^"),
    Style(PINK, ":", "D"),
    Style(ORANGE, (0, (7, 1.5)), "v"),
    Style(SKY, (0, (4, 1, 1, 1, 1, 1)), "P"),
    Style(INK, (0, (2, 2)), "X"),
    Style(GREY, (0, (6, 1, 2, 1)), "*"),
)


def plain(text: object, width: int = 50) -> str:
    """Text that matplotlib will show as it is, wrapped to `width` characters."""
    printable = "".join(c if c.isprintable() else " " for c in str(text))
    shown = textwrap.fill(printable, width, max_lines=3, placeholder="…", break_on_hyphens=False)
    # A legend skips a label that opens with an underscore; a zero-width space prevents that.
    if shown.startswith("_"):
        shown = "\u200b" + shown
    return shown.replace("$", r"\$")


def brief(value: float) -> str:
    """Three significant figures, without an exponent where thousands will do."""
    return f"{float(f'{value:.3g}'):g}"


def level(alpha: float) -> str:
    return f"{100 * (1 - alpha):g}%"


def next_style(ax: Axes) -> Style:
    """The first style that no curve on `ax` has, so that a second call draws apart."""
    return STYLES[sum(line.get_gid() == _CURVE for line in ax.lines) % len(STYLES)]


def curve(ax: Axes, x: ArrayLike, y: ArrayLike, style: Style, label: str, **more: Any) -> Line2D:
    """A main line."""
    settings = {"color": style.colour, "linestyle": style.dashes, "linewidth": 1.8, **more}
    earlier = [line.get_label() for line in ax.lines if line.get_gid() == _CURVE]
    if label and plain(label, 40) in earlier:
        label = f"{label} ({len(earlier) + 1})"
    return ax.plot(x, y, label=plain(label, 40), gid=_CURVE, **settings)[0]


def points(
    ax: Axes, x: ArrayLike, y: ArrayLike, style: Style, label: str = "", area: ArrayLike = 26.0
) -> None:
    """Observations."""
    crowded = np.size(x) > 200
    ax.scatter(
        x,
        y,
        s=np.divide(area, 3 if crowded else 1),
        marker=style.marker,
        color=to_rgba(style.colour, 0.35 if crowded else 0.85),
        edgecolors="white",
        linewidths=0 if crowded else 0.5,
        label=plain(label, 40),
        zorder=3,
        rasterized=np.size(x) > 5000,
    )


def band(
    ax: Axes,
    x: ArrayLike,
    lower: ArrayLike,
    upper: ArrayLike,
    colour: str,
    label: str = "",
    opacity: float = 0.18,
) -> None:
    """A shaded band. An infinite edge runs off the axes, whose range the finite values set."""
    along, edges = np.asarray(x, dtype=float), np.array([lower, upper], dtype=float)
    finite = np.isfinite(edges)
    far = 1e3 * max(np.abs(edges[finite]).max(initial=0.0), *np.abs(ax.get_ylim()))
    limits, ignoring = ax.dataLim.frozen(), ax.ignore_existing_data_limits
    low, high = np.clip(edges, -far, far)
    ax.fill_between(
        along, low, high, color=colour, alpha=opacity, linewidth=0, label=plain(label, 40)
    )
    if not finite.all():
        ax.dataLim.set(limits)
        ax.ignore_existing_data_limits = ignoring
        known = np.where(finite, edges, edges[finite].min() if finite.any() else 1.0)
        ax.update_datalim(np.column_stack([np.tile(along, 2), known.ravel()]))


def reference(ax: Axes, label: str = "", *, x: float | None = None, y: float = 0.0) -> None:
    """A thin line to read the others against: upright if `x` is given."""
    draw, where = (ax.axhline, y) if x is None else (ax.axvline, x)
    draw(where, color=GREY, linewidth=1, linestyle=":", label=plain(label, 40), zorder=1.5)


def key(ax: Axes, text: str) -> None:
    """A line of the legend with no symbol."""
    ax.plot([], [], linestyle="none", label=plain(text, 40))


def wide(values: ArrayLike, ratio: float = 100.0) -> bool:
    """Whether these are all positive and span enough to need a log scale."""
    found = np.asarray(values, dtype=float)
    return bool(found.size and found.min() > 0 and found.max() > ratio * found.min())


def _log_tick(value: float, position: int | None) -> str:
    return (
        f"{value:g}" if 1e-3 <= value < 1e5 else f"{value:.0e}".replace("+0", "").replace("-0", "-")
    )


def log_scale(ax: Axes, which: str, values: ArrayLike) -> None:
    """A log axis for `values`, marked with ordinary numbers."""
    getattr(ax, f"set_{which}scale")("log")
    axis, found = getattr(ax, f"{which}axis"), np.asarray(values, dtype=float)
    found = found[(found > 0) & (found < np.inf)]
    decades = math.log10(found.max() / found.min()) if found.size else math.inf
    if decades < 2.5:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.FuncFormatter(_log_tick))
    axis.set_minor_formatter(ticker.NullFormatter())


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))


def round_ticks(axis: Axis) -> None:
    axis.set_major_locator(ticker.MaxNLocator("auto", steps=[1, 2, 5, 10]))


def name_classes(ax: Axes, labels: Sequence[str]) -> None:
    """Put `labels` at 0, 1, 2, ... along the x axis; every few, if there are many."""
    step = math.ceil(len(labels) / 20)
    shown = [plain(label, 20) for label in labels[::step]]
    slanted = sum(map(len, shown)) > 36
    ax.set_xticks(
        range(0, len(labels), step),
        shown,
        rotation=45 if slanted else 0,
        ha="right" if slanted else "center",
        rotation_mode="anchor",
    )


def probability_axis(ax: Axes, top: float = 1.0) -> None:
    """From 0 to 1, or to a little over `top` where that would leave the picture empty."""
    top = 1.15 * top if 0 < top < 0.4 else 1.0
    ax.set_ylim(-0.03 * top, 1.03 * top)


def from_zero(ax: Axes) -> None:
    """Bring 0 into the y axis, which stays free to grow for a later plot."""
    ax.update_datalim([(1.0, 0.0)], updatex=False)
    ax.autoscale_view()


def edges_of(values: Array, count: int, log: bool = False) -> Array:
    """Even bins that hold `values`, with some width even if those are all equal."""
    low, high = float(values.min()), float(values.max())
    if high - low <= 1e-9 * abs(high):
        low, high = low - 0.05 * (abs(low) or 1), high + 0.05 * (abs(high) or 1)
    return (np.geomspace if log else np.linspace)(low, high, count + 1)


def column_label(source: Source, column: str) -> str:
    """`Source.label`, which for age looks to the columns that hold ages."""
    if column == "age" and column not in source.units:
        units = [source.units[name] for name in ("end", "start", "exit") if name in source.units]
        return source.label(column) + (f" ({units[0]})" if units else "")
    return source.label(column)


def time_unit(source: Source) -> str:
    """The unit of the data's times or ages; empty if they state none."""
    units = (source.units.get(name) for name in ("time", "age", "end", "exit"))
    return next(filter(None, units), "")


def per_time(source: Source) -> str:
    unit = time_unit(source) or "unit of time"
    return "per " + (unit[:-1] if unit in ("years", "months", "weeks", "days", "hours") else unit)


def parameter_label(name: str, unit: str, source: Source) -> str:
    """A parameter's name, with its unit in the data's own words."""
    density = source.units.get("density", "units of density")
    words = {
        parameters.DENSITY: density,
        parameters.PER_DENSITY: f"1 / [{density}]",
        parameters.PER_INDIVIDUAL: "per individual",
        parameters.PER_TIME: per_time(source),
        parameters.OFFSPRING: source.units.get("births") or source.units.get("mean") or unit,
        parameters.CONVERTED: "as converted",
        "time": time_unit(source) or "units of time",
    }.get(unit, unit)
    return f"{name} ({words})" if words else name


def _legend(ax: Axes, inches: float) -> None:
    """Below the axes, where it hides nothing, if the figure's layout will make room there."""
    handles, labels = ax.get_legend_handles_labels()
    entries = dict(zip(labels, handles, strict=True))
    if not entries:
        return
    place: dict[str, Any] = {"loc": "best"}
    if ax.figure.figure.get_layout_engine() is not None:
        size = ax.xaxis.label.get_fontproperties().get_size_in_points() / 72
        slanted = any(tick.label1.get_rotation() for tick in ax.xaxis.majorTicks)
        depth = size * (3.2 + 1.2 * ax.get_xlabel().count("\n") + (3.2 if slanted else 0))
        lengths = sorted(max(map(len, label.split("\n"))) + 7 for label in entries)
        fitting = max(n for n in (1, 2, 3) if n == 1 or sum(lengths[-n:]) < 2.55 * inches / size)
        place = {
            "loc": "upper center",
            "bbox_to_anchor": (0.5, 0),
            "bbox_transform": ax.transAxes
            + ScaledTranslation(0, -depth, ax.figure.dpi_scale_trans),
            "ncols": math.ceil(len(entries) / math.ceil(len(entries) / fitting)),
            "frameon": False,
            "columnspacing": 1.2,
        }
    ax.legend(list(entries.values()), list(entries), fontsize="small", handlelength=2.6, **place)


def describe(ax: Axes, title: str, x: str, y: str) -> None:
    """Add the title, the axis labels and, if anything is labelled, a legend."""
    width, height = np.multiply(ax.get_position().size, ax.figure.bbox.size) / ax.figure.dpi
    across, up = max(int(14 * width), 30), max(int(12 * height), 28)
    ax.set_title(plain(title, across), fontsize="medium")
    ax.set_xlabel(plain(x, across))
    ax.set_ylabel(plain(y, up))
    ax.spines[["top", "right"]].set_visible(False)
    _legend(ax, width)


def _lacking(text: Text) -> set[str]:
    """The characters of a label that none of its fonts has."""
    lacking = {character for character in text.get_text() if not character.isascii()}
    for family in text.get_fontfamily() if lacking else ():
        wanted = text.get_fontproperties().copy()
        wanted.set_family(family)
        font = font_manager.get_font(font_manager.findfont(wanted))
        lacking = {character for character in lacking if not font.get_char_index(ord(character))}
    return lacking


def _check_font(ax: Axes) -> None:
    """Warn once of characters that cannot be drawn, where matplotlib would warn of each."""
    legend = ax.get_legend()
    texts = [ax.title, ax.xaxis.label, ax.yaxis.label, *ax.texts, *(legend.texts if legend else ())]
    texts += [tick.label1 for axis in (ax.xaxis, ax.yaxis) for tick in axis.majorTicks]
    if not (lacking := set().union(*map(_lacking, texts))):
        return
    warn(
        "The plot's font lacks some characters of your labels, which will show as boxes. Rename "
        "them in the table, or set matplotlib's font.family to a font that has them.",
        code="missing-glyphs",
    )
    # matplotlib warns when the figure is drawn, after we return, so the filter has to stay.
    numbers = "|".join(str(ord(character)) for character in sorted(lacking))
    warnings.filterwarnings("ignore", rf"Glyph ({numbers}) |Matplotlib currently does not support")


def mark(ax: Axes, basis: Basis, doubts_told: bool = False) -> None:
    """Write what a reader must know down the right edge, where a new title cannot remove it.

    With `doubts_told`, as in a report, the plot does not point to them.
    """
    _check_font(ax)
    holds = basis.simulated, not basis.converged, basis.plug_in, bool(basis.doubts)
    earlier = [text for text in ax.texts if text.get_gid() == _MARK]
    before = " ".join(text.get_text() for text in earlier)
    words = [word for word, true in zip(_MARKS, holds, strict=True) if true or word in before]
    words = [word for word in words if not (doubts_told and word == _MARKS[-1])]
    for text in earlier:
        text.remove()
    if words:
        ax.annotate(
            "\n".join(words),
            (1, 0.5),
            (5, 0),
            xycoords="axes fraction",
            textcoords="offset points",
            rotation=270,
            ha="left",
            va="center",
            multialignment="center",
            color=RED,
            fontweight="bold",
            gid=_MARK,
        )
