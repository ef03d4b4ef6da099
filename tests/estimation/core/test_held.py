"""Parameters held at known values, and series as surveys of one population."""

import inspect

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import allee
from allee.common.notes import code_of
from allee.estimation import registry

RNG = np.random.default_rng(4)
LOGS = 5 + np.cumsum(RNG.normal(-0.03, 0.15, 25))
COUNTS = pd.DataFrame({"time": range(2000, 2025), "count": np.exp(RNG.normal(LOGS, 0.2))})
INDEX = COUNTS.assign(count=np.exp(RNG.normal(LOGS - 2, 0.2))).iloc[::2]
SURVEYS = pd.concat([COUNTS.assign(series="ground").iloc[3:], INDEX.assign(series="air")])
SURVEYS = SURVEYS.reset_index(drop=True)


def test_every_kind_of_fit_takes_the_option():
    for name in registry._BUILT_IN:
        kind = registry.kind_named(name)
        assert "fixed" in inspect.signature(kind.function).parameters, name
        assert "fixed" in [option.name for option in kind.options], name


def test_a_held_drift_leaves_the_closed_form_of_the_variance():
    fit = allee.fit_census(COUNTS, fixed={"drift": 0.01})
    changes = np.diff(np.log(COUNTS["count"]))
    assert fit.params.to_dict() == pytest.approx({"variance": np.mean((changes - 0.01) ** 2)})
    test = allee.likelihood_ratio_test(fit, allee.fit_census(COUNTS), "asymptotic")
    assert test.statistic == pytest.approx(24 * np.log(fit.params["variance"] / changes.var()))
    assert test.df == 1 and not test.boundary


@pytest.mark.slow
def test_a_known_counting_error_gives_statsmodels_estimates(tmp_path):
    fit = allee.fit_census(COUNTS, "exponential", fixed={"observation_variance": 0.04})
    changes = np.diff(np.log(COUNTS["count"].to_numpy()))

    # The changes are a moving average, with variance q + 2 r and covariance -r.
    def loss(point):
        total = np.exp(point[1]) + 0.08
        ma = (np.sqrt(total**2 - 0.08**2) - total) / 0.08
        model = sm.tsa.ARIMA(changes, order=(0, 0, 1), trend="c")
        return -model.loglike(np.array([point[0], ma, total / (1 + ma**2)]))

    best = optimize.minimize(loss, [0, -4], method="Nelder-Mead", options={"xatol": 1e-6})
    assert fit.params.tolist() == pytest.approx([best.x[0], np.exp(best.x[1])], abs=1e-4)
    assert fit.llf == pytest.approx(-best.fun, abs=1e-5) and len(fit.states) == 25
    assert "holds observation_variance at 0.04" in fit.summary()
    assert allee.load(allee.save(fit, tmp_path / "fit.json")).params.equals(fit.params)


@pytest.mark.slow
def test_a_forecast_takes_the_held_value_as_assumed():
    fit = allee.fit_census(COUNTS, fixed={"drift": -0.1})
    risk = allee.forecast(fit, horizon=30, threshold=5)
    stated = allee.forecast(
        drift=-0.1,
        variance=fit.params["variance"],
        n0=COUNTS["count"].iloc[-1],
        horizon=30,
        threshold=5,
    )
    assert risk.probability == pytest.approx(stated.probability) and "drift" in risk.basis.assumed
    drawn = allee.forecast(allee.sample(fit, draws=400, seed=1), horizon=30, threshold=5, seed=1)
    assert (drawn.per_draw["drift"] == -0.1).all() and drawn.band[0] < drawn.band[1]


def test_holding_a_parameter_at_its_estimate_changes_no_other():
    births = allee.datasets.load("nishigaki_births_simulated")
    free = allee.fit_birth_rate(births)
    held = allee.fit_birth_rate(births, fixed={"theta": free.params["theta"]})
    # Least squares divides by the 8 degrees of freedom, and maximum likelihood by the 10 rows.
    expected = free.params.drop("theta") * [1, np.sqrt(8 / 10)]
    assert held.params.to_dict() == pytest.approx(expected.to_dict(), rel=1e-4)
    assert held.aic == pytest.approx(free.aic - 2)
    with pytest.raises(ValueError, match="has no theta"):
        held.allee_test("asymptotic")


