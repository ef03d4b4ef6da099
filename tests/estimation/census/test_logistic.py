import numpy as np
import pytest
from scipy import optimize

import allee

TRUTH = [0.5, 100.0, 0.01, 1.2, 10.0]


@pytest.fixture(scope="module")
def colonies(simulated):
    return simulated("RH-logistic", TRUTH, [14, 17, 20, 25, 40, 120], years=10)


def test_logistic_recovers_its_parameters(simulated):
    fit = simulated("logistic", [0.6, 100.0, 0.04], [10, 200], years=60)
    assert np.all(np.abs(fit.params - [0.6, 100.0, 0.04]) < 3 * fit.bse)
    assert fit.likelihood.approximation_error(fit.solution.point) < 0.2


def test_logistic_without_a_capacity_is_the_diffusion(grizzlies):
    fit, diffusion = allee.fit_census(grizzlies, "logistic"), allee.fit_census(grizzlies)
    drift, variance = diffusion.params
    assert fit.params.to_numpy() == pytest.approx([drift + variance / 2, np.inf, variance], 1e-5)
    assert fit.llf == pytest.approx(diffusion.llf, abs=1e-7)


def test_independent_counts_give_no_finite_rate():
    counts = [50, 61, 47, 58, 52, 63, 45, 57, 49, 60, 51, 55]
    fit = allee.fit_census({"time": range(12), "count": counts}, "logistic")
    assert fit.at_boundary == ("growth_rate", "variance")
    assert fit.params["capacity"] == pytest.approx(54.5, rel=0.03)


def test_rh_logistic_recovers_the_critical_density(colonies):
    estimate, lower, upper = colonies.derived().loc["critical_density"]
    rate, capacity, _, birth, theta = colonies.params
    assert rate * (1 - estimate / capacity) == pytest.approx(birth * theta / (theta + estimate))
    assert lower < 20 < upper < 2 * lower  # 0.5 (1 - 20 / 100) = 1.2 x 10 / (10 + 20)
    assert colonies.allee_test(replicates=19, seed=1).pvalue == 0.05
    with pytest.warns(allee.AlleeWarning, match="only a guide"):
        colonies.allee_test("asymptotic")


@pytest.mark.slow
def test_rh_logistic_interval_is_the_profile(colonies):
    likelihood, top = colonies.likelihood, np.log(colonies.solution.point)

    def loss(logs, variance):
        params = np.insert(np.exp(logs), 2, variance)
        return -likelihood.log_likelihood(params[None], likelihood.response[None])[0]

    for end in colonies.conf_int().loc["variance"]:
        best = optimize.minimize(loss, np.delete(top, 2), (end,), method="Nelder-Mead")
        assert colonies.llf + best.fun == pytest.approx(likelihood.interval_drop(0.05), abs=0.02)


@pytest.mark.slow
def test_volterras_limit_is_reported_as_a_limit(cranes):
    fit = allee.fit_census(cranes, "RH-logistic")
    assert fit.at_boundary == ("growth_rate", "capacity", "birth_rate", "theta")
    assert fit.conf_int().loc["theta"].tolist() == [0, np.inf]
    assert "cannot bound theta" in " ".join(fit.notes)


def test_a_plain_decline_is_not_an_allee_effect():
    counts = 1000 * np.exp(np.cumsum(-0.2 + 0.05 * np.sin(np.arange(25) * 2.0)))
    data = {"time": range(25), "count": counts}
    fit, logistic = allee.fit_census(data, "RH-logistic"), allee.fit_census(data, "logistic")
    assert fit.llf - logistic.llf > 10
    assert fit.allee_test(replicates=19, seed=1).statistic < 1
    assert "declines at every size" in " ".join(logistic.notes)


@pytest.mark.slow
def test_a_collapse_over_many_orders_of_magnitude_has_intervals():
    steps = np.random.default_rng(1).normal(-3.0, 2.0, 30)
    counts = {"time": np.arange(31), "count": 20 * np.exp(np.r_[0.0, steps.cumsum()])}
    assert not allee.fit_census(counts, "RH-logistic").conf_int().isna().any(axis=None)
