"""Checking the shape of a fitted curve, apart from the scatter about it.

A dispersion parameter absorbs a wrong curve, after which the usual goodness of fit finds nothing.
This added-term test asks instead whether the residuals follow a smooth trend that the curve's own
parameters could not have absorbed (as the RESET test does), and judges that trend against the
scatter which is left about it.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg, stats

from allee.common.errors import refusals_of
from allee.common.notes import Note, Piece, sentences
from allee.common.summary import significance
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parameters import Array
from allee.estimation.core.parts import Predictions
from allee.estimation.search.surface import Search

PLAIN = 0.01  # the p-value below which a departure is a doubt
_ADDED_TERMS = 2
_MANY = 10  # with fewer rows or clusters, a robust covariance is too rough to use
_CLEAR_GAIN = 4.0  # in AIC


@dataclass(frozen=True)
class Departure:
    """How the data depart from the shape of a fitted curve.

    Attributes
    ----------
    pvalue
        Of the hypothesis that the shape is right; 1 if the data are too few to tell.
    at_lowest, at_highest
        The smoothed residual (data less curve) at the lowest and the highest `x`.
    """

    likelihood: Likelihood
    solution: Solution
    pvalue: float = 1.0
    at_lowest: float = 0.0
    at_highest: float = 0.0

    @property
    def plain(self) -> bool:
        """Whether it is clear enough to be a doubt."""
        return self.pvalue < PLAIN

    def best_option(self, options: Mapping[Piece, Callable[[], Likelihood]]) -> Piece | None:
        """The option whose likelihood has the least AIC, if that clearly beats this fit's."""
        best, least = None, _aic(self.likelihood, self.solution) - _CLEAR_GAIN
        for option, build in options.items():
            try:
                other = build()
                aic = _aic(other, Search.of(other).solve())
            except refusals_of(self.likelihood):
                continue
            if aic < least:
                best, least = option, aic
        return best

    def doubts(self, options: Mapping[Piece, Callable[[], Likelihood]] | None = None) -> list[str]:
        """The doubt, if the departure is plain, naming whichever of the `options` fits best.

        Parameters
        ----------
        options
            For each `Option`, or `Note` of several, a function that builds the likelihood of
            the same data with it. They are fitted only if there is a doubt.

        Returns
        -------
        list of str
            Empty, or one message with the code "wrong-shape".
        """
        if not self.plain:
            return []
        low, high = ("above" if gap > 0 else "below" for gap in (self.at_lowest, self.at_highest))
        finding = Note(
            f"The {self.likelihood.title} has the wrong shape for these data "
            f"({significance(self.pvalue)}): they lie {low} it at the lowest "
            f"{Predictions.of(self.likelihood).x} and {high} it at the highest.",
            code="wrong-shape",
        )
        option = self.best_option(options or {})
        if option is None:
            return [sentences(finding, "Plot the fit, and compare other models.")]
        return [sentences(finding, Note("It fits much better with ", option, "."))]


def _aic(likelihood: Likelihood, solution: Solution) -> float:
    return 2 * len(likelihood.parameters) - 2 * solution.llf


def _slopes(likelihood: Likelihood, solution: Solution, design: pd.DataFrame) -> Array:
    """How the curve moves with each parameter that is not at a limit: (rows, parameters)."""
    space = likelihood.space
    inside = (solution.estimate > space.lower) & (solution.estimate < space.upper)
    centre, steps = space.free(solution.point[None]), 1e-5 * np.eye(len(inside))
    up, down = (
        Predictions.of(likelihood).predict(space.natural(centre + way * steps), design)
        for way in (1, -1)
    )
    return np.nan_to_num((up - down)[inside].T, posinf=0.0, neginf=0.0)


def _basis(columns: Array) -> Array:
    """An orthonormal basis of what the columns span, whatever their units."""
    lengths = np.linalg.norm(columns, axis=0)
    if not lengths.any():
        return columns[:, :0]
    return linalg.orth(columns[:, lengths > 0] / lengths[lengths > 0], rcond=1e-6)


def _added_terms(x: Array, weights: Array, own: Array) -> Array:
    """The directions of a parabola in the rank of `x` that the `own` terms leave most free."""
    rank = stats.rankdata(x, method="dense")
    parabola = _basis(np.vander(rank / rank.max() - 0.5, 3) * weights[:, None])
    free, sizes, _ = np.linalg.svd(parabola - own @ (own.T @ parabola), full_matrices=False)
    return free[:, sizes > 1e-4][:, :_ADDED_TERMS]


