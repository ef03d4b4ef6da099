import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import allee
from allee import DataError, fit_birth_rate
from allee.estimation.search.surface import Surface

X = np.array([1.0, 2, 4, 8, 16, 32])
# Made up for these tests.
EGGS = pd.DataFrame(
    {
        "density": np.repeat(X[:5], 2),
        "births": [9, 14, 22, 17, 27, 35, 46, 40, 52, 58],
        "weights": [4, 6, 5, 3, 8, 4, 6, 5, 7, 2],
    }
)


def fit_to(births, model="RH", density=X):
    return fit_birth_rate({"density": density, "births": births}, model)


def test_misra1a_matches_nist(reference):
    fit = fit_birth_rate(reference("nist_misra1a"), "NE", density="x", births="y")
    assert_allclose(fit.params[:2], [238.94212918, 5.5015643181e-4], rtol=1e-10)
    assert_allclose(fit.bse[:2], [2.7070075241, 7.2668688436e-6], rtol=1e-9)
    assert fit.ssr == pytest.approx(0.12455138894, rel=1e-10)


def test_weighted_rh_matches_r():
    """f <- nls(births ~ a * density / (theta + density), weights = weights)."""
    fit = fit_birth_rate(EGGS)
    assert_allclose(fit.params, [70.8334378289, 5.2389902982, 7.523434105], rtol=1e-7)
    assert_allclose(fit.bse[:2], [5.8188297455, 1.0235849552], rtol=1e-6)
    assert fit.llf == pytest.approx(-25.557847219, abs=1e-8)
    # confint only interpolates; these are uniroot on the profiled sum of squares, cut off by qf.
    assert_allclose(
        fit.conf_int()[:2], [[59.2359234, 87.3133731], [3.33338737, 8.35342481]], rtol=1e-7
    )
    # Against lm(births ~ factor(density), weights = weights).
    test = fit.goodness_of_fit()
    assert_allclose([test.statistic, test.pvalue], [0.081429440192, 0.967283847634], rtol=1e-7)
    wald = fit.wald_test()
    assert_allclose([wald.statistic, wald.pvalue], [5.118276, stats.norm.sf(5.118276)], rtol=1e-4)


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("SL", [31.86, 4.9705845844, 20.615756479, 43.104243521, -41.5620250163, 0.0010111]),
        ("BC", [4.119062307, 0.4850581854, 3.021784459, 5.216340156, -39.151399688, 0.0033152]),
    ],
)
def test_linear_models_match_r(model, expected):
    """lm(births ~ 1, weights = weights), lm(births ~ 0 + density, ...): confint, logLik, anova."""
    fit = fit_birth_rate(EGGS, model)
    found = [fit.params.iloc[0], fit.bse.iloc[0], *fit.conf_int().iloc[0], fit.llf]
    assert_allclose(found, expected[:5], rtol=1e-8)
    assert fit.goodness_of_fit().pvalue == pytest.approx(expected[5], abs=1e-7)
    scatter = np.sqrt(fit.ssr / stats.chi2.ppf([0.975, 0.025], 9))
    assert_allclose(fit.conf_int().loc["residual_sd"], scatter)


@pytest.mark.parametrize("births", [np.full(6, 5.0), 40 - X], ids=["flat", "falling"])
@pytest.mark.parametrize(("model", "limit"), [("RH", 0), ("NE", np.inf)])
def test_flat_or_falling_data_give_sl(births, model, limit):
    fit = fit_to(births, model)
    assert fit.params.iloc[1] == limit
    assert fit.params["birth_rate"] == pytest.approx(births.mean())
    assert "become SL" in " ".join(fit.notes)
    assert fit.allee_test(replicates=19, seed=1).pvalue == 1
    assert model == "NE" or fit.wald_test().pvalue == 1


@pytest.mark.parametrize("births", [2 * X, X**1.5], ids=["straight", "convex"])
@pytest.mark.parametrize(("model", "limit"), [("RH", np.inf), ("NE", 0)])
def test_straight_or_convex_data_give_bc_and_its_slope(births, model, limit):
    fit, slope = fit_to(births, model), births @ X / (X @ X)
    assert list(fit.params[:2]) == [np.inf, limit]
    assert fit.derived().loc["initial_slope", "estimate"] == pytest.approx(slope)
    assert_allclose(fit.predict([0, 10])["estimate"], [0, 10 * slope])
    assert "become BC" in " ".join(fit.notes)
    assert fit.allee_test(replicates=99, seed=1).pvalue == 0.01
    with pytest.raises(ValueError, match="allee_test"):
        fit.wald_test()


