"""Releases with covariates, clusters, times and an established size. All the data are made up."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.figure import Figure
from scipy import linalg, optimize, special, stats

import allee
from allee.common.notes import code_of
from allee.estimation.extinction import passage
from allee.estimation.extinction.rivals import CLUSTERS, FOLLOW_UP
from allee.estimation.search.surface import Surface

HABITATS = pd.DataFrame(
    {
        "founders": [2, 4, 8, 16] * 2,
        "habitat": ["dry"] * 4 + ["wet"] * 4,
        "populations": 40,
        "extinct": [36, 29, 13, 1, 27, 14, 3, 0],
    }
)


def generator(birth, death, mated, top=250):
    """The rate matrix of a birth-death process, on sizes from 0 to `top`."""
    n = np.arange(top + 1.0)
    up = np.r_[0, birth * n[1:-1] * mated(n[1:-1]), 0]
    return np.diag(up[:-1], 1) + np.diag(death * n[1:], -1) - np.diag(up + death * n)


def kendall(founders, time, birth, death):
    """The linear process's chance of extinction by a time, and the density of that time."""
    decay = np.exp((death - birth) * time)
    one = death * (1 - decay) / (birth - death * decay)
    slope = death * decay * ((birth - death) / (birth - death * decay)) ** 2
    return one**founders, founders * one ** (founders - 1) * slope


@pytest.fixture(scope="module")
def lives():
    """Linear populations with births 1 and deaths 0.7: the last founder's line to end, by 12."""
    rng, founders = np.random.default_rng(1), np.tile([1, 2, 4, 8], 30)
    one = rng.random(len(founders)) ** (1 / founders)
    with np.errstate(invalid="ignore"):
        times = -np.log((0.7 - one) / (0.7 - 0.7 * one)) / 0.3
    times = np.where(times < 12, times, np.nan)
    return pd.DataFrame({"founders": founders, "followed": 12.0, "extinct_at": times})


@given(
    birth=st.floats(0.05, 1.2),
    death=st.floats(0.6, 3),
    shape=st.floats(0.01, 30),
    exponential=st.booleans(),
    size=st.sampled_from([1, 2, 25]),
    time=st.floats(0.01, 2),
)
def test_chances_match_the_matrix_exponential(birth, death, shape, exponential, size, time):
    rates = generator(
        birth, death, lambda n: 1 - np.exp(-shape * n) if exponential else n / (shape + n)
    )
    first = linalg.expm(rates * time / 2.9)
    moves, founders = np.array([first, linalg.expm(rates * time)]), np.array([0, 1, 4, 15])
    arguments = np.tile(founders, 2), np.repeat([[time / 2.9, time]], 4, axis=1)
    values = np.array([birth]), np.array([[death]]), np.array([shape])
    arguments += (passage.Process(*values, hyperbolic=not exponential),)
    expected = moves[:, founders, :size].sum(axis=-1).ravel()
    assert passage.below_size_at(*arguments, size)[0] == pytest.approx(expected, abs=1e-8)
    density = passage.below_size_at(*arguments, density=np.ones((1, 8), dtype=bool))[0]
    assert time * density == pytest.approx(time * (moves @ rates)[:, founders, 0].ravel(), abs=1e-7)


@pytest.mark.parametrize("speed", [1e3, 1e20])
def test_fast_rates_give_the_ultimate_curve(speed):
    founders = np.array([1, 5, 30])
    rates = np.array([speed]), np.array([[0.6 * speed]]), np.array([4.0])
    found = passage.below_size_at(founders, np.ones((1, 3)), passage.Process(*rates, True))
    assert found[0] == pytest.approx(special.betainc(founders, 5, 0.6), rel=1e-7)


@pytest.mark.parametrize("rho", [0.3, 1.4])
def test_reaching_a_size_solves_the_first_step_equations(rho):
    rates = generator(1, rho, lambda n: n / (3 + n))
    expected = np.linalg.solve(rates[1:12, 1:12], -rates[1:12, 0])
    found = passage.lost_before_size(
        np.arange(1, 12), np.full((1, 11), rho), np.array([3.0]), True, 12
    )
    assert np.exp(found[:, 0]) == pytest.approx(np.array([expected, 1 - expected]))


