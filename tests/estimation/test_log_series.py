import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import allee
from allee.estimation.search.surface import Surface
from tests.estimation.limits import assert_errors_are_missing_only_at_limits


@pytest.fixture(scope="module")
def sample():
    return np.random.default_rng(1).logseries(0.998, 150)


@pytest.fixture(scope="module")
def fit(sample):
    return allee.fit_log_series({"abundance": sample})


def test_williams_moths(reference):
    moths = reference("williams_moths")
    fit = allee.fit_log_series(moths, abundance="individuals", frequency="species")
    assert fit.params["alpha"] == pytest.approx(40.24728, abs=1e-5)
    assert fit.species_in(15609)["estimate"].item() == pytest.approx(240)


def test_likelihood_and_classes_match_scipy(fit, sample):
    alpha, x = fit.params
    n = np.arange(1, 50_000)
    counts = np.bincount(sample, minlength=50_000)[1:]
    assert fit.llf == pytest.approx(stats.poisson.logpmf(counts, alpha * x**n / n).sum())
    pointwise = fit.likelihood.pointwise(fit.solution.point[None], fit.likelihood.response[None])
    assert pointwise.sum() == pytest.approx(fit.llf)
    expected = np.add.reduceat(150 * stats.logser.pmf(n, x), fit.table.smallest.astype(int) - 1)
    assert_allclose(fit.table.expected, expected, rtol=1e-6)
    assert fit.predict(3)["estimate"].item() == pytest.approx(150 * stats.logser.pmf(3, x))


def test_closed_forms_match_the_general_search(fit):
    general = Surface(fit.likelihood).solve()
    assert_allclose(fit.params, general.estimate, rtol=1e-7)
    assert_allclose(fit.cov_params(), general.covariance, rtol=1e-4)


def test_the_fit_test_rejects_a_community_without_rare_species(fit):
    even = allee.fit_log_series({"abundance": np.random.default_rng(1).poisson(30, 80)})
    assert even.goodness_of_fit().pvalue < 1e-6
    bootstrap = fit.goodness_of_fit("bootstrap", seed=1)
    assert bootstrap.pvalue == pytest.approx(fit.goodness_of_fit().pvalue, abs=0.08)


@pytest.mark.slow
def test_posterior_agrees_with_the_profile_in_a_large_sample(fit):
    posterior = allee.sample(fit, draws=1000, seed=1)
    interval = posterior.table.loc["alpha", ["lower", "upper"]]
    assert_allclose(interval, fit.conf_int().loc["alpha"], rtol=0.05)
    assert posterior.to_arviz()["log_likelihood"]["log_series"].shape[-1] == len(fit.table)


def test_singletons_put_no_bound_on_diversity():
    fit = allee.fit_log_series({"abundance": [1, 1, 1, 0]})
    assert list(fit.params) == [np.inf, 0]
    assert fit.conf_int().loc["alpha", "upper"] == np.inf
    assert "No species was seen twice" in fit.notes[0]
    assert "no individuals" in fit.notes[1]


@settings(max_examples=10)
@given(st.lists(st.integers(1, 4) | st.integers(1, 10**8), min_size=1, max_size=20))
def test_any_sample_fits_alike_by_species_or_tallied(abundances):
    values, counts = np.unique(abundances, return_counts=True)
    fit = allee.fit_log_series({"abundance": abundances})
    other = allee.fit_log_series({"abundance": values[::-1], "frequency": counts[::-1]})
    assert_allclose([*other.params, other.llf], [*fit.params, fit.llf], equal_nan=False)
    interval = fit.conf_int()
    assert np.all((interval.lower <= fit.params) & (fit.params <= interval.upper))
    assert_errors_are_missing_only_at_limits(fit)


@pytest.mark.parametrize("abundance", [[0, 0], [2.5], [10**11]])
def test_refusals(abundance):
    with pytest.raises(allee.DataError):
        allee.fit_log_series({"abundance": abundance})
