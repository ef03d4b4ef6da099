"""A census likelihood that overrides every hook of 0.2.0's page, and its population model."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

import allee
from allee.estimation.census.series import LogScaleLikelihood
from allee.estimation.core.kinds import FitModel
from allee.estimation.core.likelihood import Likelihood, Quantity, Start
from allee.estimation.core.parameters import PER_TIME, Parameter, positive
from allee.estimation.core.rivals import Rival
from allee.models.population import ModelParameter, PopulationModel, Setting
from allee.models.process import Process
from allee.models.simulator import Paths

CAUTION, DOUBT = "Nests were counted late.", "The scatter looks too even."
START = "the warden's own tally"
called = set()


@dataclass(frozen=True)
class Sudden:
    """The size stays as it is until all are lost at once."""

    parameters = ("hazard",)
    series = ("population",)
    causes = ()

    def run(self, draws, start, times, rng, repeats=1):
        lost = rng.exponential(1 / np.repeat(draws["hazard"], repeats))
        size = np.repeat(start + np.zeros(len(draws["hazard"])), repeats)
        sizes = size[:, None] * (times < lost[:, None])
        return Paths(np.where(lost <= times[-1], lost, np.inf), sizes[..., None], 0 * lost)


class SuddenProcess(Process):
    obstacle, closed_form = "", True

    def risks(self, times, mapper, quick=False):
        called.add("risks")
        hazard = self.draws["hazard"]
        return -np.expm1(-hazard[:, None] * times), np.zeros(len(hazard))


class SuddenLoss(PopulationModel):
    name = "sudden"
    parameters = (ModelParameter("hazard"), ModelParameter("level", required=False))
    settings = (Setting("island", "Its name.", str),)

    def process(self, setup):
        return SuddenProcess(f"loss of {setup.settings.get('island')}", Sudden(), setup)


class Level(Likelihood):
    """Poisson counts about one level."""

    kind, x, y = "census", "time", "count"
    follows_population = True
    population_model = "sudden"

    def __init__(self, table, model):
        super().__init__(table, model)
        self.response = table.numbers("count")

    @cached_property
    def parameters(self):
        return (positive("level", 20),)

    def predict(self, params, design):
        return params[:, :1] + 0 * design["time"].to_numpy()

    def pointwise(self, params, response):
        return stats.poisson.logpmf(response, self.predict(params, self.design()))

    def simulate(self, params, rng):
        return rng.poisson(self.predict(params, self.design())).astype(float)


class Rising(Level):
    @cached_property
    def parameters(self):
        return positive("level", 20), positive("rise", 1)

    def predict(self, params, design):
        return params[:, :1] + params[:, 1:] * design["time"].to_numpy()

    @property
    def has_ridges(self):
        called.add("has_ridges")
        return True

    def starts(self):
        called.add("starts")
        return np.array([[10.0, 2.0], [20.0, 1.0]])

    def derived(self):
        return {"doubled": Quantity(lambda params: 2 * params[:, 0])}

    def cautions(self, solution):
        return [CAUTION]

    def doubts(self, solution):
        return [DOUBT]

    def allee_hypotheses(self):
        called.add("allee_hypotheses")
        return Level(self.table, "level"), self

    def rivals(self):
        return [
            Rival("a keener warden", "Swap wardens.", assumption="effort was constant"),
            Rival(
                "drift", "Count longer.", lambda settings: settings.ratio(*self.allee_hypotheses())
            ),
        ]

    def forecast_start(self, params, rng):
        return Start(np.full(len(params), 37.0), START)


class Walk(LogScaleLikelihood):
    population_model = "diffusion"

    @cached_property
    def parameters(self):
        drift = Parameter("drift", stats.norm(0, 1 / self.gap), -np.inf, unit=PER_TIME)
        return drift, positive("variance", 0.02 / self.gap, PER_TIME)

    def log_step(self, params, log_counts, gaps):
        drift, variance = params.T[:, :, None]
        return log_counts + drift * gaps, variance * gaps


def shown(result):
    return " ".join(str(result.summary()).split())


allee.register(FitModel("census", "rising", Rising), FitModel("census", "walk", Walk), SuddenLoss())
counts = {
    "time": range(8),
    "count": [9, 15, 14, 22, 21, 30, 28, 36],
    "provenance": ["simulated"] * 8,
}

fit = allee.fit_census(counts, "rising")
assert "starts" in called
np.testing.assert_allclose(fit.derived().loc["doubled", "estimate"], 2 * fit.params["level"])
assert "doubled" in shown(fit)

test = fit.allee_test(replicates=99, seed=1)
assert "allee_hypotheses" in called
assert list(test.rivals.index) == ["a keener warden", "drift"]
assert test.rivals.loc["drift", "pvalue"] < 0.05
assert "effort was constant" in shown(test)

posterior = allee.sample(fit, draws=400, seed=1)
assert "has_ridges" in called
assert "doubled" in posterior.derived()

risk = allee.forecast(posterior, hazard=0.1, island="Rum", horizon=5, seed=1)
assert "risks" in called
np.testing.assert_allclose(risk.probability, -np.expm1(-0.5))
assert risk.sizes["mean"].iloc[0] == 37
assert START in shown(risk)
assert "loss of Rum" in shown(risk)

allee.save(posterior, "rising.json")
loaded = allee.load("rising.json")
assert CAUTION in fit.notes
for result in (fit, posterior, loaded, risk):
    assert CAUTION in shown(result), result
    assert DOUBT in shown(result), result
assert DOUBT in shown(test)
for result in (fit, test, posterior, loaded, risk.basis):
    assert DOUBT in result.doubts, result

walk, steps = allee.fit_census(counts, "walk"), np.diff(np.log(counts["count"]))
np.testing.assert_allclose(walk.params, [steps.mean(), steps.var()], rtol=1e-4)
ours, theirs = (
    allee.forecast(each, horizon=5, threshold=30, seed=1).probability
    for each in (walk, allee.fit_census(counts, "diffusion"))
)
np.testing.assert_allclose(ours, theirs, rtol=1e-4)