def test_a_formula_matches_a_direct_search():
    def cost(p):
        rho = special.expit(p[0] + p[2] * (HABITATS["habitat"] == "wet"))
        chance = special.betainc(HABITATS["founders"], np.exp(p[1]) + 1, rho)
        return -stats.binom.logpmf(HABITATS["extinct"], 40, chance).sum()

    direct = optimize.minimize(cost, [0, 1, -1], method="Nelder-Mead", tol=1e-10)
    fit = allee.fit_extinction(HABITATS, formula="habitat")
    rho, theta, wet = fit.params
    expected = [*direct.x, -direct.fun]
    assert [special.logit(rho), np.log(theta), wet, fit.llf] == pytest.approx(expected, abs=1e-5)
    size = fit.critical_size_for(habitat="wet")
    assert size["estimate"] == pytest.approx(theta * rho / (1 - rho) * np.exp(wet))
    assert size["lower"] < size["estimate"] < size["upper"]
    pooled = allee.fit_extinction(HABITATS)
    assert allee.likelihood_ratio_test(pooled, fit, "asymptotic").pvalue < 1e-4
    assert "extra-scatter" in map(code_of, pooled.doubts)


@pytest.mark.parametrize("model", ["SL", "BC", "NE", "RH", "heterogeneous"])
def test_each_group_has_the_plain_curve_of_its_own_parameter(model):
    grouped = allee.fit_extinction(HABITATS, model, formula="habitat").likelihood
    plain = allee.fit_extinction(HABITATS, model).likelihood
    params = np.array([[*[0.6, 0.3][: len(plain.names)], -0.5]])
    own = params[:, :-1].copy()
    (own[:, 0],) = grouped.at(params, {"habitat": "wet"}).values()
    founders = [1, 3, 40, 500]
    found = grouped.log_chances(params, grouped.design(founders, habitat="wet"))
    expected = plain.log_chances(own, plain.design(founders))
    assert np.array(found) == pytest.approx(np.array(expected), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["NE", "RH"])
@pytest.mark.parametrize("followed", [None, [3, 9] * 4])
def test_quick_refits_find_the_general_maxima(model, followed):
    data = HABITATS if followed is None else HABITATS.assign(followed=followed)
    null, full = allee.fit_extinction(data, model, formula="habitat").likelihood.allee_hypotheses()
    responses = null.simulate(np.tile(null.solve().point, (5, 1)), np.random.default_rng(1))
    for each in (null, full):
        assert each.refit(responses)[1] == pytest.approx(
            Surface(each).refit(responses)[1], abs=0.01
        )


def test_a_size_threshold_passes_for_an_allee_effect_until_it_is_stated():
    founders = np.array([1, 2, 4, 8, 16])
    failing = linalg.expm(5 * generator(1, 0.7, np.ones_like, top=500))[founders, :10].sum(axis=1)
    data = {"founders": founders, "populations": [2000] * 5, "extinct": np.round(2000 * failing)}
    naive = allee.fit_extinction(data).allee_test(replicates=99, seed=1)
    assert naive.pvalue == 0.01
    assert "set size" in naive.rivals.loc[FOLLOW_UP, "assumption"]
    rule = {"followed": 5, "established_size": 10}
    stated = allee.fit_extinction(data, **rule).allee_test("asymptotic")
    assert stated.verdict == "no evidence"
    assert FOLLOW_UP not in stated.rivals.index
    rates = allee.fit_extinction(data, "SL", **rule).params
    assert rates.tolist() == pytest.approx([1, 0.7], abs=0.03)


@pytest.mark.slow
def test_a_declining_population_that_reaches_a_size_by_luck_shows_no_allee_effect():
    founders = np.array([1, 3, 5, 7, 9])
    reaching = (1.2**founders - 1) / (1.2**10 - 1)  # the gambler's ruin
    data = {
        "founders": founders,
        "populations": [1000] * 5,
        "established": np.round(1000 * reaching),
    }
    assert allee.fit_extinction(data, "SL", established_size=10).params["rho"] == pytest.approx(
        1.2, abs=0.002
    )
    assert allee.fit_extinction(data, established_size=10).allee_test("asymptotic").pvalue > 0.3


def test_one_visit_cannot_tell_the_rates_apart():
    data = {"founders": [1, 2, 4], "populations": [40] * 3, "extinct": [28, 20, 9]}
    fit = allee.fit_extinction(data, "SL", followed=5)
    assert fit.params.isna().all()
    assert fit.llf == pytest.approx(allee.fit_extinction(data, "SL").llf)
    assert fit.conf_int()["upper"].tolist() == [np.inf, np.inf]


def test_fates_settled_before_any_visit_leave_the_rates_unbounded():
    data = {"founders": [1, 2] * 2, "followed": [5, 5, 9, 9], "extinct": [50, 25, 50, 25]}
    fit = allee.fit_extinction(data | {"populations": [100] * 4}, "SL")
    assert fit.params.tolist() == [np.inf, np.inf]
    assert fit.derived().loc["rho", "estimate"] == pytest.approx(0.5, abs=1e-3)