def test_broods_with_a_known_k_have_the_sample_mean():
    sizes = np.array([0, 1, 1, 2, 4, 7, 9, 3])
    fit = allee.fit_broods({"size": sizes}, fixed={"k": 2})
    assert fit.params.to_dict() == pytest.approx({"mean": sizes.mean()})
    assert fit.llf == pytest.approx(stats.nbinom.logpmf(sizes, 2, 2 / (2 + sizes.mean())).sum())
    summed = allee.fit_broods({"broods": 8, "mean": 3.4, "variance": 9.0}, fixed={"k": 2})
    assert summed.params["mean"] == pytest.approx(3.4) and "moments" not in summed.summary()


def test_a_held_transition_enters_the_life_cycle():
    seen = {"stage": ["a", "a"], "fate": ["a", "dead"], "individuals": [30, 10], "young": [12, 4]}
    fit = allee.fit_transitions(seen, newborn="a", fixed={"survival_a": 0.5})
    assert fit.params.to_dict() == pytest.approx({"young_a": 0.4})
    risk = allee.forecast(fit, n0=1, horizon=1)
    assert risk.probability == pytest.approx(0.5 * np.exp(-0.4))
    with pytest.raises(allee.DataError, match="cannot arise with survival_a at 0"):
        allee.fit_transitions(seen, newborn="a", fixed={"survival_a": 0})


@pytest.mark.parametrize(
    ("fixed", "message"),
    [
        ({"drfit": 0}, "Did you mean drift"),
        ({"variance": -1}, "lies from 0"),
        ({"variance": 1, "drift": 0}, "nothing to fit"),
        (0.3, "by name"),
    ],
)
def test_refusals(fixed, message):
    with pytest.raises((ValueError, TypeError), match=message):
        allee.fit_census(COUNTS, fixed=fixed)


def test_surveys_with_offsets_have_the_dense_normal_likelihood(tmp_path):
    fit = allee.fit_census(SURVEYS, "exponential", offsets="ground")
    rows = SURVEYS.sort_values("time", kind="stable")
    times, steps = rows["time"].to_numpy() - 2000.0, np.diff(np.eye(len(rows)), axis=0)

    def llf(drift, variance, error, offset):
        mean = drift * times + offset * (rows["series"] == "air").to_numpy()
        cov = variance * np.minimum.outer(times, times) + error * np.eye(len(rows))
        law = stats.multivariate_normal(steps @ mean, steps @ cov @ steps.T)
        return law.logpdf(steps @ np.log(rows["count"]))

    assert fit.params.index[-1] == "offset:air"
    assert fit.llf == pytest.approx(llf(*fit.params), abs=1e-5)
    best = optimize.minimize(lambda z: -llf(z[0], *np.exp(z[1:3]), z[3]), [0, -3, -3, 0])
    assert fit.llf == pytest.approx(-best.fun, abs=1e-4)
    lower, upper = fit.conf_int().loc["offset:air"]
    assert lower < -2 < upper < lower + 0.5
    assert np.abs(np.log(fit.states["estimate"]) - LOGS).max() < 0.5
    assert allee.load(allee.save(fit, tmp_path / "fit.json")).llf == fit.llf
    simulated = fit.likelihood.simulate(np.tile(fit.params, (2000, 1)), np.random.default_rng(1))
    expected = np.log(rows["count"].iloc[0]) + fit.params["growth_rate"] * times[1:]
    expected += fit.params["offset:air"] * ((rows["series"] == "air").to_numpy()[1:] - 1.0)
    np.testing.assert_allclose(np.log(simulated).mean(axis=0), expected, atol=0.07)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (COUNTS, {"offsets": "ground"}, "needs several series"),
        (SURVEYS, {"offsets": "grond"}, "Did you mean ground"),
        (SURVEYS, {"offsets": "ground", "counting": "exact"}, "lognormal"),
    ],
)
def test_offsets_that_cannot_be_used_are_refused(data, options, message):
    with pytest.raises(ValueError, match=message):
        allee.fit_census(data, "exponential", **options)


