"""What else can make births seem to rise with density.

Each rival is added to both hypotheses. Uneven scatter is a power of density, and normal errors are
then simulated as gamma, since births are skewed. Late crowding is ``exp(-(crowding n)^onset)``,
with onset from 1 to 6.
"""

import copy
from functools import partial

import numpy as np
from scipy import stats

from allee.common.errors import DataError
from allee.common.notes import Blank, Note, Option
from allee.estimation.birth_rate.checks import lack_of_fit, one_sided_pvalue
from allee.estimation.birth_rate.regression import BirthRegression
from allee.estimation.birth_rate.rows import with_columns
from allee.estimation.birth_rate.scoring import best_fits
from allee.estimation.core.clusters import unused_cluster_column
from allee.estimation.search.surface import best_fit
from allee.estimation.verdicts.rivals import CLUSTERS, Allowance, Rival, RivalSettings
from allee.estimation.verdicts.testing import twice_the_gain
from allee.estimation.verdicts.wording import LEVEL

_COMPATIBLE = stats.chi2.isf(LEVEL, 1) / 2  # a fall in log-likelihood that the data do not refuse
_SPARE_DENSITIES = 3  # with fewer beyond what the curve uses, the test of sites has no power
_UNTESTABLE = Allowance(np.nan, "")


class _Hypotheses:
    """A model without and with an Allee effect, and the fit of the first."""

    def __init__(self, alternative: BirthRegression) -> None:
        self.null, self.alternative = alternative.variant("SL"), alternative
        (self.point,), (self.null_llf,) = best_fits(self.null, self.null.response[None], searches=3)

    def statistic(self) -> float:
        return float(twice_the_gain(self.null_llf, best_fit(self.alternative)[1]))

    def test(self, settings: RivalSettings) -> Allowance:
        null = copy.copy(self.null)
        null.errors = null.errors.skewed()
        return settings.refer(self.statistic(), null, self.alternative, self.point)


def _as_means_of_parents(model: BirthRegression) -> _Hypotheses:
    """The hypotheses with each row's variance inversely proportional to its density."""
    table = with_columns(model.table, weights=model.table.numbers("density"))
    return _Hypotheses(model.variant(table=table, scatter_trend=False))


def _allow_uneven_scatter(model: BirthRegression, settings: RivalSettings) -> Allowance:
    """The Allee test with scatter as a power of density.

    Rows that are low by chance also tend to agree, which hides their true scatter from an estimate
    of that power. So the effect must also stand with the scatter of means of as many parents as
    the density, unless weights were given or the data refuse that scatter.
    """
    try:
        free = _Hypotheses(model.variant(scatter_trend=True))
    except DataError:  # too few rows for one more parameter
        return _UNTESTABLE
    if not model.law.counted and "weights" not in model.table:
        means = _as_means_of_parents(model)
        if free.null_llf - means.null_llf < _COMPATIBLE:
            pvalue = one_sided_pvalue(means.statistic(), model.nobs, model.df_resid)
            if pvalue > LEVEL:
                return Allowance(pvalue, "t test, rows weighted by density")
    return free.test(settings)


def _allow_late_crowding(model: BirthRegression, settings: RivalSettings) -> Allowance:
    """The Allee test with crowding that may leave births level before it makes them fall."""
    try:
        return _Hypotheses(model.variant(late_crowding=True)).test(settings)
    except DataError:
        return _UNTESTABLE


def _allow_sites(model: BirthRegression, settings: RivalSettings) -> Allowance:
    """The Allee test if the rows at each density shared a site, which is the worst case.

    The effect's sum of squares is judged against the scatter of those sites' means about the
    curve, in place of the scatter among rows.
    """
    response, shape = model.response[None], lack_of_fit(model)
    params, (llf,) = best_fits(model, response, searches=2)
    ratio = float(twice_the_gain(best_fit(model.variant("SL"))[1], llf))
    with np.errstate(all="ignore"):
        among = (shape.explained(*model.standardised(params, response)) ** 2).sum() / shape.between
        effect = ratio if model.law.counted else model.nobs * np.expm1(ratio / model.nobs)
        pvalue = stats.t.sf(np.sqrt(effect / among), shape.between) if ratio > 0 else 1.0
    return Allowance(float(pvalue), "t test, each density as a site")


def _clusters(model: BirthRegression) -> Rival:
    """Clusters that the fit does not know of: tested where replicates can show them."""
    header = unused_cluster_column(model.table)
    remedy = Note(
        "If rows share a site, block or tank, refit with ",
        Option("cluster", header or Blank("column"), "fit_birth_rate"),
        "; otherwise add densities.",
    )
    shape = lack_of_fit(model)
    if shape.replicated and shape.between >= (1 if header else _SPARE_DENSITIES):
        return Rival(CLUSTERS, remedy, partial(_allow_sites, model))
    shared = repr(header) if header else "site, block or tank"
    return Rival(
        CLUSTERS, remedy, assumption=f"rows from one {shared} are no more alike than others"
    )


def birth_rivals(model: BirthRegression) -> list[Rival]:
    """The rivals of an Allee effect in an NE or RH fit."""
    found = []
    if not (model.law.counted and model.uneven):
        remedy = (
            "Means of few parents scatter most, and are often low. Add rows at the lowest "
            "densities, until as many parents stand behind them as behind the others."
        )
        test = partial(_allow_uneven_scatter, model)
        found.append(Rival("scatter that changes with density", remedy, test))
    if model.crowded:
        remedy = (
            "Births that are level and then fall can pass for a hump. Add rows at densities well "
            "below the peak."
        )
        test = partial(_allow_late_crowding, model)
        found.append(Rival("crowding that sets in late", remedy, test))
    if not model.cluster:
        found.append(_clusters(model))
    return found
