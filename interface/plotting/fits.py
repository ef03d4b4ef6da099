"""A fit's profile likelihood and residuals."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from allee.common.checks import choose
from allee.common.errors import ArgumentError
from allee.common.streams import stream
from allee.common.summary import number
from allee.estimation.core.display import ResidualAxis
from allee.estimation.core.fit import Fit
from allee.estimation.core.parts import Predictions
from allee.estimation.search.surface import Search
from allee.plotting import canvas
from allee.plotting.catalogue import display_of
from allee.plotting.curves import lines_up

_REPLICATES = 1000
# Residuals of about unit variance, the best first, with their names on an axis.
_SCALED = {
    "deviance": "deviance",
    "pearson": "Pearson",
    "standardised": "standardised",
    "simulated": "simulation-standardised",
}


def lead_parameter(names: list[str]) -> str:
    """The one that measures mate shortage, or else the first."""
    return next((name for name in names if name in ("theta", "beta")), names[0])


def profile(fit: Fit, ax: Axes, *, parameter: str | None = None, alpha: float = 0.05) -> None:
    """How far the log-likelihood falls from its top as one parameter moves."""
    model = fit.likelihood
    name = choose(parameter or lead_parameter(model.names), model.names, "parameter")
    if fit.llf == np.inf:
        raise ArgumentError("The data lie exactly on the curve, so the likelihood has no profile.")
    known = model.parameters[model.names.index(name)]
    estimate, (lower, upper) = float(fit.params[name]), fit.conf_int(alpha).loc[name]
    table = fit.profile(name)
    x, fall = table[name].to_numpy(), table["llf"].to_numpy() - fit.llf
    if known.upper == np.inf and canvas.wide(x, 30):
        canvas.log_scale(ax, "x", x)
    style = canvas.next_style(ax)
    canvas.curve(ax, x, np.where(np.isfinite(fall), fall, np.nan), style, "")

    drop = Search.of(model).interval_drop(alpha)
    canvas.reference(ax, y=-drop)
    interval = f"{canvas.level(alpha)} interval {number(lower)} to {number(upper)}"
    start, end = np.clip([lower, upper], x.min(), x.max())
    ax.axvspan(start, end, color=style.colour, alpha=0.15, linewidth=0, label=interval)
    if np.isnan(estimate):
        canvas.key(ax, "no estimate: every value fits equally well")
    else:
        shown = float(np.clip(estimate, x.min(), x.max()))
        marker = "o" if shown == estimate else "<" if estimate < shown else ">"
        label = f"estimate {number(estimate)}"
        if name in fit.at_boundary:
            label += " (a limit)"
        ax.plot(shown, 0, marker, color=canvas.INK, label=label, clip_on=False)
    ax.margins(x=0)
    ax.set_ylim(-3 * drop, 0.3 * drop)
    x_label = canvas.parameter_label(name, known.unit, fit.source)
    title = f"Profile likelihood: {model.title}"
    canvas.describe(ax, title, x_label, "relative log-likelihood")


def _residual_values(fit: Fit) -> tuple[pd.DataFrame, str]:
    """The residuals, and which column to draw: a scaled one if there is any."""
    model = fit.likelihood
    if type(Predictions.of(model)).residuals is Predictions.residuals and not lines_up(model):
        # With no prediction for each observation, simulation gives its mean and spread.
        params = np.tile(fit.solution.point, (_REPLICATES, 1))
        with np.errstate(all="ignore"):
            replicates = model.simulate(params, stream(0))
            scores = (model.response - replicates.mean(axis=0)) / replicates.std(axis=0)
        return pd.DataFrame({"simulated": scores}), "simulated"
    table = fit.residuals()
    return table, next(
        (name for name in (*_SCALED, "response") if name in table), table.columns[-1]
    )


def _residual_axis(fit: Fit, table: pd.DataFrame) -> ResidualAxis:
    """As the kind declares; else along the likelihood's x; else in the order of the data."""
    model, display = fit.likelihood, display_of(fit.likelihood)
    if display.residual_axis:
        return display.residual_axis(fit, table)
    if lines_up(model):
        curve = Predictions.of(model)
        rows = model.rows if hasattr(model, "rows") else curve.observed(model.response)
        if len(rows) == len(table):
            whole = display.x_values != "continuous"
            return ResidualAxis(rows[curve.x].to_numpy(), "", display.x_may_be_log, whole)
    order = np.arange(1.0, len(table) + 1)
    return ResidualAxis(order, "observation", may_be_log=False, whole=True)


def residuals(fit: Fit, ax: Axes) -> None:
    """Residuals along the fit's own axis and, if they are scaled, the range that holds most."""
    model = fit.likelihood
    table, column = _residual_values(fit)
    along = _residual_axis(fit, table)
    x, values = along.positions, table[column].to_numpy()
    if along.names:
        canvas.name_classes(ax, along.names)
    elif along.may_be_log and canvas.wide(x):
        canvas.log_scale(ax, "x", x)
    elif along.whole and np.ptp(x) > 3:
        canvas.whole_ticks(ax.xaxis)
    reach = 1.15 * np.abs(values[np.isfinite(values)]).max(initial=0.0)
    if column in _SCALED:
        label = "±2, where about 95% should lie"
        ax.axhspan(-2, 2, color=canvas.GREY, alpha=0.12, linewidth=0, label=label)
        reach = max(3.0, reach)
    canvas.reference(ax)
    canvas.points(ax, x, values, canvas.STYLES[0])
    ax.set_ylim(-(reach or 1.0), reach or 1.0)
    x_label = along.label or canvas.column_label(fit.source, Predictions.of(model).x)
    y_label = f"{_SCALED.get(column, column)} residual"
    canvas.describe(ax, f"Residuals: {model.title}", x_label, y_label)