@pytest.mark.parametrize(
    ("fixed", "df"), [({"theta": 3.0}, 5), ({"residual_sd": 1.0}, 4), (None, 4)]
)
def test_a_held_birth_curve_has_the_textbook_f_test_of_lack_of_fit(fixed, df):
    density = np.repeat([1.0, 2, 4, 8, 16, 32], 5)
    births = 10 * density / (2 + density) + np.random.default_rng(1).normal(0, 0.5, 30)
    fit = allee.fit_birth_rate({"density": density, "births": births}, "RH", fixed=fixed)
    theta = {**fit.params, **(fixed or {})}["theta"]
    missed = np.sum((births - fit.params["birth_rate"] * density / (theta + density)) ** 2)
    pure = np.sum((births - births.reshape(6, 5).mean(axis=1).repeat(5)) ** 2)
    statistic = (missed - pure) / df / (pure / 24)
    test = fit.goodness_of_fit()
    assert (test.df, test.df_error) == (df, 24)
    assert test.statistic == pytest.approx(statistic, rel=1e-6)
    assert test.pvalue == pytest.approx(stats.f.sf(statistic, df, 24), rel=1e-5)
    assert any(code_of(each) == "poor-fit" for each in fit.doubts) == (df == 5)
    simulated = fit.goodness_of_fit("bootstrap", replicates=499, seed=1)
    assert simulated.statistic == test.statistic
    assert stats.kstest(simulated.replicates, stats.f(df, 24).cdf).pvalue > 0.001


def test_a_held_census_still_says_what_its_counts_cannot_show():
    counts = {"time": range(12), "count": [40, 44, 41, 47, 52, 50, 55, 61, 58, 66, 70, 69]}
    said = "The lowest count that was followed by another is 40."
    held_rate = allee.fit_census(counts, "RH", fixed={"death_rate": 0.2})
    held_theta = allee.fit_census(counts, "RH", fixed={"theta": 2})
    assert held_rate.notes[0].startswith(said) and "not from data" in held_rate.notes[0]
    assert not any(said in note for note in held_theta.notes)


FEW_ROWS = {"density": np.array([1.0, 2, 4, 8, 16]), "births": np.array([3.1, 5.6, 6.2, 8.5, 8.6])}


def test_a_held_bend_leaves_the_interval_of_a_linear_regression():
    regression = sm.OLS(FEW_ROWS["births"], FEW_ROWS["density"] / (2 + FEW_ROWS["density"])).fit()
    fit = allee.fit_birth_rate(FEW_ROWS, fixed={"theta": 2})
    assert fit.conf_int().loc["birth_rate"].tolist() == pytest.approx(regression.conf_int()[0])
    known = allee.fit_birth_rate(FEW_ROWS, "SL", fixed={"residual_sd": 2})
    normal = stats.norm(FEW_ROWS["births"].mean(), 2 / np.sqrt(5)).interval(0.95)
    assert known.conf_int().loc["birth_rate"].tolist() == pytest.approx(normal)


@pytest.mark.parametrize(
    "options", [{"observation_error": True}, {"model": "exponential", "demographic": False}]
)
def test_held_variances_leave_the_textbook_intervals_of_the_drift(options):
    counts, exact = COUNTS.iloc[:8], {"observation_variance": 0}
    changes = np.diff(np.log(counts["count"]))
    student = stats.t(6, changes.mean(), stats.sem(changes)).interval(0.95)
    fit = allee.fit_census(counts, **options, fixed=exact)
    assert fit.conf_int().iloc[0].tolist() == pytest.approx(student, abs=1e-5)
    normal = stats.norm(changes.mean(), np.sqrt(0.05 / 7)).interval(0.95)
    fit = allee.fit_census(counts, **options, fixed=exact | {"variance": 0.05})
    assert fit.conf_int().iloc[0].tolist() == pytest.approx(normal, abs=1e-5)


def test_a_held_fit_warns_of_a_large_sample_test_on_few_rows():
    fit = allee.fit_birth_rate(FEW_ROWS, fixed={"birth_rate": 10})
    with pytest.warns(UserWarning, match="With only 5 rows"):
        assert "With only 5 rows" in fit.allee_test("asymptotic").notes[0]


def test_immigration_held_at_0_is_tested_as_no_immigration_is():
    counts = [5, 4, 6, 3, 4, 2, 3, 5, 4, 3, 2, 4, 3, 5, 4, 2, 3, 4, 3, 4]
    level = {"time": range(20), "count": counts}
    full = allee.fit_census(level, "SL", immigration=True)
    held = allee.fit_census(level, "SL", immigration=True, fixed={"immigration": 0})
    points, seen = np.tile(held.solution.point, (200, 1)), full.likelihood.response[None]
    drawn = full.likelihood.simulate_null(held.likelihood, points, seen, np.random.default_rng(1))
    assert (drawn[:, -1] > 0).all()  # as the population that was counted did, each survives


