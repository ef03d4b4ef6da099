import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import allee
from allee import AlleeWarning, DataError, fit_extinction
from tests.estimation.limits import assert_errors_are_missing_only_at_limits

MODELS = ["SL", "BC", "NE", "RH", "heterogeneous"]
DOUBLING = [1, 2, 4, 8, 16, 32]


def releases(founders, populations, extinct):
    return pd.DataFrame({"founders": founders, "populations": populations, "extinct": extinct})


# Made up for these tests.
SIGMOID = releases(DOUBLING, 20, [19, 16, 12, 4, 1, 0])
UNEVEN = releases(DOUBLING, 20, [16, 12, 9, 6, 5, 3])
AWKWARD = {
    "all extinct": releases([1, 2, 4, 8], 5, 5),
    "none extinct": releases([1, 2, 4, 8], 5, 0),
    "separated": releases([1, 2, 4, 8], 5, [5, 5, 0, 0]),
    "widely separated": releases([5, 10, 3000, 8000], 5, [5, 5, 0, 0]),
    "reversed": releases([1, 2, 4, 8], 5, [0, 0, 5, 5]),
    "thousands": releases([1900, 2000, 2050, 2100, 8000], 10, [10, 7, 4, 1, 0]),
    "few": releases([2, 4, 8, 16], 3, [3, 2, 1, 0]),
}


@pytest.fixture
def vibrio(reference):
    data = reference("kaul2016_vibrio_establishment")
    return lambda treatment, model="RH": fit_extinction(
        data[data.treatment == treatment], model, founders="cells_inoculated"
    )


def asymptotic(fit):
    with warnings.catch_warnings(action="ignore", category=AlleeWarning):
        return fit.allee_test("asymptotic")


def test_vibrio_on_high_carbon(vibrio):
    null, fit = vibrio("high_carbon", "SL"), vibrio("high_carbon")
    assert_allclose([null.params["rho"], null.llf], [0.476713, -5.522805], atol=1e-6)
    assert_allclose(fit.params, [0.36206, 0.58247], atol=1e-5)
    test = asymptotic(fit)
    assert_allclose([test.statistic, test.pvalue], [0.30083, 0.29168], atol=1e-5)


def test_vibrio_under_predation(vibrio):
    fit = vibrio("low_carbon_predation")
    assert_allclose(fit.params, [0.79172, 0.86919], atol=1e-5)
    assert asymptotic(fit).statistic == pytest.approx(1.84100, abs=1e-5)


@pytest.mark.parametrize(("model", "limit"), [("RH", np.inf), ("NE", 0)])
def test_vibrio_on_low_carbon_reaches_bc(vibrio, model, limit):
    fit = vibrio("low_carbon", model)
    assert list(fit.params) == [0, limit]
    assert_allclose([fit.critical_size["estimate"], fit.llf], [1.270733, -4.606319], atol=1e-6)
    assert 0 < fit.critical_size["lower"] < 1.27 < fit.critical_size["upper"] < np.inf
    assert asymptotic(fit).statistic == pytest.approx(5.85075, abs=1e-5)
    assert "become BC" in fit.notes[0]
    assert vibrio("low_carbon", "BC").critical_size["estimate"] == pytest.approx(1.270733, abs=1e-6)


def test_new_zealand_birds_reach_sl(reference):
    with pytest.warns(AlleeWarning, match="3 "):
        fit = fit_extinction(reference("veltman1996_nz_birds"), founders="individuals_released")
    assert fit.at_boundary == ("theta",)
    assert_allclose(fit.params, [0.9951706, 0], atol=1e-7)
    assert fit.llf == pytest.approx(-29.722061, abs=1e-6)
    test = fit.allee_test(replicates=99, seed=1)
    assert (test.statistic, test.pvalue) == (0, 1)
    assert list(fit.critical_size[:2]) == [0, 0]
    assert "can hide one" in fit.notes[0]


@pytest.mark.parametrize(
    ("model", "params", "llf", "errors"),
    [
        # optim(hessian = TRUE) on dbinom(y, 20, pbeta(rho, m, theta + 1))
        ("RH", [0.72066717, 1.05382438], -7.056227889, [0.09732, 0.85742]),
        # the same with v <- cumprod(c(1, rho / (1 - exp(-beta * 1:2000)))), as tails of v / sum(v)
        ("NE", [0.79240572, 0.58233070], -6.947976237, [0.05541, 0.25744]),
    ],
)
def test_an_interior_fit_matches_r(model, params, llf, errors):
    fit = fit_extinction(SIGMOID, model)
    assert_allclose(fit.params, params, rtol=1e-5)
    assert fit.llf == pytest.approx(llf, abs=1e-8)
    assert_allclose(fit.bse, errors, rtol=5e-3)  # R differences its Hessian in steps of 1e-3
    rho, other = fit.params
    size = fit.critical_size["estimate"]
    assert (size / (other + size) if model == "RH" else -np.expm1(-other * size)) == pytest.approx(
        rho
    )


