import numpy as np
import pytest
from scipy import linalg, optimize

import allee


def notes(fit):
    return " ".join(fit.notes)


def test_cranes(cranes):
    fit = allee.fit_census(cranes, "SL")
    assert fit.params.to_numpy() == pytest.approx([0.190218, 0.150644], abs=1e-6)
    assert fit.llf == pytest.approx(-186.249363, abs=1e-6)


@pytest.mark.slow
def test_cranes_show_no_allee_effect(cranes):
    fit = allee.fit_census(cranes, "RH")
    assert fit.at_boundary == ("theta",)
    assert fit.llf == pytest.approx(-186.249363, abs=1e-6)
    assert fit.allee_test(replicates=19, seed=1).pvalue == 1


def test_a_final_zero_is_data_and_later_zeros_are_not():
    counts = [6, 4, 5, 2, 3, 1]
    alive, dead, watched = (
        allee.fit_census({"time": range(len(c)), "count": c}, "SL")
        for c in (counts, [*counts, 0], [*counts, 0, 0, 0])
    )
    birth, death = dead.params
    growth = np.exp(birth - death)
    last = dead.likelihood.pointwise(dead.solution.point[None], dead.likelihood.response[None])
    assert last[0, -1] == pytest.approx(np.log(death * (growth - 1) / (birth * growth - death)))
    assert death - birth > alive.params["death_rate"] - alive.params["birth_rate"]
    assert (watched.llf, watched.nobs) == (pytest.approx(dead.llf), 6)


def test_a_return_from_zero_needs_immigration():
    data = {"time": range(8), "count": [3, 1, 0, 2, 4, 3, 0, 1]}
    with pytest.raises(allee.DataError, match=r"row 3.*immigration=True"):
        allee.fit_census(data, "SL")
    assert allee.fit_census(data, "SL", immigration=True).conf_int().loc["immigration", "lower"] > 0


@pytest.fixture(scope="module")
def releases(simulated):
    return simulated("RH", [0.8, 0.4, 6.0], [3, 4, 6, 8, 10, 12, 14, 5, 7, 9], years=5)


def test_rh_fit_is_the_maximum_of_an_independent_likelihood(releases):
    after = releases.likelihood.response
    before, n = releases.likelihood.before(after), np.arange(2.5 * after.max() + 30)

    def loss(log_params):
        birth, death, theta = np.exp(log_params)
        up, down = birth * n * n / (n + theta), death * n
        chances = linalg.expm(np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down))
        return -np.log(chances[before.astype(int), after.astype(int)]).sum()

    top = np.log(releases.params.to_numpy())
    assert -loss(top) == pytest.approx(releases.llf, abs=1e-8)
    assert np.abs(optimize.approx_fprime(top, loss, 1e-6)).max() < 1e-3


def test_critical_density_interval_is_its_profile(simulated):
    releases = simulated("RH", [0.8, 0.4, 6.0], [2, 3, 4, 6, 8, 10, 12] * 8, years=3)
    estimate, *ends = releases.derived().loc["critical_density"]
    birth, death, theta = releases.params
    assert birth * estimate / (theta + estimate) == pytest.approx(death)
    likelihood = releases.likelihood

    def loss(logs, size):
        death, theta = np.exp(logs)
        params = np.array([[death * (theta + size) / size, death, theta]])
        return -likelihood.log_likelihood(params, likelihood.response[None])[0]

    for end in ends:
        best = optimize.minimize(loss, np.log([death, theta]), (end,), method="Nelder-Mead")
        assert releases.llf + best.fun == pytest.approx(3.841459 / 2, abs=2e-3)


def test_a_strong_allee_effect_is_detected(releases):
    test = releases.allee_test(replicates=99, seed=1)
    linear = allee.fit_census(releases.likelihood.table.frame, "SL")
    assert test.statistic == pytest.approx(2 * (releases.llf - linear.llf))
    assert test.pvalue <= 0.05


@pytest.mark.parametrize(
    ("model", "name", "limit"),
    [("RH", "theta", np.inf), pytest.param("NE", "beta", 0, marks=pytest.mark.slow)],
)
def test_the_collision_limit(model, name, limit):
    counts = [4, 3, 6, 4, 8, 7, 5, 4, 12, 14, 16, 25, 20, 46]
    data = {"time": [0, 1] * 7, "series": np.repeat(range(7), 2), "count": counts}
    fit = allee.fit_census(data, model)
    assert (fit.params[name], fit.params["birth_rate"]) == (limit, np.inf)
    assert "BC limit" in notes(fit)
    assert 4 < fit.derived().loc["critical_density", "estimate"] < 14


def test_a_series_far_from_low_density_cannot_bound_theta():
    counts = [200, 211, 203, 195, 207, 216, 204, 199, 210, 205]
    fit = allee.fit_census({"time": range(10), "count": counts}, "RH")
    assert fit.conf_int().loc["theta"].tolist() == [0, np.inf]
    assert "cannot bound theta" in notes(fit)
    assert "never came near low density" in notes(fit)


def test_critical_density_is_unbounded_if_decline_is_possible(grizzlies):
    assert allee.fit_census(grizzlies, "SL").derived().loc["net_growth", "lower"] < 0
    assert allee.fit_census(grizzlies, "RH").derived().loc["critical_density", "upper"] == np.inf


def test_environmental_noise_is_reported(simulated):
    table = simulated("diffusion", [0.0, 0.04], [30, 200, 2000], 25).likelihood.table.frame
    fit = allee.fit_census(table.round(), "SL")
    assert fit.goodness_of_fit().pvalue < 0.01
    assert "mark of environmental noise" in notes(fit)


@pytest.mark.parametrize("rates", [(0.1, 3.0), pytest.param((4.0, 0.1), marks=pytest.mark.slow)])
def test_replicates_that_die_out_or_explode_have_a_statistic(herd, rates):
    null, alternative = allee.fit_census(herd, "RH").likelihood.allee_hypotheses()
    responses = null.simulate(np.tile(rates, (3, 1)), np.random.default_rng(1))
    assert set(responses[:, -1]) <= {0, np.inf}
    gains = alternative.refit(responses)[1] - null.refit(responses)[1]
    assert np.all(np.isfinite(gains) & (gains >= 0))


def test_large_counts_suit_the_linear_model_only():
    data = {"time": range(6), "count": [5000, 5110, 5070, 5230, 5190, 5320]}
    with pytest.raises(allee.DataError, match='model="exponential"'):
        allee.fit_census(data, "RH")
    birth, death = allee.fit_census(data, "SL").params
    # At even gaps the estimate of growth is the ratio of the sums (Keiding 1975).
    assert birth - death == pytest.approx(np.log(25920 / 25600), rel=1e-6)
