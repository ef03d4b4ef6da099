"""`plot`: the choice of a picture, and the axes that it goes on."""

import inspect
import math
from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes

from allee.common.basis import basis_of
from allee.common.checks import choose
from allee.common.errors import ArgumentError, ArgumentTypeError
from allee.estimation.core.display import Plot
from allee.estimation.core.fit import Fit
from allee.forecasting.result import Forecast
from allee.plotting import canvas
from allee.plotting.catalogue import every_plot, painter, plots_of

MOST_PANELS = 6
_SIZE, _PANEL = (6.0, 4.3), (3.9, 3.3)


def _available(result: Any) -> dict[str, Plot]:
    """The plots of a result, or those that several can share, by name with the default first."""
    if not isinstance(result, list | tuple | Mapping):
        return {plot.name: plot for plot in plots_of(result) if plot.takes != "several"}
    each = [
        {(plot.name, plot.draw): plot for plot in plots_of(member) if plot.takes != "one"}
        for member in _members(result)
    ]
    first = each[0] if each else {}
    shared = {plot.name: plot for key, plot in first.items() if all(key in own for own in each)}
    if not shared:
        raise ArgumentError(
            "To share an axis, results must all be fitted curves of one kind of data, "
            "forecasts with a finite horizon, or power analyses. Plot these one at a time."
        )
    return shared


def _chosen(result: Any, kind: str | None) -> Plot:
    available = _available(result)
    if kind is None:
        return next(iter(available.values()))
    return available[choose(kind, available, "For this result, kind")]


def _members(result: Any) -> list[Any]:
    if isinstance(result, Mapping):
        return list(result.values())
    return list(result) if isinstance(result, list | tuple) else [result]


def _named(result: Any) -> dict[str, Any]:
    """Results by the user's names, or else by the shortest of ours that tell them apart."""
    if isinstance(result, Mapping):
        return {str(name): member for name, member in result.items()}
    members = _members(result)
    choices = []
    if isinstance(members[0], Fit):
        choices = [
            [fit.model for fit in members],
            [fit.likelihood.title for fit in members],
            [fit.source.name for fit in members],
        ]
    elif len(members) == 1:
        choices = [[""]]
    elif isinstance(members[0], Forecast):
        choices = [[forecast.process or forecast.title for forecast in members]]
    numbered = [f"number {i + 1}" for i in range(len(members))]
    names = next((names for names in choices if len(set(names)) == len(members)), numbered)
    return dict(zip(names, members, strict=True))


def kinds(result: Any) -> tuple[str, ...]:
    """The kinds of plot that a result has.

    Parameters
    ----------
    result
        Anything that `plot` takes.

    Returns
    -------
    tuple of str
        The default first.

    Examples
    --------
    >>> import allee
    >>> kinds(allee.fit_mating(allee.datasets.load("nishigaki_mating")))
    ('curve', 'residuals', 'profile')
    """
    return tuple(_available(result))


def all_kinds() -> tuple[str, ...]:
    """Every kind of plot that some result has.

    Returns
    -------
    tuple of str
        Including those of any kind of fit that has been registered.

    Examples
    --------
    >>> "trajectories" in all_kinds()
    True
    """
    return tuple(dict.fromkeys(plot.name for plot in every_plot()))


def caption(result: Any, kind: str | None = None) -> str:
    """What a plot shows.

    Parameters
    ----------
    result, kind
        As for `plot`.

    Returns
    -------
    str
        A sentence to stand under it.

    Examples
    --------
    >>> import allee
    >>> caption(allee.fit_mating(allee.datasets.load("nishigaki_mating")))
    'The data and the fitted curve.'
    """
    return _chosen(result, kind).caption


def panels(result: Any, kind: str | None = None) -> list[dict[str, Any]]:
    """The parts of a plot that shows one parameter, or one fit, at a time.

    Parameters
    ----------
    result, kind
        As for `plot`.

    Returns
    -------
    list of dict
        The options that make `plot` draw each part; ``[{}]`` if the plot has only one.

    Examples
    --------
    >>> import allee
    >>> panels(allee.fit_mating(allee.datasets.load("nishigaki_mating")), "profile")
    [{'parameter': 'theta'}]
    """
    chosen = _chosen(result, kind)
    return chosen.panels(result) if chosen.panels else [{}]


