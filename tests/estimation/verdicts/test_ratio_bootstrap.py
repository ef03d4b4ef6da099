"""The bootstrap of a likelihood ratio, where the full search finds more than the quick one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import allee
from allee.datasets.reader import read_table
from allee.datasets.table import Column
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.fit import Fit
from allee.estimation.core.held import fitted
from allee.estimation.core.parameters import Parameter
from allee.estimation.search.surface import Search


class TwoMeans(Likelihood, Search):
    """Two normal means. As with a spurious peak, `solve` gains 3 over `refit` in any data."""

    kind = "means"
    parameters = tuple(Parameter(name, stats.norm(), -np.inf) for name in "ab")

    def __init__(self, table, model):
        super().__init__(table, model)
        self.response = table.numbers("value")

    def pointwise(self, params, response):
        return stats.norm.logpdf(response, params)

    def simulate(self, params, rng):
        return rng.normal(params)

    def solve(self):
        found = super().solve()
        return replace(found, llf=found.llf + 3)


def test_the_data_are_searched_as_their_replicates_are():
    model = TwoMeans(read_table({"value": [1.0, 2.0]}, [Column("value", "number")]), "two")
    test = allee.likelihood_ratio_test(fitted(Fit, model, {"a": 0}), Fit.of(model), seed=1)
    assert test.statistic == pytest.approx(1.0) and "full search finds 7" in test.notes[0]
    assert test.pvalue == pytest.approx(2 * stats.norm.sf(1.0), abs=4 * test.mc_error)
