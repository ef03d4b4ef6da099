"""A likelihood written outside the package gains a formula, under each link."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import allee
from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Option
from allee.datasets.reader import read_table
from allee.datasets.table import Column
from allee.estimation import registry
from allee.estimation.core.covariates import CovariateLikelihood
from allee.estimation.core.fit import Fit, goodness_if_testable
from allee.estimation.core.kinds import FitModel
from allee.estimation.core.parameters import Parameter, positive
from allee.estimation.mating import MatingLikelihood
from allee.estimation.verdicts.testing import RatioTest

DATA = pd.DataFrame(
    {
        "density": [1.0, 2, 3, 4, 5, 6, 7, 8, 9, 10],
        "mated": [0, 0, 1, 0, 1, 1, 0, 1, 1, 1],
        "site": list("ababababab"),
        "level": [3.0, 1, 4, 1, 5, 9, 2, 2, 5, 3],
    }
)


class Counts(CovariateLikelihood):
    kind, x, y = "mating", "density", "mean"
    level = positive("level", 1.0)
    law = staticmethod(stats.poisson.logpmf)
    family = sm.families.Poisson()

    def __init__(self, table, model, formula=None):
        super().__init__(table, model, formula=formula)
        self.use_formula(formula, table.frame, "level")
        self.rows, self.response = self.design(), table.numbers("mated")

    def own_parameters(self):
        return (self.level,)

    def predict(self, params, design):
        return self.varying(params, design) * np.ones(len(design))

    def pointwise(self, params, response):
        return self.law(response, self.predict(params, self.rows))

    def simulate(self, params, rng):
        raise NotImplementedError

    def misfit_reference(self, solution):
        raise ValueError("no such test")

    def allee_hypotheses(self):
        raise ValueError("no such test")


class Chances(Counts):
    level = Parameter("level", stats.uniform(), 0.0, 1.0)
    law = staticmethod(stats.bernoulli.logpmf)
    family = sm.families.Binomial()


class Measures(Counts):
    level = Parameter("level", stats.norm(), -np.inf)
    law = staticmethod(stats.norm.logpdf)
    family = sm.families.Gaussian()


@pytest.fixture(autouse=True)
def added(monkeypatch):
    monkeypatch.setattr(registry, "_added", {})
    for likelihood in (Counts, Chances, Measures):
        registry.register_model(FitModel("mating", likelihood.__name__, likelihood))


@pytest.mark.parametrize("likelihood", [Counts, Chances, Measures])
def test_each_link_agrees_with_a_generalised_linear_model(likelihood):
    fit = allee.fit_mating(DATA, likelihood.__name__.lower(), formula="site + density")
    design = np.column_stack([np.ones(10), DATA["site"] == "b", DATA["density"] - 5.5])
    glm = sm.GLM(DATA["mated"].to_numpy(), design, likelihood.family).fit()
    assert fit.params.iloc[1:].to_numpy() == pytest.approx(glm.params[1:], abs=1e-4)
    at = fit.likelihood.at(fit.solution.point[None], {"site": "b", "density": 4.0})
    assert at["level"] == pytest.approx(glm.fittedvalues[3], abs=1e-4)
    assert "level is the value for density = 5.5 and site = a" in fit.notes[0]


def test_an_effect_never_takes_a_parameters_name():
    assert allee.fit_mating(DATA, "Counts", formula="level").likelihood.names[1] == "I(level)"
    renamed = DATA.rename(columns={"level": "k"})
    assert allee.fit_mating(renamed, "RH", formula="k").likelihood.names == ["theta", "I(k)"]


def test_covariates_of_unequal_length_are_refused():
    fit = allee.fit_mating(DATA, "Counts", formula="site")
    with pytest.raises(DataError, match="3 of density, 2 of site"):
        fit.predict([1, 2, 3], site=["a", "b"])


def test_an_added_model_refuses_options_that_it_does_not_name():
    with pytest.raises(ArgumentError) as caught:
        allee.fit_mating(DATA, "Counts", overdispersion=True)
    assert caught.value.message.options == (Option("overdispersion"),)
    with pytest.raises(ArgumentError, match=r"RH, .*Counts"):
        allee.fit_mating(DATA, "Count")


def test_a_plain_value_error_means_no_test_only_from_outside(monkeypatch):
    fit = allee.fit_mating(DATA, "Counts")
    assert goodness_if_testable(fit) is None
    assert RatioTest.of(fit.likelihood).nests(fit.likelihood) is None
    monkeypatch.setattr(MatingLikelihood, "misfit_reference", Counts.misfit_reference)
    with pytest.raises(ValueError, match="no such test"):
        allee.fit_mating(DATA).summary()


def test_a_summary_keeps_the_options_of_its_cautions():
    table = read_table(DATA, [Column("density", "number"), Column("mated", "count")])
    summary = Fit.of(MatingLikelihood(table, "RH")).summary()
    spelled = summary.spelled(lambda option: f"<{option.call}:{option.name}>")
    assert "<goodness_of_fit:method>" in spelled
    assert spelled.blocks[0].code == "provenance"
