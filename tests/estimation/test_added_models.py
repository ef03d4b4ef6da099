"""Models added to the census, birth-rate and extinction fits, and the advice that those give."""

from functools import cached_property

import numpy as np
import pytest
from scipy import stats

from allee.common.errors import ArgumentError, DataError
from allee.common.notes import Option
from allee.estimation import registry
from allee.estimation.birth_rate import BirthRateLikelihood, fit_birth_rate
from allee.estimation.census.fit import fit_census
from allee.estimation.census.series import LogScaleLikelihood
from allee.estimation.core.kinds import FitModel
from allee.estimation.core.parameters import Parameter, positive
from allee.estimation.extinction import ExtinctionLikelihood, fit_extinction

COUNTS = {"time": range(12), "count": [12, 20, 31, 38, 52, 47, 61, 55, 49, 58, 66, 57]}


class Gompertz(LogScaleLikelihood):
    @cached_property
    def parameters(self):
        level = Parameter("level", stats.norm(np.log(self.size), 2), -np.inf)
        return level, positive("theta", 0.3 / self.gap), positive("variance", 0.02 / self.gap)

    def log_step(self, params, log_counts, gaps):
        level, rate, variance = params.T[:, :, None]
        mean = level + (log_counts - level) * np.exp(-rate * gaps)
        return mean, -variance * np.expm1(-2 * rate * gaps) / (2 * rate)


@pytest.fixture(autouse=True)
def gompertz(monkeypatch):
    monkeypatch.setattr(registry, "_added", {})
    registry.register_model(FitModel("census", "Gompertz-diffusion", Gompertz))


def test_a_gompertz_at_even_gaps_is_an_autoregression():
    fit, logs = fit_census(COUNTS, "gompertz-diffusion"), np.log(COUNTS["count"])
    line = stats.linregress(logs[:-1], logs[1:])
    errors = logs[1:] - line.intercept - line.slope * logs[:-1]
    assert fit.params["theta"] == pytest.approx(-np.log(line.slope), rel=1e-4)
    assert fit.llf == pytest.approx(stats.norm.logpdf(errors, 0, errors.std()).sum())
    growth = line.intercept + (line.slope - 1) * np.log(20)
    assert fit.predict([20])["estimate"][0] == pytest.approx(growth, rel=1e-4)
    assert "Gompertz-diffusion census model" in str(fit.summary())
    assert not any("Allee" in note or "lowest count" in note for note in fit.notes)
    draws = fit.likelihood.simulate(np.tile(fit.params, (4000, 1)), np.random.default_rng(1))
    scores = fit.likelihood.standardised(fit.solution.point[None], draws)
    assert (scores.mean(), scores.std()) == pytest.approx((0, 1), abs=0.02)


def test_an_added_census_model_gets_the_usual_checks():
    with pytest.raises(DataError, match="at least 3 steps"):
        fit_census({"time": [1, 2, 3], "count": [4, 9, 5]}, "Gompertz-diffusion")
    with pytest.raises(ArgumentError) as error:
        fit_census(COUNTS, "Gompertz-diffusion", observation_error=True)
    advised = {option.name: option.value for option in error.value.message.options}
    assert "observation_variance" in fit_census(COUNTS, **advised).params


@pytest.mark.parametrize(
    ("kind", "fit", "base", "data"),
    [
        (
            "birth_rate",
            fit_birth_rate,
            BirthRateLikelihood,
            {"density": [1, 2, 4], "births": [3, 5, 6]},
        ),
        (
            "extinction",
            fit_extinction,
            ExtinctionLikelihood,
            {"founders": [1, 2], "populations": [20, 20], "extinct": [10, 5]},
        ),
    ],
)
def test_other_kinds_build_an_added_likelihood(kind, fit, base, data):
    class Mine(base):
        def __init__(self, table, model):
            super().__init__(table, "SL")
            self.asked_for = model

    registry.register_model(FitModel(kind, "Mine", Mine))
    mine = fit(data, "mine")
    assert mine.likelihood.asked_for == "Mine"
    assert mine.llf == pytest.approx(fit(data, "SL").llf)
    with pytest.raises(ArgumentError, match="Mine"):
        fit(data, "other")


def test_advice_in_a_note_is_data():
    fit = fit_census({"time": range(20), "count": [40, 60, 38, 63] * 5})
    [note] = [note for note in fit.notes if getattr(note, "options", ())]
    assert note.options == (Option("model", "exponential", "fit_census"),)
