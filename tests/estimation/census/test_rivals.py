"""The rivals of a census, on made-up and simulated counts."""

from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import linalg

import allee
from allee.estimation.census import growth_regression, rivals
from allee.estimation.census.growth_regression import Steps, allee_pvalue
from allee.estimation.census.survivors import simulate_survivors

LEVEL_THEN_FALLING = [300, 310, 290, 305, 315, 295, 300, 310, 290, 300]
LEVEL_THEN_FALLING += [270, 235, 200, 170, 150, 125, 105, 92, 78, 66]
TESTS = (rivals.pvalue_with_break, rivals.pvalue_with_drift, rivals.pvalue_with_differences)


def counted(rng, growth, first=tuple(range(5, 61, 5)), years=8):
    sizes = [np.array(first)]
    for year in range(years):
        sizes.append(rng.poisson(sizes[-1] * np.exp(growth(year, sizes[-1]))))
    series, time = np.indices((len(first), years + 1)).reshape(2, -1)
    return {"series": series, "time": time, "count": np.column_stack(sizes).ravel()}


def steps(counts):
    series, time, count = (np.asarray(counts[key]) for key in ("series", "time", "count"))
    ends = 1 + np.flatnonzero((np.diff(series) == 0) & (count[:-1] > 0))
    none, ones = np.empty((len(ends), 0)), np.ones(len(ends))
    return Steps(1.0 * count[ends - 1], count[ends], time[ends], ones, series[ends], none, none)


def shortage(year, size):
    return 0.9 * size / (8 + size) - 0.6


def test_a_level_population_that_then_falls_is_confounded():
    fit = allee.fit_census({"time": range(20), "count": LEVEL_THEN_FALLING}, "RH-logistic")
    test = fit.allee_test(replicates=39, seed=1)
    assert test.pvalue <= 0.05
    assert test.verdict == "confounded"
    assert (test.rivals["pvalue"] > 0.05).all()
    assert "change in growth with time" in fit.qualification


def test_a_real_effect_in_a_dozen_populations_is_evidence():
    test = allee.fit_census(counted(np.random.default_rng(1), shortage), "RH").allee_test
    with pytest.warns(UserWarning, match="large-sample"):
        found = test("asymptotic")
    assert (found.verdict, found.rivals["pvalue"].count()) == ("evidence", 3)
    assert "unrelated to the quality of its site" in found.headline()


@pytest.mark.parametrize(
    ("pvalue", "growth"),
    [
        (rivals.pvalue_with_break, lambda year, size: 0.1 if year < 4 else -0.3),
        (rivals.pvalue_with_drift, lambda year, size: 0.2 - 0.06 * year),
    ],
)
def test_each_rival_keeps_its_level_where_it_is_true(pvalue, growth):
    rng = np.random.default_rng(2)
    alarms = sum(pvalue(steps(counted(rng, growth))) <= 0.05 for _ in range(100))
    assert alarms <= 12  # 5 are expected, and more than 12 has a chance of 0.15%


def test_with_one_theta_and_one_noise_it_is_the_t_test_of_a_regression(monkeypatch):
    monkeypatch.setattr("allee.estimation.census.steps._THETAS", 1)
    monkeypatch.setattr(growth_regression, "_DEMOGRAPHIC_SHARES", np.zeros(1))
    data = steps(counted(np.random.default_rng(3), shortage, first=(20, 40, 60)))
    terms = np.column_stack([data.allee_terms, data.free_terms, data.ends])
    ols = sm.OLS(data.linearised[0], terms).fit()
    assert ols.params[0] > 0
    assert allee_pvalue(data, data.ends[:, None]) == pytest.approx(ols.pvalues[0] / 2, rel=1e-4)


@pytest.mark.parametrize("wandering", [False, True])
def test_the_filter_agrees_with_the_full_covariance(wandering):
    data = steps(counted(np.random.default_rng(4), shortage, first=(30, 40, 60), years=5))
    columns = np.column_stack([data.linearised[0], data.before])
    products, determinants = growth_regression._whitened(data, columns, not wandering, wandering)
    years = np.arange(1, 6)
    within = np.minimum.outer(years, years) / 5 if wandering else np.ones((5, 5))
    own = growth_regression._OWN_VARIANCES[4] / 5
    covariance = np.diag(growth_regression._noise(data)[0]) + own * linalg.block_diag(*[within] * 3)
    assert products[4] == pytest.approx(columns.T @ np.linalg.solve(covariance, columns))
    assert determinants[4] == pytest.approx(np.linalg.slogdet(covariance)[1])


@pytest.mark.parametrize("pvalue", TESTS)
def test_units_of_size_and_time_change_nothing(pvalue):
    data = steps(counted(np.random.default_rng(5), shortage))
    other = replace(
        data,
        before=1e6 * data.before,
        after=1e6 * data.after,
        ends=7e5 + 365 * data.ends,
        gaps=365 * data.gaps,
    )
    assert pvalue(other) == pytest.approx(pvalue(data), rel=1e-3)


def test_too_few_steps_cannot_clear_a_rival():
    few = steps({"series": [0] * 4, "time": range(4), "count": [10, 12, 19, 40]})
    assert np.isnan(rivals.pvalue_with_break(few))


def test_the_null_of_the_immigration_test_survives_where_the_data_did():
    null = allee.fit_census({"time": range(4), "count": [2, 3, 2, 4]}, "SL").likelihood
    rates, rng = np.ones((2000, 2)), np.random.default_rng(1)
    assert (simulate_survivors(null, rates, null.response[None], rng)[:, -1] > 0).all()
    drawn = simulate_survivors(null, rates, np.array([[1, 0, 0]]), rng)
    assert np.mean(drawn[:, -1] == 0) == pytest.approx((3 / 4) ** 2, abs=0.045)  # Kendall 1948