def test_times_of_extinction_match_kendalls_closed_form(lives):
    lost, times = lives["extinct_at"].notna(), lives["extinct_at"].fillna(12)

    def cost(rates):
        chance, density = kendall(lives["founders"], times, *rates)
        return -np.log(np.where(lost, density, 1 - chance)).sum()

    direct = optimize.minimize(cost, [1, 0.7], method="Nelder-Mead", tol=1e-10)
    fit = allee.fit_extinction(lives, "SL")
    assert [*fit.params, fit.llf] == pytest.approx([*direct.x, -direct.fun], rel=1e-5)
    assert not fit.doubts
    risk = allee.forecast(fit, n0=3, horizon=4, sizes=False).probability
    assert risk == pytest.approx(kendall(3, 4, *direct.x)[0], rel=1e-4)
    # One column of times and one of fates, as survival analysts keep them.
    survival = pd.DataFrame({"founders": lives["founders"], "years": times, "extinct": 1 * lost})
    again = allee.fit_extinction(survival, "SL", followed="years", extinct_at="years")
    assert again.llf == pytest.approx(fit.llf)
    misread = allee.fit_extinction(survival, "SL", followed="years")
    assert "extinct_at" in misread.doubts[0]


def test_clustered_times_integrate_kendalls_closed_form(lives):
    lives = lives.head(18).assign(site=np.repeat(range(3), 6))
    likelihood = allee.fit_extinction(lives, "SL", cluster="site").likelihood
    z, expected = np.linspace(-7, 7, 1400)[:, None], []
    for _, rows in lives.groupby("site"):
        founders, times = rows["founders"].to_numpy(), rows["extinct_at"].fillna(12).to_numpy()
        chance, density = kendall(founders, times, 1, 0.7 * np.exp(0.3 * z))
        heights = np.where(times < 12, density, 1 - chance).prod(axis=1)
        expected.append(np.log(heights @ stats.norm.pdf(z[:, 0]) * 14 / 1399))
    found = likelihood.pointwise(np.array([[1, 0.7, 0.3]]), likelihood.response[None])
    assert found[0] == pytest.approx(expected, abs=1e-3)


def test_simulated_times_follow_their_law(lives):
    likelihood = allee.fit_extinction(lives, "SL").likelihood
    drawn = likelihood.simulate(np.tile([1, 0.7], (200, 1)), np.random.default_rng(2))
    lost, times = (part[:, lives["founders"] == 2].ravel() for part in np.split(drawn, 2, axis=1))
    risk = kendall(2, 12, 1, 0.7)[0]
    assert lost.mean() == pytest.approx(risk, abs=0.026)
    assert stats.kstest(kendall(2, times[lost > 0], 1, 0.7)[0] / risk, "uniform").pvalue > 1e-4


def test_a_catastrophe_shows_in_the_times(lives):
    storm = lives.assign(extinct_at=6 + lives["extinct_at"] / 100)
    assert {"wrong-times", "wrong-shape"} & set(map(code_of, allee.fit_extinction(storm).doubts))


def test_poor_sites_for_small_releases_confound_the_test():
    data = {"founders": np.repeat([1, 2, 4, 8], 3), "populations": [30] * 12}
    data["extinct"] = [30, 15, 29, 28, 27, 10, 4, 25, 12, 0, 6, 1]
    test = allee.fit_extinction(data).allee_test(replicates=199, seed=1)
    assert test.verdict == "confounded"
    assert test.rivals.loc[CLUSTERS, "pvalue"] > 0.05


def test_foregone_conclusions_add_no_degrees_of_freedom():
    data = {"founders": np.repeat([1, 2, 4, 8], 3), "populations": [30] * 12}
    data["extinct"] = [30, 15, 29, 28, 27, 10, 4, 25, 12, 0, 6, 1]
    padded = pd.concat([pd.DataFrame(data), pd.DataFrame(data).assign(founders=500, extinct=0)])
    rivals = [allee.fit_extinction(each).allee_test("asymptotic").rivals for each in (data, padded)]
    assert rivals[1].loc[CLUSTERS, "method"] == rivals[0].loc[CLUSTERS, "method"]
    assert rivals[1].loc[CLUSTERS, "pvalue"] == pytest.approx(rivals[0].loc[CLUSTERS, "pvalue"])


def test_a_curve_without_an_allee_effect_names_the_one_that_fits():
    data = {"founders": [2, 4, 8, 16], "populations": [40] * 4, "extinct": [39, 33, 12, 0]}
    assert 'model="RH"' in allee.fit_extinction(data, "SL").doubts[0]
    assert not allee.fit_extinction(data).doubts


