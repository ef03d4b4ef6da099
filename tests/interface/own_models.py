"""Models written as a user would, with no more than the contracts require."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats

import allee
from allee.datasets.reader import read_table
from allee.datasets.table import Column
from allee.estimation.core.contract import Likelihood
from allee.estimation.core.kinds import FitKind
from allee.estimation.core.parameters import Parameter
from allee.estimation.core.parts import Predictions


class Visits(Likelihood, Predictions):
    """Poisson visits in proportion to the flowers."""

    kind, x, y = "visits", "flowers", "visits"

    def __init__(self, table, model, **options):
        super().__init__(table, model, **options)
        self.response = table.numbers(self.y)

    @cached_property
    def parameters(self):
        return (Parameter("rate", stats.lognorm(2)),)

    def predict(self, params, design):
        return params * design[self.x].to_numpy()

    def pointwise(self, params, response):
        return stats.poisson.logpmf(response, self.predict(params, self.design()))

    def simulate(self, params, rng):
        return rng.poisson(self.predict(params, self.design())).astype(float)


class Matings(Visits):
    """The same for a kind of data that the package reads; it predicts counts, not shares."""

    kind, x, y = "mating", "density", "mated"


class Steps(Visits):
    """A random walk, whose response has one entry fewer than the table has rows."""

    kind, x, y = "census", "count", "count"

    def __init__(self, table, model):
        super().__init__(table, model)
        self.response = np.diff(self.response)

    def predict(self, params, design):
        return params + 0 * design[self.x].to_numpy()

    def pointwise(self, params, response):
        return stats.norm.logpdf(response, params)

    def simulate(self, params, rng):
        return rng.normal(params, 1, (len(params), len(self.response)))


def fit_own(likelihood=Visits):
    columns = {likelihood.x: [1, 2, 3, 4, 6], likelihood.y: [2, 5, 5, 9, 12]}
    data = pd.DataFrame(columns).assign(provenance="simulated")
    table = read_table(data, [Column(name, "count") for name in columns])
    return allee.Fit.of(likelihood(table, "own"))


VISITS = FitKind("visits", fit_own, "Visits to flowers.", saved={"visits likelihood": Visits})