def plot(result: Any, kind: str | None = None, *, ax: Axes | None = None, **options: Any) -> Axes:
    """Draw a result, and return the matplotlib Axes.

    ==========================  ====================================================================
    result                      kinds, the default first
    ==========================  ====================================================================
    mating, births, extinction  curve, residuals, profile
    single broods               means (with covariates), histogram, residuals, profile
    brood summaries             means, dispersion, profile
    life table, death rate      survivorship, residuals (a rate from counts), profile
    log series                  histogram, residuals, profile
    census                      states (state-space models), series, growth, residuals, profile
    captures                    rates, sightings, profile
    stage transitions           curve, residuals, profile
    test                        null
    posterior                   marginal, predictive
    integrated posterior        marginal, predictive, counts, years
    average of posteriors       marginal, predictive, weights
    forecast                    risk, trajectories, draws, causes, sites, site_sizes, diversity
    census forecast             those of a forecast, then counts, models
    its posterior               states, weights, marginal, predictive
    hindcast                    hindcast, scores
    Red List criteria           change, total
    screening                   screening
    demography                  schedule, marginal
    stage demography            elasticities, stages, values, importance
    power analysis              design; power, for several
    replicates needed           power
    decision                    decision
    chance gone                 absence
    release plans               plans
    scenarios                   scenarios, differences, risk
    ==========================  ====================================================================

    Parameters
    ----------
    result
        One of those. A list or dict of fits, forecasts or power analyses shares one axis.
    kind
        One of `kinds` for this result; by default the first.
    ax
        Where to draw; pyplot is then not used. By default, a new pyplot figure. That has a panel
        for each of up to six parameters in a marginal plot, and the first is returned.
    **options
        ``parameter=`` for a profile or marginal; ``alpha=`` for 1 - alpha intervals of a fit;
        ``band=`` to force or hide bands; ``where={"site": "north"}`` for some groups of a
        formula; ``fit=`` to check one fit of a joint posterior; ``series=`` for one trajectory;
        ``model=`` for one model of a hindcast.

    Returns
    -------
    matplotlib.axes.Axes
        Restyle the plot through it, or save its ``figure``.

    Examples
    --------
    >>> import allee
    >>> from matplotlib.figure import Figure
    >>> fit = allee.fit_mating(allee.datasets.load("nishigaki_mating"))
    >>> allee.plot(fit, "residuals", ax=Figure().add_subplot()).get_ylabel()
    'deviance residual'
    """
    chosen = _chosen(result, kind)
    paint = painter(chosen)
    takes = list(inspect.signature(paint).parameters)[2:]
    if unknown := options.keys() - takes:
        raise ArgumentTypeError(
            f"The {chosen.name} plot takes {', '.join(takes) or 'no options'}; got "
            f"{', '.join(sorted(unknown))}. Restyle it through the Axes that plot returns."
        )
    subject = result if chosen.takes == "one" else _named(result)

    def draw(axes: Axes, **panel: Any) -> Axes:
        paint(subject, axes, **options | panel)
        for member in _members(result):
            canvas.mark(axes, basis_of(member))
        return axes

    if ax is not None:
        if not isinstance(ax, Axes):
            raise ArgumentTypeError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.")
        return draw(ax)

    from matplotlib import pyplot  # late, since it chooses a backend

    parts = panels(result, kind) if chosen.opens_with_panels else []
    if any(options.get(name) is not None for part in parts for name in part):
        parts = []  # the user has chosen one
    figure = pyplot.figure(figsize=_SIZE, layout="constrained")
    try:
        if len(parts) < 2:
            return draw(figure.add_subplot())
        shown = parts[:MOST_PANELS]
        columns = 2 if len(shown) in (2, 4) else 3
        rows = math.ceil(len(shown) / columns)
        figure.set_size_inches(_PANEL[0] * columns, _PANEL[1] * rows)
        if len(parts) > len(shown):
            figure.suptitle(f"The first {len(shown)} of {len(parts)} parameters")
        for i, part in enumerate(shown):
            draw(figure.add_subplot(rows, columns, i + 1), **part)
        return figure.axes[0]
    except BaseException:
        pyplot.close(figure)
        raise