@pytest.mark.parametrize(
    ("changes", "options", "advice"),
    [
        ({"followed": 0}, {}, "no time at all"),
        ({"followed": 5}, {"model": "BC"}, "must be one of RH, NE, SL"),
        ({}, {"established_size": 10}, "established from the start"),
        ({}, {"established_size": 20.5}, "whole number"),
        ({}, {"formula": "founders"}, "Leave them out"),
        ({"extinct_at": 2}, {}, "time for which each population was followed"),
        ({"extinct_at": 7, "followed": 5}, {}, "later than the time followed"),
        ({"extinct_at": 2, "followed": 5}, {}, "but the population established"),
        ({"extinct_at": [np.nan] * 7 + [5], "followed": 5}, {}, "no time of extinction"),
        ({"extinct_at": 5, "followed": 5}, {"established_size": 3}, "whatever its size"),
    ],
)
def test_inconsistent_releases_are_refused(changes, options, advice):
    with pytest.raises(ValueError, match=advice):
        allee.fit_extinction(HABITATS.assign(**changes), **options)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::allee.AlleeWarning")
@pytest.mark.parametrize("form", ["times", "followed", "size", "clusters"])
def test_every_form_is_plotted_sampled_and_saved(form, lives, tmp_path):
    lives = lives.assign(site=np.repeat(range(4), 30))
    fates = lives.assign(extinct=1 * lives["extinct_at"].notna()).drop(columns="extinct_at")

    data, options = {
        "times": (lives, {}),
        "followed": (fates.assign(followed=[12] * 4 + [20] * 116), {}),
        "size": (fates.drop(columns="followed"), {"established_size": 20}),
        "clusters": (fates.drop(columns="followed"), {"cluster": "site"}),
    }[form]
    fit = allee.fit_extinction(data, "SL", **options)
    posterior = allee.sample(fit, draws=100, max_steps=12, seed=1)
    assert allee.plot(fit, ax=Figure().add_subplot(), band=False).has_data()
    assert allee.plot(fit, "residuals", ax=Figure().add_subplot()).has_data()
    assert allee.plot(posterior, "predictive", ax=Figure().add_subplot()).has_data()
    assert "extinction" in posterior.to_arviz().log_likelihood
    assert 0 < allee.forecast(posterior, n0=3, horizon=np.inf, seed=1).probability < 1
    again = allee.load(allee.save(fit, tmp_path / "fit.json"))
    response = again.likelihood.response[None]
    assert again.likelihood.log_likelihood(fit.solution.point[None], response) == pytest.approx(
        fit.llf
    )


@pytest.mark.parametrize("cluster", [None, "site"])
def test_a_verdict_says_that_it_assumes_size_is_unrelated_to_site_quality(cluster):
    """No Allee effect made these fates: larger releases went to better sites."""
    data = {"founders": [2, 3, 4, 6, 8, 12, 16, 24], "extinct": [19, 17, 14, 1, 3, 1, 0, 0]}
    data |= {"populations": [20] * 8} | ({"site": list("abcdabcd")} if cluster else {})
    test = allee.fit_extinction(data, cluster=cluster).allee_test("asymptotic")
    assert test.verdict == "evidence"
    assert "unrelated to the quality of its site" in test.headline()


def test_a_rates_interval_follows_the_ridge_without_an_allee_effect_to_its_end():
    founders = np.repeat([1, 2, 4, 8], 15)
    times = np.random.default_rng(42).exponential(2 * founders)
    lost, seen = times < 6, np.minimum(times, 6)
    releases = {"founders": founders, "followed": 6, "extinct": lost}
    fit = allee.fit_extinction(releases | {"extinct_at": np.where(lost, times, np.nan)}, "RH")

    def kendall(birth, death):
        decay = np.exp((death - birth) * seen)
        one = death * (1 - decay) / (birth - death * decay)
        slope = death * decay * ((birth - death) / (birth - death * decay)) ** 2
        density = founders * one ** (founders - 1) * slope
        return np.log(np.where(lost, density, 1 - one**founders)).sum()

    def above_the_level(birth):
        best = optimize.minimize_scalar(lambda death: -kendall(birth, death), bounds=(0.1, 5))
        return -best.fun - fit.llf + stats.chi2.isf(0.05, 1) / 2

    assert fit.params["theta"] == 0
    upper = optimize.brentq(above_the_level, 1.0, 2.0)
    assert fit.conf_int().loc["birth_rate", "upper"] == pytest.approx(upper, rel=1e-3)