def check_shape(
    likelihood: Likelihood,
    solution: Solution,
    design: pd.DataFrame,
    observed: ArrayLike,
    variance: ArrayLike = 1.0,
    *,
    least_variance: ArrayLike | None = None,
    clusters: ArrayLike | None = None,
) -> Departure:
    """Test whether the data depart smoothly from a fitted curve, whatever their scatter.

    The weighted residuals are regressed on the curve's slopes and on up to two smooth terms in
    `likelihood.x`. The p-value for those terms is the larger of the F test's and that with a
    robust covariance (HC3, or by cluster), since each is too ready to reject where the other
    is not: the first under uneven scatter, the second when a few rows happen to agree.

    Parameters
    ----------
    likelihood, solution
        The fit.
    design, observed
        The rows as `likelihood.predict` takes them, and each row's value on that scale.
    variance
        The variance of each observed value under the fit, up to a factor that they share.
    least_variance
        The variance that sampling alone gives each value, such as the binomial. A departure
        within that is never significant, however smooth it is.
    clusters
        A label for each row, where rows of one label are not independent.

    Returns
    -------
    Departure

    Examples
    --------
    >>> import allee
    >>> density, births = [1, 2, 4, 8, 16, 32, 64] * 2, [3, 6, 8, 7, 4, 2, 1, 4, 6, 7, 7, 5, 3, 1]
    >>> fit = allee.fit_birth_rate({"density": density, "births": births}, "SL")
    >>> check_shape(fit.likelihood, fit.solution, fit.likelihood.design(), births).plain
    True
    """
    curve = Predictions.of(likelihood)
    with np.errstate(all="ignore"):
        gaps = np.asarray(observed, float) - curve.predict(solution.point[None], design)[0]
        weights = np.broadcast_to(1 / np.sqrt(variance), gaps.shape)
        slopes = _slopes(likelihood, solution, design)
    used = np.isfinite(gaps) & np.isfinite(weights) & (weights > 0)
    if used.sum() < 4:
        return Departure(likelihood, solution)
    x, weights = design[curve.x].to_numpy()[used], weights[used]
    errors, slopes = gaps[used] * weights, slopes[used]
    groups = None if clusters is None else pd.factorize(np.asarray(clusters)[used])[0]
    if groups is not None and groups.max() + 1 < _MANY:
        # Each cluster gets a curve of its own, and the rows within it are independent.
        slopes = np.hstack([slopes * (groups == g)[:, None] for g in range(groups.max() + 1)])
        groups = None
    own = _basis(slopes * weights[:, None])
    added = _added_terms(x, weights, own)
    terms, spare = added.shape[1], len(x) - own.shape[1] - added.shape[1]
    trend = added @ (added.T @ errors)
    if terms == 0 or spare < 2 or np.abs(trend / weights).max() <= 1e-6 * np.abs(observed).max():
        return Departure(likelihood, solution)

    from statsmodels.regression.linear_model import OLS  # slow to import

    result = OLS(errors, np.hstack([added, own])).fit()
    effects = result.params[:terms]
    with np.errstate(all="ignore"):
        pvalues = [stats.f.sf(effects @ effects / terms / result.scale, terms, spare)]
        if groups is None:
            robust = result.cov_HC3
        else:
            robust = result.get_robustcov_results("cluster", groups=groups).cov_params()
            spare = min(spare, groups.max() + 1 - terms)
    # The robust covariance is not finite where one row alone fixes a term.
    if np.isfinite(robust).all() and len(x) >= _MANY:
        wald = effects @ np.linalg.pinv(robust[:terms, :terms]) @ effects
        pvalues.append(stats.f.sf(wald / terms, terms, spare))
    if least_variance is not None:
        least = np.broadcast_to(least_variance, gaps.shape)[used] * weights**2
        wald = effects @ np.linalg.pinv(added.T @ (added * least[:, None])) @ effects
        pvalues.append(stats.chi2.sf(wald, terms))
    smooth = result.fittedvalues / weights
    ends = (float(smooth[x == end].mean()) for end in (x.min(), x.max()))
    return Departure(likelihood, solution, float(max(pvalues)), *ends)
