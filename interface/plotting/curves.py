"""Data with the fitted curve and its band, for one fit or several."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from allee.common.errors import ArgumentError
from allee.common.notes import Option
from allee.common.summary import number
from allee.common.wording import capital
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.display import Display, enters_as_groups
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Predictions
from allee.plotting import canvas
from allee.plotting.catalogue import display_of

_POINTS = 40  # `Fit.predict` finds the band at this many in one search
_FEW = 4
_NEUTRAL = canvas.Style(canvas.INK, "-", "o")


class Group(NamedTuple):
    """Observations that share a curve, and the covariates at which it is drawn."""

    label: str
    rows: pd.DataFrame
    at: dict[str, Any]


def response_label(model: Likelihood) -> str:
    """`Likelihood.y` with its unit."""
    source, display = model.table.source, display_of(model)
    if display.y_column in source.units:
        return source.label(display.y_column)
    label = Predictions.of(model).y or "response"
    return f"{label} ({canvas.per_time(source)})" if display.y_per_time else label


def lines_up(model: Likelihood) -> bool:
    """Whether the data can be set beside the predictions, row for row.

    They cannot if a likelihood keeps the default `observed` and its response is not one number
    for each row of the table, as when it is the steps between counts.
    """
    curve = Predictions.of(model)
    if type(curve).observed is not Predictions.observed:
        return True
    return bool(curve.x) and len(curve.design()) == len(model.response)


def _observations(model: Likelihood) -> pd.DataFrame:
    if lines_up(model):
        return Predictions.of(model).observed(model.response).reset_index(drop=True)
    return Predictions.of(model).design().assign(observed=np.nan)


def _multiplier(models: list[Likelihood]) -> str:
    """The column that every one of these models takes only as a multiple of x, if there is one."""
    found = set()
    for model in models:
        multiplier = display_of(model).x_multiplier
        found.add(multiplier(model) if multiplier else "")
    return found.pop() if len(found) == 1 else ""


def _shown(value: Any) -> str:
    return number(float(value)) if isinstance(value, float | np.floating) else str(value)


def _groups(fit: Fit, seen: pd.DataFrame) -> Iterator[Group]:
    """A group for each set of covariates; a number with many values is cut into ranges."""
    x = Predictions.of(fit.likelihood).x
    names = list(seen.columns.difference([x, "observed", "trials"], sort=False))
    if not names:
        yield Group("", seen, {})
        return
    keys = seen[names].copy()
    many = [
        name
        for name in keys.select_dtypes("number")
        if keys[name].nunique() > _FEW and not enters_as_groups(fit.likelihood, name)
    ]
    others = len(keys.drop(columns=many).assign(all=0).drop_duplicates())
    for name in many:
        ranges = 3 if len(many) == others == 1 and name != "exposure" else 1
        keys[name] = np.ceil(keys[name].rank(pct=True) * ranges)
    for _, rows in seen.groupby([keys[name] for name in names]):
        at = {n: rows[n].median() if n in many else rows[n].iloc[0] for n in names}
        parts = []
        for name, value in at.items():
            low, high = rows[name].min(), rows[name].max()
            spread = f" (data {_shown(low)} to {_shown(high)})" if low != high else ""
            parts.append(f"{fit.source.headers.get(name, name)} = {_shown(value)}{spread}")
        yield Group(", ".join(parts), rows, at)


def _selected(seen: pd.DataFrame, where: Mapping[str, Any]) -> pd.DataFrame:
    for name, wanted in where.items():
        if name in seen:
            found = ", ".join(map(_shown, seen[name].unique()[:20]))
            seen = seen[seen[name].isin(np.ravel(wanted))]
            if seen.empty:
                raise ArgumentError(f"No row has {name} = {wanted!r}; the data have {found}.")
    return seen


def _grid(fit: Fit, x: Array, log: bool) -> Array:
    """Where to work out the curve, for data at `x`."""
    display = display_of(fit.likelihood)
    if display.grid:
        return display.grid(fit, _POINTS)
    low, high = x.min(), x.max()
    if log:
        grid = np.geomspace(low, high, _POINTS)
    elif display.x_from_zero:
        grid = high * np.linspace(1e-3, 1, _POINTS) ** 1.6
    else:
        grid = np.linspace(low, high, _POINTS)
    return np.unique(np.round(grid) if display.x_values == "whole" else grid)


def _set_axes(ax: Axes, display: Display, x: Array, log: bool) -> None:
    if display.y_range == "share":
        canvas.probability_axis(ax)
    elif display.y_range == "change":
        canvas.reference(ax)
    else:
        canvas.from_zero(ax)
    whole = display.x_values == "whole" or (display.x_values == "counts" and np.ptp(x) > 3)
    if whole and not log:
        canvas.whole_ticks(ax.xaxis)


def _areas(rows: pd.DataFrame, everyone: pd.DataFrame) -> Any:
    if "trials" not in rows or everyone["trials"].nunique() == 1:
        return 28.0
    return 10 + 50 * rows["trials"].to_numpy() / everyone["trials"].max()


def _draw_group(
    ax: Axes, fit: Fit, group: Group, grid: Array, label: str, alpha: float, banded: bool
) -> canvas.Style:
    curve, style = Predictions.of(fit.likelihood), canvas.next_style(ax)
    # A fit with its own `predict` may know values that the parameters alone do not give.
    if banded or type(fit).predict is not Fit.predict:
        found = fit.predict(grid, alpha=alpha, **group.at)
        estimate = found["estimate"].to_numpy()
        if banded:
            canvas.band(ax, grid, found["lower"], found["upper"], style.colour)
    else:
        with np.errstate(all="ignore"):
            estimate = curve.predict(fit.solution.point[None], curve.design(grid, **group.at))[0]
    canvas.curve(ax, grid, estimate, style, label)
    return style


def curves(
    fits: Mapping[str, Fit],
    ax: Axes,
    *,
    alpha: float = 0.05,
    band: bool | None = None,
    where: Mapping[str, Any] | None = None,
) -> None:
    """The data, and each fit's curve with its pointwise profile band."""
    first = next(iter(fits.values())).likelihood
    models = [fit.likelihood for fit in fits.values()]
    parts, column = [Predictions.of(model) for model in models], Predictions.of(first).x
    if any(model.kind != first.kind for model in models) or any(part.x != column for part in parts):
        raise ArgumentError("Fits share an axis only if they are of one kind of data.")
    display, multiplier = display_of(first), _multiplier(models)
    x_labels = {canvas.column_label(fit.source, column) for fit in fits.values()}
    if len({fit.source.units.get(column) for fit in fits.values()} - {None}) > 1:
        raise ArgumentError(f"These fits differ in units: {' and '.join(sorted(x_labels))}.")
    if unknown := set(where or ()).difference(*(part.design().columns for part in parts)):
        raise ArgumentError(
            Option("where"), f" names {', '.join(unknown)}, on which no curve here depends."
        )

    data = []
    for model in models:
        seen = _selected(_observations(model), where or {})
        if multiplier:
            seen = seen.assign(**{column: seen[column] * seen[multiplier]}).drop(columns=multiplier)
        data.append(seen)
    along = np.concatenate([seen[column].to_numpy(dtype=float) for seen in data])
    log = display.x_may_be_log and canvas.wide(along)
    if log:
        canvas.log_scale(ax, "x", along)
    series = [
        (name, fit, seen, group)
        for (name, fit), seen in zip(fits.items(), data, strict=True)
        for group in _groups(fit, seen)
    ]
    left_out = max(len(series) - len(canvas.STYLES), 0)
    series = series[: len(canvas.STYLES)]
    banded = len(series) <= _FEW if band is None else band
    shared = len(series) == len(fits) and all(seen.equals(data[0]) for seen in data)
    sized = any("trials" in seen and seen["trials"].nunique() > 1 for seen in data)

    for name, fit, seen, group in series:
        x = group.rows[column].to_numpy(dtype=float)
        named = len(fits) > 1 or shared or name != fit.model
        label = ": ".join(filter(None, [name if named else "", group.label]))
        grid = _grid(fit, x if np.ptp(x) else along, log)
        style = _draw_group(ax, fit, group, grid, label, alpha, banded)
        if not shared:
            canvas.points(ax, x, group.rows["observed"], style, area=_areas(group.rows, seen))
            # The legend shows the group's marker on its line, which itself has none.
            ax.lines[-1].set(marker=style.marker, markevery=[], markersize=5)
    if shared and lines_up(first):
        seen, label = data[0], "observed (sized by sample)" if sized else "observed"
        canvas.points(ax, seen[column], seen["observed"], _NEUTRAL, label, _areas(seen, seen))
    if banded:
        colour = canvas.GREY if len(series) > 1 else style.colour
        canvas.band(ax, [], [], [], colour, f"{canvas.level(alpha)} confidence band")
    if left_out:
        canvas.key(ax, f"{left_out} more not shown; choose with where=")

    _set_axes(ax, display, along, log)
    x_label = max(sorted(x_labels), key=len)
    if multiplier:
        x_label += f" \N{MULTIPLICATION SIGN} {first.table.source.label(multiplier)}"
    title = capital(first.title) if len(fits) == 1 else ""
    y_label = response_label(first)
    if display.y_per_time and len({part.y for part in parts}) > 1:
        # Some are of the size and some of its logarithm.
        y_label = f"growth rate ({canvas.per_time(first.table.source)})"
    canvas.describe(ax, title, x_label, y_label)
