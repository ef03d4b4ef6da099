"""Signs that a model of releases is wrong, each with the option that would fit."""

import numpy as np
from scipy import stats

from allee.common.notes import Blank, Note, Option
from allee.common.summary import significance
from allee.estimation.core.contract import Likelihood, Solution
from allee.estimation.core.parameters import Array
from allee.estimation.extinction.curves import MODELS
from allee.estimation.extinction.releases import Releases
from allee.estimation.search.surface import best_fit
from allee.estimation.verdicts.scatter import (
    DOUBTFUL,
    alike_within_designs,
    cluster_option,
    scatter_of,
)
from allee.estimation.verdicts.testing import chi_squared_pvalue, twice_the_gain


def wrong_curve(
    likelihood: Likelihood, solution: Solution, other: Likelihood, scatter: float = 1.0
) -> list[str]:
    """A doubt if `other` fits far better, given so many times the binomial's `scatter`."""
    gain = twice_the_gain(solution.llf, best_fit(other)[1])
    pvalue = float(chi_squared_pvalue(gain / max(scatter, 1.0), 1, boundary=True))
    if not pvalue < DOUBTFUL:
        return []
    if MODELS[other.model].sites_differ:
        finding = "large releases fail more often than it allows, as when sites differ"
    elif not MODELS[likelihood.model].births.saturates:
        finding = "the risk falls less steeply with founders"
    else:
        finding = "small releases fail more often than it allows, as under an Allee effect"
    return [
        Note(
            f"The {likelihood.title} has the wrong shape for these data: {finding} "
            f"({significance(pvalue)}). Refit with ",
            Option("model", other.model, "fit_extinction"),
            ".",
            code="wrong-shape",
        )
    ]


def scatter_doubts(likelihood: Releases, point: Array) -> list[str]:
    """A doubt if populations that share a row, or a number of founders, share their fate."""
    if likelihood.cluster:
        return []
    if likelihood.trials.max() < 2:
        pvalue = scatter_of(likelihood.pooled(), point).pvalue
    else:
        pvalue = min(scatter_of(likelihood, point).pvalue, alike_within_designs(likelihood, point))
    if not pvalue < DOUBTFUL:
        return []
    return [
        Note(
            "The numbers extinct scatter more than those of independent, like populations "
            f"({significance(pvalue)}), so the intervals are too narrow. If releases shared sites "
            "or years, name those with ",
            cluster_option(likelihood),
            ".",
            code="extra-scatter",
        )
    ]


def _followed_until_lost(likelihood: Releases) -> list[str]:
    """A doubt if the lost were followed for less time, which only their loss can explain."""
    if "followed" not in likelihood.rows:
        return []
    rank = likelihood.rows["followed"].rank().to_numpy()
    trials, lost = likelihood.trials, likelihood.response
    # A test for trend within each number of founders, since larger releases may be watched longer.
    size = np.unique(likelihood.rows["founders"], return_inverse=True)[1]
    share, centre = (
        (np.bincount(size, values) / np.bincount(size, trials))[size]
        for values in (lost, trials * rank)
    )
    variance = np.sum(trials * share * (1 - share) * (rank - centre) ** 2)
    if variance < 1e-9 or stats.norm.cdf(lost @ (rank - centre) / np.sqrt(variance)) > DOUBTFUL:
        return []
    return [
        Note(
            "The populations that died out were followed for less time than those that did not. If "
            "that column holds their times of extinction, these estimates are wrong: name it as ",
            Option("columns", {"extinct_at": Blank('"your header"')}),
            " too.",
            code="followed-until-lost",
        )
    ]


def release_doubts(likelihood: Releases, solution: Solution) -> list[str]:
    """Misread times, a wrong shape or unnamed sites, where the data plainly show them."""
    if doubts := _followed_until_lost(likelihood):
        return doubts
    for model in likelihood.other_shapes() if len(likelihood.sizes) > 1 else ():
        other = likelihood.under(model)
        if doubts := wrong_curve(likelihood, solution, other):
            # Ask again against the scatter that is left about the better curve.
            groups = other if other.trials.max() > 1 else other.pooled()
            scatter = scatter_of(groups, best_fit(groups)[0])
            if scatter.pvalue < 0.2:
                doubts = wrong_curve(likelihood, solution, other, scatter.ratio)
        if doubts:
            return doubts
    return scatter_doubts(likelihood, solution.point)
