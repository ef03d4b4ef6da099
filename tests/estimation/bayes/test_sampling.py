import warnings

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import allee
from allee.estimation.bayes.diagnostics import diagnose
from allee.estimation.bayes.joint import Target


def mating_llf(table, chance):
    return stats.binom.logpmf(table["mated"], table["females"], chance).sum(axis=-1)


def assert_matches_quadrature(post, log_weights, **grids):
    """Each mean, and each chance of lying below the true 5% and 95% points, within 4 MC errors."""
    weights = np.exp(log_weights - log_weights.max()).ravel()
    weights /= weights.sum()
    for name, grid in grids.items():
        values = np.broadcast_to(grid, log_weights.shape).ravel()
        mean = weights @ values
        sd = np.sqrt(weights @ (values - mean) ** 2)
        bulk, tail = post.diagnostics.loc[name, ["ess_bulk", "ess_tail"]]
        assert post.draws[name].mean() == approx(mean, abs=4 * sd / np.sqrt(bulk))
        levels, mass = (
            np.unique(values),
            np.bincount(np.unique(values, return_inverse=True)[1], weights),
        )
        for share in (0.05, 0.95):
            point = np.interp(share, np.cumsum(mass) - mass / 2, levels)
            assert (post.draws[name] < point).mean() == approx(
                share, abs=4 * np.sqrt(0.0475 / tail)
            )


def test_weevil_posterior_matches_quadrature(weevil_posterior):
    row = weevil_posterior.table.loc["theta"]
    error = 0.3316 / np.sqrt(row["ess_bulk"])
    assert row["mean"] == approx(2.1639, abs=4 * error)
    assert row["sd"] == approx(0.3316, abs=4 * error)
    # A 2.5% point's error is 2.7 times the mean's for a normal law.
    assert [row["lower"], row["upper"]] == approx([1.5795, 2.8766], abs=4 * 2.7 * error)
    assert weevil_posterior.converged and row["rhat"] < 1.01 and row["ess_tail"] > 1000
    assert "lognorm(2)" in weevil_posterior.summary()


def test_two_parameters_match_quadrature_under_the_unit_free_default_prior(weevils):
    post = allee.sample(allee.fit_mating(weevils, "power"), seed=2)
    c, power = np.exp(np.linspace(-3.2, 0.2, 160))[:, None], np.linspace(0.1, 1.9, 150)[None]
    chance = -np.expm1(-c[..., None] * weevils["density"].to_numpy() ** power[..., None])
    typical = stats.gmean(weevils["density"], weights=weevils["females"])
    prior = stats.norm.logpdf(np.log(c * typical**power), 0, 2) + stats.norm.logpdf(power, 1, 1)
    assert_matches_quadrature(post, mating_llf(weevils, chance) + prior, c=c, power=power)


def test_an_estimate_on_a_boundary_under_a_bounded_prior(weevils):
    table = weevils.assign(mated=weevils["females"])
    post = allee.sample(allee.fit_mating(table), {"theta": stats.uniform(0, 0.04)}, seed=3)
    theta, density = np.linspace(1e-5, 0.04, 2000), table["density"].to_numpy()
    assert_matches_quadrature(
        post, mating_llf(table, density / (theta[:, None] + density)), theta=theta
    )
    assert "set by the prior" in " ".join(post.notes)


def test_one_seed_one_answer_and_a_short_run_warns(weevils):
    fit, state = allee.fit_mating(weevils), np.random.get_state()[1].copy()  # noqa: NPY002
    with pytest.warns(allee.AlleeWarning, match="had not converged"):
        a, b, c = (allee.sample(fit, max_steps=20, draws=1600, seed=seed) for seed in (5, 5, 6))
    assert a.draws.equals(b.draws) and not a.draws.equals(c.draws)
    assert "NOT CONVERGED" in a.summary()
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_walkers_that_move_together_count_once():
    rng = np.random.default_rng(0)
    locked = rng.normal(size=(4, 500, 1, 1)) + 1e-6 * rng.normal(size=(4, 500, 32, 1))
    assert diagnose(locked)[0, 1] == approx(2000, rel=0.2)
    assert diagnose(rng.normal(size=(4, 500, 32, 1)))[0, 1] == approx(64000, rel=0.2)


@pytest.mark.parametrize(
    ("priors", "error", "message"),
    [
        ({"beta": stats.lognorm(1)}, ValueError, "the parameters are theta"),
        ({"theta": 2.0}, TypeError, "frozen continuous"),
        ({"theta": stats.uniform(-2, 1)}, ValueError, "puts nothing between"),
    ],
)
def test_bad_priors_are_refused(weevils, priors, error, message):
    with pytest.raises(error, match=message):
        allee.sample(allee.fit_mating(weevils), priors)