def test_uneven_sites_match_r_and_are_warned_of():
    """optim on dbinom(y, 20, beta(a + m, b) / beta(a, b))."""
    uneven = fit_extinction(UNEVEN, "heterogeneous")
    assert_allclose([*uneven.params, uneven.llf], [0.756956, 0.264398, -9.869967], atol=1e-6)
    simple = fit_extinction(UNEVEN, "SL")
    assert allee.likelihood_ratio_test(simple, uneven, replicates=99, seed=1).pvalue == 0.01
    assert "can hide an Allee effect" in simple.notes[0]
    with pytest.warns(AlleeWarning, match="can hide an Allee effect"):
        assert fit_extinction(UNEVEN).allee_test(replicates=19, seed=1).notes
    assert fit_extinction(SIGMOID).notes == []
    assert not hasattr(uneven, "critical_size")


def test_the_limits_of_heterogeneity():
    assert fit_extinction(SIGMOID, "heterogeneous").params["rho_dispersion"] == 0
    assert list(fit_extinction(AWKWARD["reversed"], "heterogeneous").params) == [0.5, 1]


def test_one_outcome_throughout_gives_one_sided_bounds():
    fit = fit_extinction(AWKWARD["all extinct"], "SL")
    assert_allclose(fit.conf_int().loc["rho"], [np.exp(-stats.chi2.ppf(0.95, 1) / 2 / 75), 1])
    for model in ("NE", "RH"):
        assert fit_extinction(AWKWARD["all extinct"], model).critical_size["estimate"] == np.inf
        assert fit_extinction(AWKWARD["none extinct"], model).critical_size["estimate"] == 0


def test_separation_gives_the_gap_and_no_standard_error():
    fit = fit_extinction(AWKWARD["widely separated"], "BC")
    assert 10 < fit.critical_size["lower"] < 15 < 2900 < fit.critical_size["upper"] < 3000
    assert fit.bse.isna().all()
    assert "separates the outcomes" in fit.notes[0]


def test_a_far_larger_release_does_not_move_the_estimate_out_of_the_gap():
    fit = fit_extinction(releases([198, 429, 139_625], 1, [1, 0, 0]), "BC")
    sizes = np.arange(198, 429, 0.01)
    errors = stats.poisson.cdf(197, sizes) + stats.poisson.sf(428, sizes)
    assert fit.params["critical_size"] == pytest.approx(sizes[errors.argmin()], abs=0.01)


def assert_no_nan(fit):
    intervals, band = fit.conf_int(), fit.predict([0, 1, 7, 3000])
    assert (intervals["lower"] <= fit.params).all()
    assert (fit.params <= intervals["upper"]).all()
    founders, lost, trials = (
        fit.likelihood.rows["founders"],
        fit.likelihood.response,
        fit.likelihood.trials,
    )
    failed, established = founders[lost > 0], founders[lost < trials]
    if fit.likelihood.births.rises and failed.max() < established.min():
        assert fit.bse.isna().all()
        assert "separates the outcomes" in " ".join(fit.notes)
    else:
        assert_errors_are_missing_only_at_limits(fit)
    assert fit.derived().notna().all(axis=None)
    assert fit.residuals().notna().all(axis=None)
    ordered = np.diff(band[["lower", "estimate", "upper"]], prepend=0, append=1)
    assert (ordered >= 0).all()
    assert (np.diff(band["estimate"]) <= 0).all()
    assert "nan" not in fit.summary()
    if fit.model in ("NE", "RH"):
        with warnings.catch_warnings(action="ignore", category=AlleeWarning):
            test = fit.allee_test(replicates=9, seed=1)
        assert np.isfinite([test.statistic, test.pvalue, *test.replicates]).all()


def quick_for(*models):
    return [m if m in models else pytest.param(m, marks=pytest.mark.slow) for m in MODELS]


@pytest.mark.parametrize("model", quick_for("SL", "BC", "RH"))
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_data_give_no_nan(case, model):
    assert_no_nan(fit_extinction(AWKWARD[case], model))


ROWS = st.tuples(st.integers(1, 9) | st.integers(1, 5000), st.integers(0, 30), st.integers(0, 30))
TABLES = st.lists(ROWS, min_size=1, max_size=6).map(
    lambda rows: pd.DataFrame(rows, columns=["founders", "extinct", "established"])
)


@pytest.mark.slow
@pytest.mark.parametrize("model", quick_for("RH"))
@settings(max_examples=10)
@given(data=TABLES)
def test_no_accepted_table_crashes_or_gives_nan(model, data):
    try:
        fit = fit_extinction(data, model)
    except DataError:
        return
    assert_no_nan(fit)


