"""What a forecast takes from each kind of fit, in which units, and what it refuses."""

import dataclasses
import math

import numpy as np
import pandas as pd
import pytest
from scipy import special

import allee
from allee.estimation.bayes.joint import Link

RATES = {"birth_rate": 1.0, "death_rate": 0.6}
RELEASES = {"founders": [1, 2, 4, 8, 16], "populations": [40] * 5, "extinct": [38, 33, 22, 6, 1]}
BIRTHS = {"density": [1, 2, 4, 8, 16], "births": [19.0, 35, 49, 68, 79]}


def ever(*args, **options):
    return allee.forecast(*args, **{"n0": 4, "horizon": math.inf, "seed": 1, **options})


def test_a_fit_gives_a_plug_in_forecast_that_says_so(weevils):
    risk = ever(allee.fit_mating(weevils, "RH"), **RATES)
    assert risk.probability == pytest.approx(special.betainc(4, 3.1560458, 0.6))
    assert risk.basis.plug_in and "PLUG-IN" in risk.summary() and "plug-in" in repr(risk)


@pytest.mark.parametrize(
    ("model", "name", "value"), [("RH", "theta", 21.560458), ("NE", "beta", 0.023599075)]
)
def test_scale_turns_densities_into_head_counts(weevils, model, name, value):
    risk = ever(allee.fit_mating(weevils, model), **RATES, scale=10)
    assert risk.per_draw[name][0] == pytest.approx(value)
    found = risk.derived.estimate
    assert found["critical_size"] == pytest.approx(10 * found["critical_density"])


@pytest.mark.parametrize(("name", "scaled"), [("theta", 5.0), ("beta", 0.05), ("alpha", 0.05)])
def test_scale_converts_a_density_given_by_keyword(name, scaled):
    risk = ever(**RATES, **{name: 0.5}, scale=10)
    assert risk.probability == pytest.approx(ever(**RATES, **{name: scaled}).probability)
    assert "by scale" in risk.basis.assumed[name]


def test_restating_an_estimate_by_keyword_changes_nothing(weevils):
    fit = allee.fit_mating(weevils, "RH")
    fitted, stated = (ever(fit, **RATES, scale=2, **own) for own in ({}, dict(fit.params)))
    assert stated.probability == fitted.probability


def test_a_theta_per_exposure_needs_a_conversion(weevils):
    fit = allee.fit_mating(weevils.assign(exposure=3.0), "RH")
    with pytest.raises(ValueError, match="scale / exposure"):
        ever(fit, **RATES)
    assert ever(fit, **RATES, convert={"theta": 1 / 3}).per_draw.theta[0] == pytest.approx(
        2.1560458
    )


def test_offspring_become_a_rate_only_by_a_stated_conversion():
    fit = allee.fit_birth_rate(BIRTHS, "RH")
    with pytest.raises(ValueError, match="not yet a rate"):
        ever(fit, death_rate=1)
    risk = ever(fit, death_rate=1, convert={"birth_rate": 0.02})
    assert risk.per_draw.birth_rate[0] == pytest.approx(0.02 * fit.params["birth_rate"])
    assert "residual_sd" in risk.summary() and "conversion of birth_rate" in risk.basis.assumed

    fit = allee.fit_birth_rate(BIRTHS, "BC")
    options = {"death_rate": 1, "convert": {"birth_rate": 0.02}, "scale": 5}
    assert ever(fit, **options).per_draw.birth_rate[0] == pytest.approx(0.004 * fit.params.iloc[0])
    with pytest.raises(ValueError, match="does not mean"):
        ever(fit, model="SL", **options)
    with pytest.raises(ValueError, match="already includes alpha"):
        ever(fit, alpha=2, **options)


def test_parameters_are_not_carried_between_models_or_dropped_in_silence(weevils, weevil_posterior):
    gamma = allee.fit_mating(weevils, "gamma")
    with pytest.raises(ValueError, match="No population model"):
        ever(gamma, **RATES)
    with pytest.raises(ValueError, match="does not mean"):
        ever(gamma, model="RH", **RATES)
    with pytest.warns(allee.AlleeWarning, match="theta .* is not used"):
        assert ever(weevil_posterior, model="SL", **RATES).probability == pytest.approx(0.6**4)
    assert "replaced by the value given" in ever(weevil_posterior, theta=1, **RATES).summary()


