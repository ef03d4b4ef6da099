import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import allee
from allee.common.errors import ArgumentError
from allee.estimation.broods import law
from tests.estimation.limits import assert_errors_are_missing_only_at_limits

# Made up for these tests. In R, with the same vectors:
#   glm.nb(size ~ I(age - 3.5) + site); p <- glm(size ~ I(age - 3.5), poisson); confint(p)
SIZES = [0, 2, 1, 5, 1, 3, 0, 7, 2, 2, 1, 9, 4, 2, 6]
SIZES += [12, 3, 1, 8, 5, 4, 17, 2, 9, 11, 6, 25, 13, 3, 10]
BY_AGE = pd.DataFrame(
    {"size": SIZES, "age": np.repeat(np.arange(1, 7), 5), "site": ["a", "b"] * 15}
)


def test_red_mites_match_r(reference):
    columns = {"size": "mites", "frequency": "leaves"}
    fit = allee.fit_broods(reference("bliss1953_red_mites"), **columns)
    poisson = allee.fit_broods(reference("bliss1953_red_mites"), "poisson", **columns)
    assert_allclose(fit.params, [1.146667, 1.024592], atol=1e-6)
    assert fit.bse["k"] == pytest.approx(0.275907, abs=2e-6)
    assert_allclose([fit.llf, poisson.llf], [-222.437154, -242.809941], atol=1e-6)
    assert list(allee.compare([poisson, fit]).index) == ["negbin", "poisson"]
    test = fit.poisson_test("asymptotic")
    assert test.pvalue == pytest.approx(stats.chi2.sf(2 * 20.372787, 1) / 2, rel=1e-4)
    assert "overdispersed" in poisson.summary()


def test_linnets_are_underdispersed(reference):
    fit = allee.fit_broods(
        reference("ridout2004_linnet_clutches"), size="eggs", frequency="clutches"
    )
    assert fit.params["k"] == np.inf
    assert fit.at_boundary == ("k",)
    assert_allclose([fit.params["mean"], fit.llf], [4.696528, -9530.456809], atol=1e-6)
    assert "underdispersed" in fit.summary()
    assert fit.poisson_test(replicates=99, seed=1).pvalue == 1
    assert fit.dispersion_test("less").pvalue < 1e-10 < 0.99 < fit.dispersion_test().pvalue


def test_covariates_match_glm_nb():
    fit = allee.fit_broods(BY_AGE, formula="age + site")
    expected = [np.exp(1.32475275810), 3.3840579053, 0.37087066020, 0.45525772068]
    assert_allclose(fit.params, expected, rtol=1e-6)
    assert fit.llf == pytest.approx(-75.2175264510, abs=1e-8)
    at = fit.predict(age=5, site="b")["estimate"].item()
    assert at == pytest.approx(expected[0] * np.exp(1.5 * expected[2] + expected[3]), rel=1e-6)


def test_an_age_column_is_used_by_default_as_in_glm():
    fit = allee.fit_broods(BY_AGE, "poisson")
    assert_allclose(fit.params, [np.exp(1.58196554115), 0.35372343502], rtol=1e-7)
    assert fit.bse["age"] == pytest.approx(0.049498090019, rel=1e-5)
    assert_allclose(fit.conf_int().loc["age"], [0.25840154577, 0.45269128162], rtol=1e-4)
    test = fit.dispersion_test()
    assert (test.statistic, test.df) == (pytest.approx(81.723828511), 28)
    flat = allee.fit_broods(BY_AGE, "poisson", formula="1")
    assert allee.likelihood_ratio_test(flat, fit, replicates=99, seed=1).pvalue == 0.01


def test_age_is_not_extrapolated_for_a_schedule():
    fit = allee.fit_broods(BY_AGE.rename(columns={"age": "years"}), "poisson", age="years")
    mean, k = fit.likelihood.at_ages(fit.solution.point[None], [0.5, 1, 6, 40])
    assert (mean[0, 0], mean[0, 2]) == (mean[0, 1], mean[0, 3])
    assert np.all(k == np.inf)


@pytest.mark.parametrize("factor", [1e-6, 1e6])
def test_the_unit_of_age_changes_only_its_coefficient(factor):
    fit, scaled = (allee.fit_broods(BY_AGE.assign(age=BY_AGE.age * f)) for f in (1, factor))
    assert_allclose(scaled.params * [1, 1, factor], fit.params, rtol=1e-5)


@pytest.mark.parametrize("model", ["poisson", "negbin"])
def test_truncated_fit_matches_statsmodels(model):
    from statsmodels.discrete import truncated_model as peer

    seen = BY_AGE[BY_AGE["size"] > 0]
    fit = allee.fit_broods(seen, model, truncated=True)
    kind = peer.TruncatedLFPoisson if model == "poisson" else peer.TruncatedLFNegativeBinomialP
    design = np.column_stack([np.ones(len(seen)), seen.age - 3.5])
    other = kind(seen["size"].to_numpy(), design).fit(disp=0, maxiter=200)
    assert fit.llf == pytest.approx(other.llf, abs=1e-6)
    assert_allclose([np.log(fit.params["mean"]), fit.params["age"]], other.params[:2], rtol=1e-3)