@pytest.mark.parametrize("case", ["few", "all extinct", "none extinct", "separated", "thousands"])
def test_intervals_and_bands_match_a_grid(case):
    data = AWKWARD[case]
    fit, (m, n, y) = fit_extinction(data), data.to_numpy().T
    sizes = np.geomspace(0.01, 30, 500) if case != "thousands" else np.linspace(1990, 2070, 500)
    logits = np.append(-25, np.linspace(-6, 8, 140))
    size, rho = (v.reshape(-1, 1) for v in np.meshgrid([1e-9, *sizes], special.expit(logits)))
    chance = special.betainc(m, size * (1 - rho) / rho + 1, rho)
    llf = stats.binom.logpmf(y, n, chance).sum(axis=1)
    assert llf.max() <= fit.llf + 1e-6
    kept = np.hstack([rho, chance, size])[llf >= fit.llf - stats.chi2.ppf(0.95, 1) / 2]
    found = np.vstack([fit.conf_int()[:1], fit.predict(m).iloc[:, 2:], fit.critical_size[1:]])
    grid = np.column_stack([kept.min(axis=0), kept.max(axis=0)])
    if case == "all extinct":
        grid[-1, 1] = np.inf
    assert (found[:, 0] <= grid[:, 0] + 2e-4).all()
    assert (found[:, 1] >= grid[:, 1] - 2e-4).all()
    assert_allclose(found, grid, atol=0.02, rtol=0.02 if case != "thousands" else 1e-3)


@pytest.mark.filterwarnings("ignore:.*chi-squared p-value is unreliable")
@pytest.mark.parametrize("model", MODELS)
@settings(max_examples=2)
@given(seed=st.integers(0, 1000))
def test_order_splitting_and_the_outcome_named_change_nothing(model, seed):
    data = UNEVEN if model == "heterogeneous" else SIGMOID
    single = pd.DataFrame(
        [(m, int(i >= y)) for m, n, y in data.to_numpy() for i in range(n)], columns=["n0", "took"]
    ).sample(frac=1, random_state=seed)
    fit = fit_extinction(data, model)
    other = fit_extinction(single, model, founders="n0", established="took")
    assert_allclose(other.params, fit.params, rtol=1e-5)
    assert_allclose(other.bse, fit.bse, rtol=1e-4)
    assert other.goodness_of_fit().pvalue == pytest.approx(fit.goodness_of_fit().pvalue)
    assert other.nobs == fit.nobs == 120


def test_small_experiments_are_flagged():
    fit = fit_extinction(AWKWARD["few"])
    assert "intervals are rough" in fit.notes[-1]
    with pytest.warns(AlleeWarning, match="only 6 times"):
        fit.allee_test("asymptotic")


def test_idle_rows_are_reported_and_change_nothing():
    fit = fit_extinction(pd.concat([SIGMOID, releases([0, 5], [3, 0], [3, 0])], ignore_index=True))
    assert_allclose(fit.params, fit_extinction(SIGMOID).params)
    assert "2 of the rows" in fit.notes[0]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"founders": [1, 2], "lost": [1, 0]}, "'extinct' or 'established'"),
        ({"founders": [1, 2], "extinct": [3, 0]}, "each row is one population"),
        (releases([1, 2], 10, [80, 20]), "not percentages"),
        (releases([1, 2], 10, [8, 2]).assign(established=2), "not extinct plus established"),
        (releases([0, 2], 10, [8, 2]), "come from elsewhere"),
        (releases([1.5, 2], 10, [8, 2]), "founders"),
        (releases([2, 10**7], 10, [8, 0]), "above the limit"),
        (releases([4, 4], 10, [8, 2]), "Vary the founders"),
        (releases([4], 0, 0), "no populations"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(DataError, match=message):
        fit_extinction(data)


def test_predictions_need_whole_founders():
    with pytest.raises(DataError, match="whole numbers"):
        fit_extinction(SIGMOID).predict([2.5])


def test_the_simulated_rodents_say_so():
    with pytest.warns(AlleeWarning, match="(?i)simulated"):
        data = allee.datasets.load("crowell_simulated")
    fit = fit_extinction(data[data.species == "simulated_A"])
    assert "SIMULATED" in fit.allee_test(replicates=99, seed=1).summary()


@pytest.mark.slow
@pytest.mark.parametrize("data", [SIGMOID, UNEVEN, AWKWARD["separated"]], ids=["RH", "SL", "BC"])
def test_the_posterior_matches_quadrature_and_serves_loo(data):
    import arviz

    fit, (m, n, y) = fit_extinction(data), data.to_numpy().T
    values = np.reshape(np.meshgrid(np.linspace(-10, 6, 400), np.linspace(-10, 11, 400)), (2, -1))
    rho, theta = special.expit(values[0]), np.exp(values[1])
    weight = stats.binom.pmf(y, n, special.betainc(m, theta[:, None] + 1, rho[:, None])).prod(
        axis=1
    )
    weight *= rho * (1 - rho) * fit.likelihood.parameters[1].prior.pdf(theta) * theta
    mean = np.average(values, axis=1, weights=weight)
    spread = np.sqrt(np.average((values.T - mean) ** 2, axis=0, weights=weight))
    posterior = allee.sample(fit, seed=1)
    draws = np.column_stack([special.logit(posterior.draws.rho), np.log(posterior.draws.theta)])
    assert posterior.converged
    assert_allclose((draws.mean(axis=0) - mean) / spread, 0, atol=0.1)
    assert_allclose(draws.std(axis=0), spread, rtol=0.1)
    loo = arviz.loo(posterior.to_arviz(), pointwise=True)
    assert np.size(loo.pareto_k) == len(data)