@pytest.mark.parametrize("model", ["SL", "BC", "NE", "RH", "heterogeneous"])
def test_an_extinction_fit_gives_its_own_curve_and_needs_one_rate_for_a_date(model):
    data = RELEASES | {"extinct": [30, 25, 20, 15, 11]} if model == "heterogeneous" else RELEASES
    fit = allee.fit_extinction(data, model)
    risk = ever(fit)
    expected = fit.likelihood.predict(fit.solution.point[None], fit.likelihood.design([4]))[0, 0]
    assert risk.probability == pytest.approx(expected, abs=3 * risk.mc_error + 1e-9)
    assert "birth_rate" not in risk.per_draw
    with pytest.raises(ValueError, match="only the ratio"):
        ever(fit, horizon=5)
    for rate in ("birth_rate", "death_rate"):
        late = ever(fit, horizon=1e6, sizes=False, **{rate: 2.0})
        assert late.probability == pytest.approx(risk.probability, abs=1e-3)


def test_a_keyword_may_be_another_posterior(weevil_posterior):
    table = {"start": [0, 1], "end": [1, 2], "alive": [100, 55], "deaths": [45, 25]}
    fit = allee.fit_death_rate(table)
    # Draws in step with theta's, as a shared seed can make them.
    deaths = dataclasses.replace(
        weevil_posterior,
        draws=pd.DataFrame({"death_rate": weevil_posterior.draws.theta / 4}),
        fits={"survival": fit},
        links={"survival": Link((0,), (1.0,))},
        units={"death_rate": "1/time"},
    )
    risk = ever(weevil_posterior, birth_rate=1, death_rate=deaths)
    assert set(risk.basis.estimated) == {"theta", "death_rate"} and len(risk.sources) == 2
    assert np.array_equal(np.sort(risk.per_draw.death_rate), np.sort(deaths.draws.death_rate))
    assert abs(risk.per_draw.theta.corr(risk.per_draw.death_rate)) < 0.06
    with pytest.raises(ValueError, match="does not estimate birth_rate"):
        ever(weevil_posterior, birth_rate=fit, death_rate=1)


def test_marks_and_notes_are_carried(weevils, weevil_posterior):
    weevils.attrs["simulated"] = True
    doubtful = dataclasses.replace(
        weevil_posterior,
        fits={"mating": allee.fit_mating(weevils, "RH")},
        converged=False,
        notes=("A caution.",),
    )
    with pytest.warns(allee.AlleeWarning, match="did not converge"):
        summary = ever(doubtful, **RATES).summary()
    assert all(text in summary for text in ("SIMULATED DATA", "NOT CONVERGED", "A caution."))


def test_covariates_must_be_chosen(weevils):
    fit = allee.fit_mating(weevils.assign(site=["a", "b"] * 5), "RH", formula="site")
    with pytest.raises(ValueError, match="Choose the conditions"):
        ever(fit, **RATES)


def test_a_census_forecast_starts_from_the_last_count():
    fit = allee.fit_census(
        {"time": range(8), "count": [50, 44, 52, 41, 43, 36, 39, 31]}, "diffusion"
    )
    risk = allee.forecast(fit, horizon=20, threshold=10, sizes=False)
    same = allee.forecast(**fit.params, n0=31, horizon=20, threshold=10, sizes=False)
    assert 0 < risk.probability == same.probability
    assert "last count" in risk.basis.assumed["n0"]


@pytest.mark.filterwarnings("ignore::allee.AlleeWarning")
def test_a_census_lends_its_unit_of_time_and_its_draws_stay_common():
    post = allee.sample(allee.fit_census(allee.datasets.load("census_simulated")), seed=1)
    both, one = (ever(drift=drift, variance=post) for drift in (post, 0.01))
    assert both.per_draw.variance.equals(one.per_draw.variance)
    assert both.time_unit == post.sources[0].units["time"] != ""