def test_arviz_loo_matches_exact_leave_one_out(weevil_posterior, weevils):
    data = weevil_posterior.to_arviz()
    import arviz

    with warnings.catch_warnings(action="ignore"):
        loo = arviz.loo(data)
    theta, density = np.exp(np.linspace(-1, 2.5, 800))[:, None], weevils["density"].to_numpy()
    pointwise = stats.binom.pmf(weevils["mated"], weevils["females"], density / (theta + density))
    joint = stats.norm.pdf(np.log(theta), 0, 2) * pointwise.prod(axis=1, keepdims=True)
    exact = np.log(joint.sum() / (joint / pointwise).sum(axis=0)).sum()
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == approx(exact, abs=0.2)
    assert data.posterior_predictive["mating"].shape == (4, 1000, 10)
    assert data.observed_data["mating"].to_numpy().tolist() == weevils["mated"].tolist()


@pytest.mark.slow
@pytest.mark.arviz
def test_arviz_plots(weevil_posterior):
    import arviz

    data = weevil_posterior.to_arviz()
    predictive = arviz.plot_ppc_dist if hasattr(arviz, "plot_ppc_dist") else arviz.plot_ppc
    for draw in (arviz.plot_trace, predictive):
        assert draw(data) is not None


@pytest.mark.slow
def test_a_joint_posterior_of_three_parameters_matches_quadrature(weevils):
    # Different rows and curves stand in for three studies; two share theta.
    a, b, c = weevils.iloc[:4], weevils.iloc[4:7], weevils.iloc[7:]
    fits = {
        "a": allee.fit_mating(a, "gamma"),
        "b": allee.fit_mating(b),
        "c": allee.fit_mating(c, "NE"),
    }
    priors = dict.fromkeys(["theta", "shape", "beta"], stats.lognorm(1))
    post = allee.sample(fits, priors, shared=["theta"], convert={"b.theta": 2}, seed=4)
    theta, shape, beta = np.ix_(
        *(np.exp(np.linspace(*ends, 60)) for ends in [(-0.5, 3), (-1.5, 2.2), (-2.3, -0.6)])
    )
    n = [table["density"].to_numpy() for table in (a, b, c)]
    log_weights = (
        mating_llf(a, 1 - (1 + n[0] / theta[..., None]) ** -shape[..., None])
        + mating_llf(b, n[1] / (theta[..., None] / 2 + n[1]))
        + mating_llf(c, -np.expm1(-beta[..., None] * n[2]))
        + sum(stats.norm.logpdf(np.log(x)) for x in (theta, shape, beta))
    )
    assert_matches_quadrature(post, log_weights, theta=theta, shape=shape, beta=beta)
    assert post.parameters_of("b")[:, 0] == approx(post.draws["theta"].to_numpy() / 2)


@pytest.mark.slow
def test_sharing_is_by_request_and_conflict_warns(weevils):
    fits = [
        allee.fit_mating(weevils),
        allee.fit_mating(weevils.assign(density=weevils["density"] * 10)),
    ]
    apart = allee.sample(fits, draws=100, seed=1)
    assert apart.draws.columns.tolist() == ["mating1.theta", "mating2.theta"]
    with pytest.warns(allee.AlleeWarning, match="sources conflict"):
        allee.sample(fits, shared=["theta"], draws=100, seed=1)
    with warnings.catch_warnings(action="error", category=allee.AlleeWarning):
        allee.sample(fits, shared=["theta"], convert={"mating2.theta": 0.1}, draws=100, seed=1)


def test_joint_mistakes_are_refused(weevils):
    rh, timed = allee.fit_mating(weevils), allee.fit_mating(weevils.assign(exposure=2))
    with pytest.raises(ValueError, match="count twice"):
        allee.sample([rh, allee.fit_mating(weevils, "NE")])
    with pytest.raises(ValueError, match="Give scale="):
        allee.sample([rh, timed], shared=["theta"])
    with pytest.raises(ValueError, match="two or more fits"):
        allee.sample(rh, shared=["theta"])


def test_covariates_must_be_chosen_before_use(weevils):
    post = allee.sample(
        allee.fit_mating(weevils.assign(lure=["no", "yes"] * 5), formula="lure"), draws=100, seed=1
    )
    with pytest.raises(ValueError, match=r"posterior.at\(lure="):
        post.values()
    baseline, effect = post.draws.to_numpy().T
    assert post.at(lure="yes").values()["theta"].to_numpy() == approx(baseline * np.exp(effect))


