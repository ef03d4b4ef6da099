"""What a kind of fit says about its pictures. Nothing here draws; `allee.plotting` does."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Literal

import pandas as pd

from allee.estimation.core.contract import Likelihood
from allee.estimation.core.fit import Fit
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Predictions


@dataclass(frozen=True)
class Plot:
    """One picture of a result.

    Attributes
    ----------
    name
        The ``kind`` that `allee.plot` takes.
    draw
        Called as ``draw(result, ax, **options)``; its keywords are the plot's options. Either the
        function, or the place of one within `allee.plotting`, as "census.series".
    caption
        One sentence to stand under it.
    when
        Whether a result has this plot; by default all do.
    takes
        "one" result; "several" on one axis, which `draw` gets as a dict by name; or "either",
        for which a single result comes in such a dict too.
    panels
        For a plot that shows one part of a result at a time, the options that give each part.
    opens_with_panels
        Whether `allee.plot`, left to make the figure, draws every panel rather than the chief one.
    """

    name: str
    draw: str | Callable[..., None]
    caption: str
    _: KW_ONLY
    when: Callable[[Any], bool] | None = None
    takes: Literal["one", "several", "either"] = "one"
    panels: Callable[[Any], list[dict[str, Any]]] | None = None
    opens_with_panels: bool = False


@dataclass(frozen=True)
class ResidualAxis:
    """Where each residual stands along the x axis.

    Attributes
    ----------
    label
        By default that of the likelihood's `x`.
    may_be_log, whole
        Whether a wide range gets a log scale, and whether ticks belong at whole numbers.
    names
        If the positions are 0, 1, 2, ... and stand for classes, the name of each.
    """

    positions: Array
    label: str = ""
    may_be_log: bool = True
    whole: bool = False
    names: Sequence[str] = ()


def has_curve(fit: Fit) -> bool:
    """Whether the likelihood names a column along which its predictions run."""
    return bool(Predictions.of(fit.likelihood).x)


def curve_plot(name: str, caption: str, when: Callable[[Any], bool] = has_curve) -> Plot:
    """The data with the fitted curve and its band, under a name that suits the kind."""
    return Plot(name, "curves.curves", caption, when=when, takes="either")


def enters_as_groups(likelihood: Likelihood, column: str) -> bool:
    """Whether a formula treats a column's numbers as groups, with nothing between them."""
    return any(f"C({column})" in name for name in likelihood.names)


CURVE = curve_plot("curve", "The data and the fitted curve.")
RESIDUALS = Plot(
    "residuals",
    "fits.residuals",
    "Residuals. A trend or a bend in them is a sign of the wrong model.",
)
PROFILE = Plot(
    "profile",
    "fits.profile",
    "The profile likelihood, and the interval that it gives.",
    panels=lambda fit: [{"parameter": name} for name in fit.likelihood.names],
)


@dataclass(frozen=True, kw_only=True)
class Display:
    """The plots of a kind of fit, and how their axes read. The defaults suit any likelihood.

    Attributes
    ----------
    family
        The class of likelihood that all this assumes. Any other of the kind gets the defaults.
    plots
        The default first.
    y_range
        A "share" runs from 0 to 1, an "amount" from 0 up, and a "change" has a line at 0.
    y_per_time
        Whether predictions are rates, whose label takes the data's unit of time.
    y_column
        A column whose unit, if the data state one, is that of the predictions.
    y_observed
        What the data are called where they stand without a curve, if not the likelihood's `y`.
    x_values
        "continuous"; "whole", where the curve exists only at whole numbers; or "counts", which
        have whole ticks and a curve between them.
    x_may_be_log
        Whether a wide range of x gets a log scale.
    x_from_zero
        Whether the curve begins at 0, and bends most near it.
    x_multiplier
        Gives a column that acts only through its product with x, which is then the axis; or "".
    grid
        Gives about so many values of x at which to draw a fit, if the data's range will not do.
    residual_axis
        Places the rows of a fit's residuals, if they do not lie along the likelihood's `x`.
    """

    family: type | tuple[type, ...] = Likelihood
    plots: tuple[Plot, ...] = (CURVE, RESIDUALS, PROFILE)
    y_range: Literal["share", "amount", "change"] = "amount"
    y_per_time: bool = False
    y_column: str = ""
    y_observed: str = ""
    x_values: Literal["continuous", "whole", "counts"] = "continuous"
    x_may_be_log: bool = True
    x_from_zero: bool = False
    x_multiplier: Callable[[Any], str] | None = None
    grid: Callable[[Any, int], Array] | None = None
    residual_axis: Callable[[Any, pd.DataFrame], ResidualAxis] | None = None
