"""Marginal posteriors beside their priors."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import stats

from allee.common.checks import choose
from allee.common.draws import median_and_interval
from allee.common.summary import number
from allee.estimation.bayes.posterior import Posterior
from allee.estimation.census.learned.posterior import CensusPosterior
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Conditions, Remarks
from allee.plotting import canvas
from allee.plotting.fits import lead_parameter

_BINS = 40


def _prior_cdf(posterior: Posterior, name: str) -> Callable[[Array], Array] | None:
    """None where the prior is on some function of several parameters."""
    if name not in posterior.priors or isinstance(posterior, CensusPosterior):
        return None  # it differs among the models of an average
    j = list(posterior.draws.columns).index(name)
    label, link = next((k, link) for k, link in posterior.links.items() if j in link.columns)
    own = posterior.fits[label].likelihood.parameters[link.columns.index(j)]
    factor = link.factors[link.columns.index(j)]
    if name not in posterior.given_priors:
        return None if own.prior_on else lambda x: own.prior.cdf(x / factor)
    family, arguments, keywords = posterior.given_priors[name]
    if not isinstance(getattr(stats, family, None), stats.rv_continuous):  # the user's own
        return None
    prior = getattr(stats, family)(*arguments, **keywords)
    kept = np.ptp(prior.cdf([own.lower * factor, own.upper * factor]))
    return lambda x: prior.cdf(x) / kept


def histogram(
    ax: Axes,
    values: Array,
    label: str,
    prior: Callable[[Array], Array] | None = None,
) -> None:
    """Draws, with their median and central 95%. Bars, since smoothing would leak past a bound."""
    known = values[~np.isnan(values)]
    finite = known[np.isfinite(known)]
    if finite.size:
        core = np.quantile(finite, [0.002, 0.998], method="inverted_cdf")
        log = canvas.wide(core, 30)
        edges = canvas.edges_of(core, _BINS, log)
        if log:
            canvas.log_scale(ax, "x", core)
        colour, shares = canvas.BLUE, np.histogram(finite, edges)[0] / values.size
        ax.stairs(shares, edges, fill=True, color=colour, alpha=0.35, label=label)
        if prior:
            middles = np.sqrt(edges[1:] * edges[:-1]) if log else (edges[1:] + edges[:-1]) / 2
            ax.plot(middles, np.diff(prior(edges)), "--", color=canvas.INK, label="prior")
        spread = median_and_interval(known)
        median, *ends = np.clip(spread, edges[0], edges[-1])
        words = "median {}, 95%: {} to {}".format(*map(canvas.brief, spread))
        look: dict[str, Any] = {"color": colour, "clip_on": False, "zorder": 4}
        ax.plot([ends[0], median, ends[1]], [0] * 3, "-o", lw=3, markevery=[1], label=words, **look)
        ax.set_ylim(0, 1.08 * ax.dataLim.y1)
    for limit in (-np.inf, np.inf):
        if share := np.mean(values == limit):
            canvas.key(ax, f"{number(limit)} in {100 * share:.3g}% of draws")
    if share := np.mean(np.isnan(values)):
        canvas.key(ax, f"undefined in {100 * share:.3g}% of draws")


def marginal(posterior: Posterior, ax: Axes, *, parameter: str | None = None) -> None:
    """One parameter or derived quantity."""
    names = list(posterior.draws.columns)
    derived = {
        f"{label}.{name}" if len(posterior.fits) > 1 else name: (fit, quantity.unit)
        for label, fit in posterior.fits.items()
        for name, quantity in Remarks.of(fit.likelihood).derived().items()
    }
    name = choose(parameter or lead_parameter(names), [*names, *derived], "parameter")
    if name in names:
        j = names.index(name)
        fit = next(posterior.fits[k] for k, link in posterior.links.items() if j in link.columns)
        values = posterior.draws[name]
        unit = posterior.units[name]
        prior = _prior_cdf(posterior, name)
    else:
        (fit, unit), values, prior = derived[name], posterior.derived()[name], None
    title, model = f"Posterior of {name}", fit.likelihood
    # A formula acts on the first parameter, which alone describes only its baseline.
    if Conditions.of(model).covariates and name.rpartition(".")[2] == model.names[0]:
        chosen = [
            f"{k} = {v}"
            for k, v in posterior.covariates.items()
            if k in Conditions.of(model).covariates
        ]
        title += f" at {', '.join(chosen) or 'the baseline of the formula'}"
        if chosen:
            values, prior = posterior.values()[name], None
    histogram(ax, values.to_numpy(), "posterior", prior)
    x_label = canvas.parameter_label(name, unit, fit.source)
    canvas.describe(ax, title, x_label, "probability in each bin")
