"""Scatter beyond the binomial: how much there is, and tests that allow for it.

A group of n trials whose outcomes are correlated by c has the variance of 1 + (n - 1) c
independent groups. Dividing its counts by that factor, with c chosen so that Pearson's statistic
equals its degrees of freedom, gives a likelihood ratio that may be read as an F statistic. This is
Williams's method for extra-binomial variation; it needs no law for the groups' chances.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

from allee.common.notes import Blank, Note, Option
from allee.estimation.core.clusters import unused_cluster_column
from allee.estimation.core.parameters import Array
from allee.estimation.core.trials import TrialsLikelihood
from allee.estimation.search.surface import best_fit
from allee.estimation.verdicts.rivals import Allowance
from allee.estimation.verdicts.testing import twice_the_gain

DOUBTFUL = 0.005  # the p-value below which one check raises a doubt; a fit gets several


class Scatter(NamedTuple):
    """Residuals of the groups that can show scatter, and the degrees of freedom they leave."""

    pearson: Array
    deviance: Array
    trials: Array
    df: int

    @property
    def ratio(self) -> float:
        """Their variance as a multiple of the binomial's; 1 where it cannot be told."""
        return float(np.sum(self.pearson**2) / self.df) if self.df > 0 else 1.0

    @property
    def pvalue(self) -> float:
        """Against binomial scatter. Sparse counts inflate one statistic or other, seldom both."""
        if self.df < 1:
            return 1.0
        return float(stats.chi2.sf(min(np.sum(self.pearson**2), np.sum(self.deviance**2)), self.df))

    def correlation(self) -> float:
        """The correlation within groups that would account for it, from 0 to 1."""

        def excess(correlation: float) -> float:
            squares = np.minimum(self.pearson**2, 1e12) / (1 + (self.trials - 1) * correlation)
            return float(squares.sum() - max(self.df, 1))

        if excess(0.0) <= 0:
            return 0.0
        return 1.0 if excess(1.0) >= 0 else float(optimize.brentq(excess, 0.0, 1.0))


def spare_groups(likelihood: TrialsLikelihood, groups: int) -> int:
    """The degrees of freedom that so many groups leave, after its parameters and clusters."""
    fitted = len(likelihood.parameters) - likelihood.overdispersed
    if likelihood.cluster:
        fitted += len(likelihood.clusters) - 2  # in place of cluster_sd and the overall level
    return groups - fitted


def scatter_of(likelihood: TrialsLikelihood, point: Array) -> Scatter:
    """The scatter of the rows of a binomial likelihood about its curve at `point`."""
    with np.errstate(all="ignore"):
        residuals = likelihood.residuals(point)
        rarer = np.exp(
            np.minimum(*likelihood.fitted_chances(point[None], likelihood.response[None]))
        )
    grouped = likelihood.trials > 1
    trials = likelihood.trials[grouped]
    pearson, deviance = (residuals[kind].to_numpy()[grouped] for kind in ("pearson", "deviance"))
    # Where the rarer outcome is expected less than once, a single case of it would swamp Pearson's
    # statistic. Such a group gives its deviance, and counts for about what that is on average.
    expected = np.maximum(trials * rarer[0, grouped], 1e-300)
    groups = np.minimum(2 * expected * np.log1p(1 / expected), 1.0).sum()
    df = spare_groups(likelihood, round(float(np.nan_to_num(groups))))
    return Scatter(np.where(expected < 1, deviance, pearson), deviance, trials, df)


def ratio_pvalue(statistic: float, df: int) -> float:
    """The one-sided p-value of a likelihood ratio scaled by a variance with `df` to spare."""
    return float(stats.t.sf(np.sqrt(statistic), df)) if statistic > 0 else 1.0


def allowing_for_scatter(null: TrialsLikelihood, alternative: TrialsLikelihood) -> Allowance:
    """Test between two binomial likelihoods, with their rows allowed to scatter more."""
    weights = np.ones(len(alternative.trials))
    for _ in range(3):  # the curve moves a little as the weights change
        point = best_fit(alternative.weighted(weights))[0]
        scatter = scatter_of(alternative, point)
        correlation = scatter.correlation()
        weights, before = 1 / (1 + (alternative.trials - 1) * correlation), weights
        if np.ptp(weights / before) < 0.01 * np.mean(weights / before):
            break
    maxima = (best_fit(each.weighted(weights))[1] for each in (null, alternative))
    # Extra scatter is measured only by the groups whose outcome was in doubt.
    df = max(scatter.df, 1) if correlation > 0 else spare_groups(alternative, len(weights))
    return Allowance(ratio_pvalue(float(twice_the_gain(*maxima)), df), f"quasi-likelihood, {df} df")


def alike_within_designs(likelihood: TrialsLikelihood, point: Array) -> float:
    """The p-value that rows of one design are no more alike than others, by analysis of variance.

    Rows of one density are often from one site, and this is how an unnamed site shows.
    """
    with np.errstate(all="ignore"):
        pearson = likelihood.residuals(point)["pearson"].to_numpy()
    pools = likelihood.pools
    means = pd.Series(pearson).groupby(pools.of_row).transform("mean")
    df_among, df_within = spare_groups(likelihood, len(pools)), len(pearson) - len(pools)
    if df_among < 1 or df_within < 1:
        return 1.0
    # Rows that happen to agree closely must not make ordinary differences look large.
    within = max(((pearson - means) ** 2).sum() / df_within, 1.0)
    return float(stats.f.sf((means**2).sum() / df_among / within, df_among, df_within))


def cluster_option(likelihood: TrialsLikelihood) -> Option:
    """``cluster=``, with the column that it probably wants if there is one."""
    return Option("cluster", unused_cluster_column(likelihood.table) or Blank('"your site column"'))


def unused_cluster_note(likelihood: TrialsLikelihood) -> list[str]:
    """A reminder, if the table has a column that looks like sites and the fit ignores it."""
    header = unused_cluster_column(likelihood.table)
    if likelihood.cluster or not header:
        return []
    return [
        Note(
            f"The column {header!r} was not used. If rows that share it are alike, they are not "
            "independent and these intervals are too narrow: fit with ",
            cluster_option(likelihood),
            ".",
            code="unused-cluster",
        )
    ]