@pytest.mark.parametrize("scale_when_sampling", [True, False])
def test_a_slope_is_converted_and_scaled_once_whichever_call_is_told(scale_when_sampling):
    fit = allee.fit_birth_rate({"density": [1, 2, 3, 4], "births": [2.0, 4.1, 5.9, 8.0]}, "BC")
    first, second = ({"scale": 10}, {}) if scale_when_sampling else ({}, {"scale": 10})
    post = allee.sample(fit, convert={"birth_rate.birth_rate": 0.2}, draws=100, seed=1, **first)
    risk = allee.forecast(post, death_rate=0.2, n0=5, horizon=np.inf, **second)
    # Dennis 1989, eq. 4.17, with a critical size of 0.2 / (2 x 0.2 / 10)
    assert risk.probability == approx(stats.poisson.sf(4, 5), abs=0.01)


def test_a_formula_does_not_let_the_same_data_count_twice(weevils):
    trials = weevils.assign(late=np.arange(len(weevils)) % 2)
    fits = [allee.fit_mating(trials), allee.fit_mating(trials, formula="late")]
    with pytest.raises(ValueError, match="count twice"):
        allee.sample(fits, shared=["theta"])


def test_a_prior_hopelessly_far_from_the_data_is_refused(weevils):
    with pytest.raises(ValueError, match="impossible wherever the priors allow"):
        allee.sample(allee.fit_mating(weevils), {"theta": stats.expon(scale=1e-300)}, seed=1)


@pytest.mark.slow
def test_a_census_that_allows_any_theta_conflicts_with_nothing(weevils):
    rng, counts = np.random.default_rng(3), [20.0]
    for _ in range(24):
        counts.append(counts[-1] * np.exp(0.4 * (1 - counts[-1] / 100) + 0.15 * rng.normal()))
    census = allee.fit_census({"time": range(25), "count": counts}, "RH-logistic")
    assert census.params["theta"] == np.inf
    assert census.conf_int().loc["theta"].tolist() == [0, np.inf]
    fits = {"census": census, "mating": allee.fit_mating(weevils)}
    assert Target(fits, shared=["theta"], scale=1).conflict() == ""


def test_a_posterior_repeats_the_cautions_and_misfit_of_its_fits():
    broods = allee.fit_broods({"size": [0, 1, 30, 2, 45, 3, 0, 22] * 6}, "poisson")
    ageing = {
        "start": [0, 1, 2],
        "end": [1, 2, 3],
        "alive": [200, 190, 140],
        "deaths": [10, 50, 99],
    }
    with warnings.catch_warnings(action="ignore"):
        post = allee.sample([broods, allee.fit_death_rate(ageing)], draws=100, max_steps=12, seed=1)
    text = " ".join(post.summary().split())
    assert "broods: The broods are overdispersed" in text
    assert "survival: The constant death rate fits poorly" in text
    with warnings.catch_warnings(action="ignore"):
        risk = allee.forecast(post, model="SL", birth_rate=1, n0=5, horizon=np.inf, seed=1)
    assert "fits poorly" in " ".join(risk.basis.notes)
    sparse = allee.life_table({"start": [0], "end": [1], "alive": [9], "deaths": [2]})
    assert "fewer than 5 died" in allee.sample(sparse, seed=1).summary()


def test_an_interval_that_only_the_prior_closes_is_pointed_out(weevils):
    releases = {"founders": [2, 4, 8], "populations": [10] * 3, "extinct": [8, 5, 1]}
    fit = allee.fit_extinction(releases)
    assert not fit.at_boundary
    assert fit.conf_int().loc["theta", "upper"] == np.inf
    [note] = Target({"releases": fit}).prior_driven()
    assert "runs to a limit for rho, theta" in note
    assert Target({"weevils": allee.fit_mating(weevils)}).prior_driven() == []


def test_the_warning_states_the_ess_wanted_of_few_draws():
    fit = allee.fit_mating({"density": [1, 3], "females": [40, 40], "mated": [20, 30]})
    with pytest.warns(allee.AlleeWarning, match=r"wanted: above 200\)"):
        posterior = allee.sample(fit, draws=400, max_steps=12, seed=1)
    assert posterior.notes[0].code == "not-converged"
    assert posterior.notes[0].options[0].call == "sample"