def test_an_exact_curve_is_recovered_and_flagged():
    fit = fit_to(50 * X / (3 + X))
    assert_allclose(fit.params, [50, 3, 0])
    assert_allclose(fit.conf_int(), [[50, 50], [3, 3], [0, 0]])
    assert "exactly on the curve" in " ".join(fit.summary().split())
    assert fit.wald_test().pvalue == 0


@pytest.mark.parametrize("model", ["NE", "RH"])
@pytest.mark.parametrize(
    "births",
    [[11, 22, 27, 46, 52, 66], [2.2, 4.4, 8.1, 15.3, 32.5, 64.2], [6, 4, 5, 6, 5, 4], X**1.5],
    ids=["curved", "nearly straight", "flat", "convex"],
)
def test_bands_match_a_grid(model, births):
    fit, births = fit_to(births, model), np.array(births)
    ceiling = fit.ssr * (1 + stats.f.ppf(0.95, 1, 4) / 4)
    half = np.geomspace(1e-7, 1e9, 3000)[:, None]
    at = np.array([*X, 0.5, 100])
    shapes = at / (half + at) if model == "RH" else -np.expm1(-at / half)
    shapes /= shapes[:, [5]]
    width = 1.5 * np.sqrt(ceiling)
    heights = births[5] + np.linspace(-width, width, 1500)
    squares = births @ births - 2 * np.outer(shapes[:, :6] @ births, heights)
    squares += np.outer((shapes[:, :6] ** 2).sum(axis=1), heights**2)
    i, j = np.nonzero(squares <= ceiling)
    curves = shapes[i] * heights[j, None]
    band = fit.predict(at)
    assert (band["lower"] <= curves.min(axis=0) * (1 + 1e-9)).all()
    assert (band["upper"] >= curves.max(axis=0) * (1 - 1e-9)).all()
    assert_allclose(band[["lower", "upper"]].T, [curves.min(axis=0), curves.max(axis=0)], rtol=0.01)


def test_the_lower_end_of_the_slope_is_found_along_the_ridge():
    density, births = np.array([1.0, 2, 5]), np.array([1, 2.1, 3])
    fit = fit_to(births, density=density)
    ceiling = fit.ssr * (1 + stats.f.ppf(0.95, 1, 1))
    lowest = optimize.brentq(lambda b: np.sum((births - b * density) ** 2) - ceiling, 0, 0.67)
    assert_allclose(fit.derived().iloc[0, 1:], [lowest, np.inf], rtol=1e-7)


@pytest.mark.parametrize("model", ["SL", "BC", "NE", "RH"])
def test_refit_agrees_with_the_general_search(model):
    likelihood = fit_birth_rate(EGGS, model).likelihood
    truth = np.repeat([[70, 5, 15], [30, 0.01, 15], [900, 300, 5]], 10, axis=0)
    responses = fit_birth_rate(EGGS).likelihood.simulate(truth, np.random.default_rng(1))
    params, llf = likelihood.refit(responses)
    assert_allclose(likelihood.log_likelihood(params, responses), llf, atol=1e-9)
    assert_allclose(Surface(likelihood).refit(responses)[1], llf, atol=1e-5)


def test_unreplicated_densities_are_tested_against_a_freer_curve():
    density = np.arange(1.0, 11)
    births = 60 * density / (3 + density) + np.random.default_rng(1).normal(0, 1, 10)
    assert fit_to(births, "BC", density).goodness_of_fit().pvalue < 1e-4
    fit = fit_to(births, "RH", density)
    resampled = fit.goodness_of_fit("bootstrap", seed=1)
    assert fit.goodness_of_fit().pvalue == pytest.approx(resampled.pvalue, abs=0.04)
    assert "None" not in fit.summary()


def test_cautions():
    density = np.arange(1.0, 81)
    births = density * np.random.default_rng(1).normal(1, 0.2, 80)
    assert "scatter grows" in " ".join(fit_to(births, "BC", density).doubts)
    assert fit_birth_rate(EGGS).notes == []
    with pytest.warns(allee.AlleeWarning, match="only 10 rows"):
        fit_birth_rate(EGGS).allee_test("asymptotic")


def test_controls_and_zero_weights_are_reported_and_change_nothing():
    idle = pd.DataFrame({"density": [0, 3], "births": [0, 99], "weights": [5, 0]})
    fit = fit_birth_rate(pd.concat([idle, EGGS], ignore_index=True))
    assert_allclose(fit.params, fit_birth_rate(EGGS).params)
    assert "2 of the rows" in fit.notes[0]