def test_a_held_fit_is_no_special_case_of_a_model_with_another_step():
    held = allee.fit_census(COUNTS, "Gompertz", step=0.5, fixed={"growth_rate": 0})
    with pytest.raises(ValueError, match="not a simple special case"):
        allee.likelihood_ratio_test(held, allee.fit_census(COUNTS, "Gompertz"), "asymptotic")


SCATTERED = {
    "density": np.repeat([1, 2, 4, 8], 2),
    "females": 40,
    "mated": np.array([8, 30, 35, 10, 15, 38, 39, 22]),
    "site": list("abcdefgh"),
}
NO_SCATTER = [
    {"overdispersion": True, "fixed": {"dispersion": 0}},
    {"cluster": "site", "fixed": {"cluster_sd": 0}},
]


@pytest.mark.parametrize("options", [*NO_SCATTER, {"overdispersion": True, "fixed": {"theta": 1}}])
def test_holding_a_parameter_makes_no_evidence_out_of_scatter(options):
    outcomes = np.column_stack([SCATTERED["mated"], 40 - SCATTERED["mated"]])
    terms = sm.add_constant(np.log(SCATTERED["density"]))
    plain = sm.GLM(outcomes, terms, family=sm.families.Binomial()).fit()
    assert plain.tvalues[1] > 2 and plain.tvalues[1] / np.sqrt(plain.pearson_chi2 / 6) < 1.6
    with pytest.raises(ValueError, match=f"must estimate {min(options['fixed'])}"):
        allee.fit_mating(SCATTERED, **options).allee_test("asymptotic")


@pytest.mark.filterwarnings("ignore:With only 20 rows")
def test_a_verdict_that_a_wrong_held_value_confounds_names_that_value():
    level = {"density": np.repeat([1, 2, 4, 8, 16], 4), "births": [9, 10, 10, 11] * 5}
    test = allee.fit_birth_rate(level, fixed={"birth_rate": 13}).allee_test("asymptotic")
    assert test.verdict == "confounded"
    assert "Only the plain test holds birth_rate at 13" in test.headline()


@pytest.mark.parametrize("options", NO_SCATTER)
def test_scatter_beyond_what_is_held_is_a_doubt(options):
    fit = allee.fit_mating(SCATTERED, **options)
    outcomes = np.column_stack([SCATTERED["mated"], 40 - SCATTERED["mated"]])
    offset = np.log(SCATTERED["density"])
    plain = sm.GLM(outcomes, np.ones(8), family=sm.families.Binomial(), offset=offset).fit()
    test = fit.goodness_of_fit()
    expected = plain.deviance if "cluster" in options else plain.pearson_chi2
    assert (test.statistic, test.df) == (pytest.approx(expected, rel=1e-5), plain.df_resid)
    assert not test.notes and fit.doubts


def test_a_held_mean_leaves_fishers_index_its_degrees_of_freedom():
    classes = {"broods": [20, 30], "mean": [3.0, 5.0], "variance": [4.0, 6.0]}
    test = allee.fit_broods(classes, "poisson", fixed={"mean[0]": 3}).goodness_of_fit()
    assert test.pvalue == pytest.approx(stats.chi2.sf(19 * 4 / 3 + 29 * 6 / 5, 19 + 29))


def test_held_effects_and_rates_add_no_degrees_of_freedom_that_they_never_took():
    rng = np.random.default_rng(2)
    x = rng.uniform(-1, 1, 200)
    broods = {"size": rng.poisson(np.exp(1.5 + 0.4 * x)), "x": x}
    cells = len(allee.fit_broods(broods, "poisson", formula="x").table)
    held = allee.fit_broods(broods, "poisson", formula="x", fixed={"x": 0.4})
    assert held.goodness_of_fit().df == cells - 2
    lives = {"exit": rng.exponential(np.exp(-x)), "died": 1, "x": x}
    bands = allee.fit_death_rate(lives, formula="x").goodness_of_fit().df + 1
    held = allee.fit_death_rate(lives, formula="x", fixed={"x": 1})
    assert held.goodness_of_fit().df == bands - 1
    founders = np.repeat([1, 2, 3, 4], 30)
    times = rng.exponential(3 * founders)
    releases = {"founders": founders, "followed": 6, "extinct": times < 6}
    releases["extinct_at"] = np.where(times < 6, times, np.nan)
    assert allee.fit_extinction(releases, "SL", fixed={"death_rate": 1}).goodness_of_fit().df == 4