@pytest.mark.parametrize("truncated", [False, True])
@pytest.mark.parametrize(("mean", "k"), [(3.0, 0.7), (0.01, 0.02), (2.0, law.POISSON_K)])
def test_the_law_matches_scipy(mean, k, truncated):
    exact = stats.poisson(mean) if k > 1e9 else stats.nbinom(k, k / (k + mean))
    sizes = np.arange(int(truncated), 400)
    pmf = exact.pmf(sizes) / exact.sf(truncated - 1)
    first = pmf @ sizes
    laws = np.array(mean), np.array(k), truncated
    assert_allclose(law.moments(*laws), [first, pmf @ (sizes - first) ** 2])
    assert law.above(2, *laws) == pytest.approx(pmf[sizes > 2].sum())
    drawn = law.draw(np.full(50_000, mean), *laws[1:], np.random.default_rng(1))
    shares = (drawn[:, None] == sizes[:4]).mean(axis=0)
    assert np.all(np.abs(shares - pmf[:4]) < 4 * np.sqrt(pmf[:4] / len(drawn)))


def test_chi_squared_pools_sparse_cells():
    fit = allee.fit_broods({"size": SIZES})
    table, (mean, k) = fit.table, fit.params
    exact = stats.nbinom(k, k / (k + mean))
    expected = 30 * (exact.sf(table.smallest - 1) - exact.sf(table.largest))
    assert_allclose(table.expected, expected)
    assert expected.min() >= 5
    assert table.observed.sum() == 30
    other = stats.chisquare(table.observed, expected, ddof=2)
    with pytest.warns(allee.AlleeWarning, match="few cells"):
        assert fit.goodness_of_fit().pvalue == pytest.approx(other.pvalue)
    assert 0 < fit.goodness_of_fit("bootstrap", replicates=49, seed=1).pvalue <= 1


@pytest.mark.parametrize("spread", [1, 1000])
def test_refits_agree_with_single_fits(spread):
    """Small sizes are tallied, and large ones are not."""
    likelihood = allee.fit_broods({"size": np.array(SIZES) * spread}).likelihood
    responses = likelihood.simulate(np.tile([4.0 * spread, 3], (4, 1)), np.random.default_rng(1))
    points, maxima = likelihood.refit(responses)
    assert_allclose(maxima, [allee.fit_broods({"size": r}).llf for r in responses], atol=1e-6)
    assert_allclose(likelihood.pointwise(points, responses).sum(axis=1), maxima)


@pytest.mark.slow
def test_posterior_matches_quadrature_and_reaches_arviz():
    posterior = allee.sample(allee.fit_broods({"size": [0, 2, 1, 5]}, "poisson"), seed=1)
    grid = np.linspace(1e-3, 15, 3000)
    weights = stats.gamma.pdf(grid, 9, scale=1 / 4) * stats.lognorm.pdf(grid, 3, scale=5)
    assert posterior.draws["mean"].mean() == pytest.approx(np.average(grid, weights=weights), 0.03)
    assert posterior.to_arviz()["log_likelihood"]["broods"].shape == (4, 1000, 4)


@settings(max_examples=10)
@given(
    st.lists(st.integers(0, 6) | st.integers(0, 3000), min_size=2, max_size=12),
    st.booleans(),
    st.sampled_from(["poisson", "negbin"]),
)
def test_any_broods_fit_alike_singly_or_tallied_in_any_order(sizes, truncated, model):
    sizes = np.array(sizes) + truncated
    values, counts = np.unique(sizes, return_counts=True)
    fit = allee.fit_broods({"size": sizes}, model, truncated=truncated)
    tallied = {"size": [*values[::-1], 0], "frequency": [*counts[::-1], 0]}
    other = allee.fit_broods(tallied, model, truncated=truncated)
    assert other.llf == pytest.approx(fit.llf, abs=1e-6)
    assert other.nobs == len(sizes)
    assert_allclose(other.params, fit.params, rtol=1e-3)
    assert not fit.conf_int().isna().any(axis=None)
    assert np.isfinite(fit.residuals()).all(axis=None)
    assert_errors_are_missing_only_at_limits(fit)
    assert "nan" not in fit.summary().split()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ({"size": [0, 1, 2]}, {"truncated": True}, "empty broods"),
        ({"size": [1.5, 2]}, {}, "size"),
        ({"size": [3]}, {}, "too few broods"),
        ({"size": [3], "frequency": [0]}, {}, "holds 0 broods"),
        ({"size": [3], "frequency": [10**7]}, {}, "1,000,000"),
        ({"size": [1, 2]}, {"divisor": "n"}, "apply to summaries"),
        ({"size": [1, 2]}, {"model": "normal"}, "poisson, negbin"),
        ({"eggs": [1, 2]}, {}, "eggs"),
    ],
)
def test_refusals(data, options, message):
    with pytest.raises(ValueError, match=message):
        allee.fit_broods(data, **options)


def test_broods_have_no_allee_test():
    with pytest.raises(ArgumentError, match="has no Allee test"):
        allee.fit_broods({"size": [2, 3, 4, 7]}, "poisson").allee_test()