@pytest.mark.parametrize(
    ("density", "births", "message"),
    [
        ([1, 2], [3, 4], "at least 3 rows"),
        ([2, 2, 2], [3, 4, 5], "only one density"),
        ([1, 2, 3], [0, 0, 0], "no births at all"),
        ([0, 1, 2, 3], [2, 3, 4, 5], "'births'.*zero density"),
        ([1, 2, 3], [2, -3, 4], "births"),
    ],
)
def test_refusals(density, births, message):
    with pytest.raises(DataError, match=message):
        fit_to(births, density=density)


def test_the_simulated_weevils_say_so():
    with pytest.warns(allee.AlleeWarning, match="(?i)simulated"):
        data = allee.datasets.load("nishigaki_births_simulated")
    fits = [fit_birth_rate(data, model) for model in ("SL", "BC", "NE", "RH")]
    assert set(allee.compare(fits).index[:2]) == {"NE", "RH"}
    assert "SIMULATED" in fits[3].summary()
    assert "SIMULATED" in fits[3].wald_test().summary()
    assert allee.likelihood_ratio_test(fits[1], fits[3], replicates=99, seed=1).pvalue == 0.01


CURVED = st.sampled_from(["NE", "RH"])


@settings(max_examples=10)
@given(CURVED, st.permutations(range(10)), *[st.floats(-6, 6).map(lambda x: 10**x)] * 3)
def test_row_order_and_units_change_nothing(model, order, area, eggs, weight):
    fit = fit_birth_rate(EGGS, model)
    other = fit_birth_rate(EGGS.iloc[list(order)] * [area, eggs, weight], model)
    factors = np.array([eggs, area if model == "RH" else 1 / area, eggs * weight**0.5])
    assert_allclose(other.params / factors, fit.params, rtol=1e-9)
    assert_allclose(other.bse / factors, fit.bse, rtol=1e-9)
    assert_allclose(other.conf_int().div(factors, axis=0), fit.conf_int(), rtol=1e-7)


@pytest.mark.parametrize("model", ["SL", "BC", "NE", "RH"])
def test_merging_rows_into_weighted_means_keeps_the_curve(model):
    sums = EGGS.assign(births=EGGS.births * EGGS.weights).groupby("density", as_index=False).sum()
    merged = fit_birth_rate(sums.assign(births=sums.births / sums.weights), model)
    assert_allclose(merged.params[:-1], fit_birth_rate(EGGS, model).params[:-1], rtol=1e-9)


AMOUNTS = st.integers(0, 5) | st.floats(1e-6, 1e6)


@pytest.mark.slow
@given(
    st.sampled_from(["SL", "BC", "NE", "RH"]),
    st.lists(st.tuples(st.integers(1, 5) | st.floats(1e-6, 1e6), AMOUNTS, AMOUNTS), min_size=3),
)
def test_no_accepted_table_crashes_or_gives_nan(model, rows):
    try:
        fit = fit_birth_rate(pd.DataFrame(rows, columns=["density", "births", "weights"]), model)
    except DataError:
        return
    intervals, band = fit.conf_int(), fit.predict([0, 1, 100])
    assert fit.params.notna().all()
    assert set(fit.bse.index[fit.bse.isna()]) == set(fit.at_boundary)
    assert (intervals["lower"] <= fit.params * (1 + 1e-9)).all()
    assert (fit.params <= intervals["upper"] * (1 + 1e-9)).all()
    assert (band["lower"] <= band["upper"]).all()
    assert np.isfinite(band["estimate"]).all()
    assert fit.residuals().notna().all(axis=None)
    assert "nan" not in fit.summary()
    if model in ("NE", "RH"):
        assert 0 < fit.allee_test(replicates=19, seed=1).pvalue <= 1


@pytest.mark.slow
def test_the_posterior_matches_quadrature_and_serves_loo():
    import arviz

    fit = fit_birth_rate(EGGS)
    grid = np.meshgrid(*(np.geomspace(*ends, 90) for ends in [(35, 250), (1, 40), (2, 50)]))
    rate, theta, sd = values = np.reshape(grid, (3, -1))
    weight = np.ones(len(rate))
    for density, births, count in EGGS.to_numpy():
        weight *= stats.norm.pdf(births, rate * density / (theta + density), sd / count**0.5)
    for parameter, value in zip(fit.likelihood.parameters, values, strict=True):
        weight *= parameter.prior.pdf(value) * value
    mean = np.average(values, axis=1, weights=weight)
    spread = np.sqrt(np.average((values.T - mean) ** 2, axis=0, weights=weight))
    posterior = allee.sample(fit, seed=1)
    assert posterior.converged
    assert_allclose((posterior.draws.mean() - mean) / spread, 0, atol=0.1)
    assert_allclose(posterior.draws.std(), spread, rtol=0.12)
    loo = arviz.loo(posterior.to_arviz(), pointwise=True)
    assert np.isfinite(loo.pareto_k).sum() == 10