def test_a_held_brood_fit_says_that_the_broods_vary_too_little():
    sizes = np.array([4, 5, 5, 4, 6, 5, 4, 5, 3, 5])
    said = f"their variance is {sizes.var(ddof=1) / sizes.mean():.2g} of a Poisson's"
    summary = {"broods": 10, "mean": sizes.mean(), "variance": sizes.var(ddof=1)}
    for data in ({"size": sizes}, summary):
        for fixed in ({"k": 50}, None):
            assert sum(said in note for note in allee.fit_broods(data, fixed=fixed).notes) == 1


def test_what_follows_from_a_value_held_at_a_limit_is_at_its_own_limit():
    options = {"crowding": True, "replacement": 5}
    found = allee.fit_birth_rate(FEW_ROWS, **options, fixed={"crowding": 0}).derived()
    assert (found.loc[["peak_density", "capacity"]] == np.inf).all(axis=None)
    (rate, theta), _ = optimize.curve_fit(lambda n, a, b: a * n / (b + n), *FEW_ROWS.values())
    assert found.loc["critical_density", "estimate"] == pytest.approx(5 * theta / (rate - 5), 1e-4)
    releases = {"founders": [1, 2, 4], "populations": 20, "extinct": [14, 8, 2]}
    assert (allee.fit_extinction(releases, fixed={"theta": 0}).derived() == 0).all(axis=None)
    # The critical size is theta rho / (1 - rho), so at rho = 0 no finite theta will do.
    with pytest.raises(allee.DataError, match="no finite best fit"):
        allee.fit_extinction(releases, fixed={"rho": 0})


def test_a_forecast_for_a_new_cluster_does_not_take_a_held_value_for_every_cluster():
    fit = allee.fit_mating(SCATTERED, cluster="site", fixed={"theta": 1})
    posterior = allee.sample(fit, draws=100, seed=1)
    rates = {"birth_rate": 1, "death_rate": 0.5, "scale": 1, "n0": 3, "horizon": np.inf, "seed": 1}
    with pytest.raises(ValueError, match="theta is held, but differs among clusters"):
        allee.forecast(posterior, **rates)
    typical = allee.forecast(posterior.at(cluster="typical"), **rates)
    assert typical.probability == pytest.approx(stats.beta.cdf(0.5, 3, 2))


def test_a_wrong_power_is_a_doubt_whichever_way_it_is_held():
    trials = {"density": np.array([0.5, 1, 2, 4, 8, 16]), "females": 12}
    trials["mated"] = np.array([3, 4, 6, 8, 10, 11])
    outcomes, logs = np.c_[trials["mated"], 12 - trials["mated"]], np.log(trials["density"])
    family = sm.families.Binomial(sm.families.links.CLogLog())
    free = sm.GLM(outcomes, sm.add_constant(logs), family=family).fit()
    held = sm.GLM(outcomes, np.ones(6), family=family, offset=1.5 * logs).fit()
    pvalue = stats.chi2.sf(held.deviance - free.deviance, 1)
    assert allee.fit_mating(trials, "power", power=1.5).doubts
    (said,) = allee.fit_mating(trials, "power", fixed={"power": 1.5}).doubts
    assert code_of(said) == "held-value-rejected"
    assert float(said.split("p = ")[1].split(")")[0]) == pytest.approx(pvalue, rel=0.01)
    assert not allee.fit_mating(trials, "power", fixed={"power": 0.7}).doubts


def test_a_held_value_is_a_doubt_just_where_students_test_rejects_it():
    counts = COUNTS.iloc[:6]
    changes = np.diff(np.log(counts["count"]))
    reach = stats.t.isf(0.0025, 4) * stats.sem(changes)
    for share in (0.98, 1.02):
        fit = allee.fit_census(counts, fixed={"drift": changes.mean() + share * reach})
        assert bool(fit.doubts) == (share > 1)


def test_a_model_that_must_not_be_sampled_is_refused_with_a_value_held_too(monkeypatch):
    fit = allee.fit_census(COUNTS, fixed={"drift": 0})
    monkeypatch.setattr(type(fit.likelihood.free), "sampling_obstacle", lambda _: "Not by emcee.")
    with pytest.raises(ValueError, match="Not by emcee"):
        allee.sample(fit, seed=1)
